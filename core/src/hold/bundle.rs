//! One permit that stands for several.
//!
//! A bundle is a permit of weight zero in a gate of its own, which keeps its parts alive. So it has an
//! ordinary id, and releasing it releases them all.

use super::record::{HoldSnapshot, Seat};
use super::{Permit, PermitId, local};
use crate::Result;
use crate::engine::{RawGate, defer_wakers};
use crate::sync::{Lock, global};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// The parts of one bundle, each after the id of its gate and sorted by that.
type PartIds = Arc<[(u64, PermitId)]>;

global! {
    /// The parts of each bundle, by the id of its gate.
    static PARTS: Lock<BTreeMap<u64, PartIds>> = Lock::new(BTreeMap::new());
}

/// Permits that are released together.
#[derive(Default)]
pub struct Parts(pub Vec<Permit>);

impl Parts {
    /// Adds a part that an async request has taken. If only this thread can poll that request, then
    /// only this thread can release the part, until it is in a bundle.
    pub fn push_polled(&mut self, part: Permit) {
        if local::request_thread().is_some() {
            part.bind_to_thread();
        }
        self.0.push(part);
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        // A waiter that one part wakes may want the next part too.
        let _deferred = defer_wakers();
        self.0.clear();
    }
}

struct Listed {
    gate_id: u64,
    _parts: Parts,
}

impl Drop for Listed {
    fn drop(&mut self) {
        PARTS.lock().remove(&self.gate_id);
    }
}

/// Makes one permit out of any number.
pub fn bundle(mut parts: Parts) -> Result<Permit> {
    parts.0.iter().for_each(|part| part.record.unbind());
    if parts.0.len() == 1 {
        return Ok(parts.0.swap_remove(0));
    }
    let holds = parts.0.iter().filter_map(|part| part.id().snapshot());
    let mut ids: Vec<_> = holds.map(|hold| (hold.gate_id, hold.id())).collect();
    ids.sort_unstable_by_key(|&(gate_id, _)| gate_id);
    let (gate, ids) = (RawGate::new(Duration::ZERO), PartIds::from(ids));
    let mut free = local::take()?;
    let gate_id = gate.id();
    PARTS.lock().insert(gate_id, ids);
    free.keep_gate(&gate);
    free.keep_alive(Box::new(Listed {
        gate_id,
        _parts: parts,
    }));
    Ok(Permit::open(
        free,
        Seat {
            gate_id,
            group: 0,
            weight: 0,
        },
    ))
}

/// The parts of a bundle, or `None` for any other hold.
fn parts_of(hold: &HoldSnapshot) -> Option<PartIds> {
    (hold.weight == 0).then(|| PARTS.lock().get(&hold.gate_id).cloned())?
}

/// The holds that an unreleased permit stands for: its own, or those of its parts.
pub fn seats_of(permit: PermitId) -> impl Iterator<Item = HoldSnapshot> {
    let hold = permit.snapshot();
    let parts = hold.as_ref().and_then(parts_of).into_iter();
    let parts = parts.flat_map(|ids| (0..ids.len()).filter_map(move |part| ids[part].1.snapshot()));
    hold.filter(|hold| hold.weight != 0)
        .into_iter()
        .chain(parts)
}

/// The one of [`seats_of`] that is in a given gate.
pub fn seat_in(permit: PermitId, gate_id: u64) -> Option<HoldSnapshot> {
    let mut hold = permit.snapshot()?;
    if let Some(ids) = parts_of(&hold) {
        let part = ids
            .binary_search_by_key(&gate_id, |&(gate_id, _)| gate_id)
            .ok()?;
        hold = ids[part].1.snapshot()?;
    }
    (hold.gate_id == gate_id).then_some(hold)
}
