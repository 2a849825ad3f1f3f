//! The scopes of threads that have exited, or are exiting.
//!
//! A thread's last destructors may still be inside scopes, and a scope may outlive its thread. No
//! code of ours is sure to run after those, so the thread cannot own the storage.

use super::record::HoldSnapshot;
use crate::sync::{Lock, global};
use std::collections::BTreeMap;

struct Scopes {
    by_thread_and_gate: BTreeMap<(u64, u64), HoldSnapshot>,
    additions_until_sweep: usize,
}

global! {
    static SCOPES: Lock<Scopes> = Lock::new(Scopes { by_thread_and_gate: BTreeMap::new(), additions_until_sweep: 0 });
}

#[cold]
pub fn remember(thread: u64, hold: HoldSnapshot) {
    let scopes = &mut *SCOPES.lock();
    let holds = &mut scopes.by_thread_and_gate;
    holds.insert((thread, hold.gate_id), hold);
    let left = scopes.additions_until_sweep.checked_sub(1);
    scopes.additions_until_sweep = left.unwrap_or_else(|| {
        holds.retain(|_, hold| hold.is_held());
        holds.len()
    });
}

#[cold]
pub fn find(thread: u64, gate_id: u64) -> Option<HoldSnapshot> {
    let scopes = SCOPES.lock();
    let hold = scopes.by_thread_and_gate.get(&(thread, gate_id));
    hold.copied().filter(HoldSnapshot::is_held)
}

#[cold]
pub fn holdings(thread: u64) -> Vec<HoldSnapshot> {
    let scopes = SCOPES.lock();
    let of_thread = (thread, 0)..=(thread, u64::MAX);
    let holds = scopes.by_thread_and_gate.range(of_thread);
    holds
        .map(|(_, hold)| *hold)
        .filter(HoldSnapshot::is_held)
        .collect()
}
