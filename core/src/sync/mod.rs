//! Every atomic, lock, cell and thread-local of the algorithms comes from here, so that
//! `--cfg gate_loom` can swap in loom's.

#[cfg(gate_loom)]
mod model;
#[cfg(not(gate_loom))]
mod real;
#[cfg(not(gate_loom))]
mod stripes;

#[cfg(gate_loom)]
pub use model::*;
#[cfg(not(gate_loom))]
pub use {real::*, stripes::*};

/// The steps, for `expect_steps`, of adding one entry to a table that may have to grow.
#[inline]
pub fn steps_to_insert(len: usize, capacity: usize) -> usize {
    if len == capacity { len } else { 1 }
}
