//! The holds that a forked child began with.
//!
//! Each is listed here until it ends or is forgotten. Whoever takes a seat off the list gives it back
//! to its gate, so a release and a reset that race free it once.

use super::local;
use super::record::Record;
use crate::sync::{Lock, expect_steps, global};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
struct Holds {
    /// By index, each with whether it is a seat and not a nested entry.
    records: BTreeMap<u32, (&'static Record, bool)>,
    seats: Seats,
}

/// The inherited seats of one gate.
#[derive(Clone, Copy, Default)]
pub struct Seats {
    pub count: u32,
    /// Whether any was taken by a thread that the child does not have.
    pub any_lost: bool,
}

global! {
    static BY_GATE: Lock<BTreeMap<u64, Holds>> = Lock::new(BTreeMap::new());
}

global! {
    static WARNED_GATES: Lock<BTreeSet<u64>> = Lock::new(BTreeSet::new());
}

/// Called in a new child, while it has one thread.
#[cfg(not(gate_loom))]
pub fn note_all() {
    let thread = local::note_fork();
    let mut by_gate = BTreeMap::<u64, Holds>::new();
    for hold in super::pool::all().filter_map(Record::witness) {
        hold.record.mark_inherited();
        let holds = by_gate.entry(hold.gate_id).or_default();
        (holds.records).insert(hold.index(), (hold.record, hold.is_seat()));
        holds.seats.count += u32::from(hold.is_seat());
        holds.seats.any_lost |= hold.is_seat() && !hold.was_taken_by(thread);
    }
    *BY_GATE.lock() = by_gate;
    WARNED_GATES.lock().clear();
}

pub fn seats(gate_id: u64) -> Seats {
    (BY_GATE.lock().get(&gate_id)).map_or_else(Seats::default, |holds| holds.seats)
}

/// Takes a hold that has ended off the list. `false` if it had been forgotten.
pub(super) fn remove(gate_id: u64, index: u32) -> bool {
    let mut by_gate = BY_GATE.lock();
    let removed = by_gate.get_mut(&gate_id).and_then(|holds| {
        let (_, is_seat) = holds.records.remove(&index)?;
        holds.seats.count -= u32::from(is_seat);
        Some(())
    });
    removed.is_some()
}

/// Cuts a gate's inherited holds loose from it, and gives the number of seats that they took.
pub fn forget(gate_id: u64) -> u32 {
    let mut by_gate = BY_GATE.lock();
    let holds = by_gate.remove(&gate_id).unwrap_or_default();
    expect_steps(&mut by_gate, holds.records.len());
    // Under the lock, which keeps each record from being freed and used again.
    for (record, _) in holds.records.into_values() {
        record.disown();
    }
    holds.seats.count
}

pub fn is_forking_thread() -> bool {
    local::has_forked()
}

pub fn is_first_warning(gate_id: u64) -> bool {
    WARNED_GATES.lock().insert(gate_id)
}
