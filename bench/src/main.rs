//! Benchmarks of libgate beside its peers.

fn main() {}
