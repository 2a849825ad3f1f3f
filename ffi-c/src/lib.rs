//! The C ABI of libgate.
