//! A gate in a forked child.
//!
//! On its first use there, a gate ends its parent's waits. If the forking thread held every seat, the
//! gate carries on. Otherwise it would wait for threads that no longer exist, so it is marked `FORKED`
//! until it is reset.
//!
//! The layer above lists the child's inherited holds here. Each stays listed until it ends or is
//! forgotten. Whoever takes one off the list gives its seats back, so a release and a reset that race
//! free them once.

use super::RawGate;
use super::dispatch::Dispatcher;
use super::word::{FORKED, QUEUE_FLAGS};
use crate::fork;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::sync::{Lock, expect_steps, global};
use std::collections::BTreeMap;

/// A hold that a reset can cut loose from its gate.
pub trait Disown: Sync {
    fn disown(&self);
}

/// The inherited holds of one gate.
#[derive(Default)]
pub struct InheritedHolds {
    /// By a number that is unique to each, with the seats that it counts for in the gate.
    pub holds: BTreeMap<u32, (&'static dyn Disown, u32)>,
    pub seats: InheritedSeats,
}

#[derive(Clone, Copy, Default)]
pub struct InheritedSeats {
    pub count: u32,
    /// Whether any was taken by a thread that the child does not have.
    pub any_lost: bool,
}

global! {
    static BY_GATE: Lock<BTreeMap<u64, InheritedHolds>> = Lock::new(BTreeMap::new());
}

/// Sets the list, by the id of each gate. Call it in a new child, while that has one thread.
#[cfg(not(gate_loom))]
pub fn list_all(by_gate: BTreeMap<u64, InheritedHolds>) {
    *BY_GATE.lock() = by_gate;
}

pub fn seats(gate_id: u64) -> InheritedSeats {
    (BY_GATE.lock().get(&gate_id)).map_or_else(InheritedSeats::default, |gate| gate.seats)
}

/// Takes a hold that has ended off the list. Gives `false` if a reset had forgotten it.
pub fn remove(gate_id: u64, hold: u32) -> bool {
    let mut by_gate = BY_GATE.lock();
    let removed = by_gate.get_mut(&gate_id).and_then(|gate| {
        gate.seats.count -= gate.holds.remove(&hold)?.1;
        Some(())
    });
    removed.is_some()
}

/// Disowns a gate's inherited holds, and gives the number of seats that they took.
fn forget(gate_id: u64) -> u32 {
    let mut by_gate = BY_GATE.lock();
    let gate = by_gate.remove(&gate_id).unwrap_or_default();
    expect_steps(&mut by_gate, gate.holds.len());
    // Under the lock, which keeps each hold's record from being freed and used again.
    for (hold, _) in gate.holds.into_values() {
        hold.disown();
    }
    gate.seats.count
}

impl RawGate {
    #[inline]
    pub(super) fn is_inherited(&self) -> bool {
        // A process that never forked need not touch the gate's contended cache line for this.
        let epoch = fork::epoch();
        epoch != 0 && self.epoch.load(Acquire) != epoch
    }

    /// Brings the gate up to date after a fork. It must come before any change to the word, the queue,
    /// or the list of the gate's inherited holds.
    #[inline]
    pub fn adopt(&self) {
        if self.is_inherited() {
            self.adopt_slow();
        }
    }

    #[cold]
    fn adopt_slow(&self) {
        let listed = seats(self.id);
        let mut queue = self.queue.lock();
        if !self.is_inherited() {
            return;
        }
        let steps = queue.len();
        expect_steps(&mut queue, steps);
        let uncollected = queue.disown_all();
        // Seats that are not listed belong to threads that were on their way in or out.
        let unlisted = self.load().inside().saturating_sub(listed.count);
        self.word.fetch_sub(unlisted.into(), AcqRel);
        self.word.fetch_and(!QUEUE_FLAGS, AcqRel);
        if listed.any_lost || unlisted > uncollected {
            self.word.fetch_or(FORKED, AcqRel);
        }
        self.epoch.store(fork::epoch(), Release);
    }

    /// Frees every seat that was taken before the fork. Releasing one of them then does nothing.
    pub fn reset_after_fork(&self) {
        self.adopt();
        let forgotten = forget(self.id);
        self.with_queue(|locked| {
            self.word.fetch_sub(forgotten.into(), AcqRel);
            self.word.fetch_and(!FORKED, AcqRel);
            locked.dispatch(Dispatcher::Leaver);
        });
    }
}
