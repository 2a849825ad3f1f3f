//! Reading a record that another thread may be using.

use super::{
    BOUND, CACHED, GENERATION_SHIFT, INHERITED, NESTED, NO_GATE, OPEN, Record, Seat, USERS,
};
use crate::Result;
use crate::hold::{PermitId, local};
use crate::id::Kind;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

impl Record {
    /// The present use of the record, while it has users.
    pub fn snapshot(&'static self) -> Option<HoldSnapshot> {
        let word = self.word.load(Acquire);
        let snapshot = HoldSnapshot {
            record: self,
            generation: word >> GENERATION_SHIFT,
            gate_id: self.gate_id.load(Acquire),
            group: self.group.load(Acquire),
            weight: self.weight.load(Acquire),
            thread: self.thread.load(Acquire),
            word,
        };
        // The fields belong to that generation only if it has not ended meanwhile.
        (word & USERS != 0 && snapshot.is_held()).then_some(snapshot)
    }
}

/// One use of a record, as it was when somebody looked.
#[derive(Clone, Copy)]
pub struct HoldSnapshot {
    pub(in crate::hold) record: &'static Record,
    pub(in crate::hold) generation: u64,
    pub gate_id: u64,
    pub group: u32,
    pub(in crate::hold) weight: u32,
    thread: u64,
    word: u64,
}

impl HoldSnapshot {
    fn describes(&self, word: u64) -> bool {
        word >> GENERATION_SHIFT == self.generation && word & USERS != 0
    }

    pub fn is_held(&self) -> bool {
        self.describes(self.record.word.load(Acquire))
            && self.record.gate_id.load(Acquire) != NO_GATE
    }

    /// How many seats it counts for in the gate. A nested entry counts for none.
    pub fn seats(&self) -> u32 {
        if self.word & NESTED == 0 {
            self.weight
        } else {
            0
        }
    }

    pub(in crate::hold) fn seat(&self) -> Seat {
        Seat {
            gate_id: self.gate_id,
            group: self.group,
            weight: self.weight,
        }
    }

    /// The id of the permit that this is a snapshot of.
    pub fn id(&self) -> PermitId {
        PermitId(self.record.id(self.generation))
    }

    pub(in crate::hold) fn is_inherited(&self) -> bool {
        self.word & INHERITED != 0
    }

    /// Whether its id had yet to be released.
    pub(in crate::hold) fn is_open(&self) -> bool {
        self.word & OPEN != 0
    }

    pub(in crate::hold) fn is_cached_by(&self, thread: u64) -> bool {
        self.word & CACHED != 0 && self.was_taken_by(thread)
    }

    pub(in crate::hold) fn was_taken_by(&self, thread: u64) -> bool {
        self.thread & !BOUND == thread
    }

    pub(in crate::hold) fn is_bound_to(&self, thread: u64) -> bool {
        self.thread == thread | BOUND
    }

    pub fn index(&self) -> u32 {
        self.record.index
    }

    /// See [`Permit::bind_to_thread`](crate::Permit::bind_to_thread).
    pub fn bind_to_thread(&self) {
        local::bind(self.record, self.generation);
    }

    /// Undoes `bind_to_thread`. Only the holder of an id that nobody else releases may call it.
    pub fn unbind(&self) {
        self.record.unbind();
    }

    /// Adds a user for a nested entry, and gives `false` if the hold has ended.
    pub(in crate::hold) fn add_user(&self) -> Result<bool> {
        let add = |word| (self.describes(word) && word & USERS != USERS).then_some(word + 1);
        match self.record.word.fetch_update(AcqRel, Relaxed, add) {
            Err(word) if self.describes(word) => Err(Kind::PERMIT.exhausted()),
            added => Ok(added.is_ok()),
        }
    }
}
