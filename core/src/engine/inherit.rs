//! A gate's first use after a fork.
//!
//! If the forking thread held every seat and nobody waited, the gate carries on. Otherwise it waits
//! for threads that no longer exist, and is marked `FORKED` for good.

use super::RawGate;
use super::word::FORKED;
use crate::fork;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::sync::{Lock, global};

global! {
    /// The gate of each seat that the forking thread held at the last fork, sorted.
    static SURVIVORS: Lock<Vec<u64>> = Lock::new(Vec::new());
}

/// Called in a new child, while it has one thread.
#[cfg(not(gate_loom))]
pub fn note_survivors() {
    let mut gates = crate::hold::gates_taken_here();
    gates.sort_unstable();
    *SURVIVORS.lock() = gates;
}

fn surviving_seats(gate_id: u64) -> usize {
    let gates = SURVIVORS.lock();
    gates.partition_point(|&id| id <= gate_id) - gates.partition_point(|&id| id < gate_id)
}

impl RawGate {
    #[inline]
    pub(super) fn is_inherited(&self) -> bool {
        // A process that never forked need not touch the gate's contended cache line for this.
        let epoch = fork::epoch();
        epoch != 0 && self.epoch.load(Acquire) != epoch
    }

    /// Must come before any change to the word or the queue.
    #[inline]
    pub(super) fn adopt(&self) {
        if self.is_inherited() {
            self.judge_inheritance();
        }
    }

    #[cold]
    fn judge_inheritance(&self) {
        let surviving = surviving_seats(self.id);
        let queue = self.queue.lock();
        if self.is_inherited() {
            if !queue.is_vacant() || self.load().inside() as usize != surviving {
                self.word.fetch_or(FORKED, AcqRel);
            }
            self.epoch.store(fork::epoch(), Release);
        }
    }
}
