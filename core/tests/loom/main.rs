//! loom models, with a module for each module of the source. `make test-loom` runs them.
#![cfg(gate_loom)]

mod gate;
mod handle;
mod keyed_lock;
mod once;
mod once_load;
mod property;
mod registry;
mod support;
mod table;
