//! The tests of the public API, with a module for each module of the source.
#![cfg(not(gate_loom))]

mod admission;
mod conformance;
mod deadlock;
mod engine;
mod fork;
mod gate;
mod handle;
mod hold;
mod host;
mod keyed_lock;
mod limits;
mod once;
mod property;
mod registry;
mod support;
mod sync;
mod tokio;
mod wait;
