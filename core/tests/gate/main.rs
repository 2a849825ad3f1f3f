//! The gate under real threads and wakers.
#![cfg(not(gate_loom))]

#[path = "../gate_support/mod.rs"]
mod gate_support;
#[path = "../support/mod.rs"]
mod support;
#[path = "../tools_support/mod.rs"]
mod tools_support;

mod contention;
mod order;
mod scopes;
mod waits;
mod wakers;
