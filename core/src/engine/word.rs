//! The state of a gate, in one word.
//!
//! | field        | meaning                             | set by              | cleared by |
//! |--------------|-------------------------------------|---------------------|------------|
//! | inside       | seats taken                         | whoever takes one   | a leaver   |
//! | active       | the lane inside, or last inside     | whoever takes one   |            |
//! | `QUEUED`     | somebody waits                      | `serve`             | `serve`    |
//! | `SERVE_ANY`  | every leaver must serve the queue   | `serve`             | `serve`    |
//! | `SERVE_LAST` | the last one out must serve it      | `serve`             | `serve`    |
//! | `CLOSED`     | nobody else may enter               | `close`             | never      |
//! | `FORKED`     | a holder was lost in a fork         | first use in child  | a reset    |
//!
//! Flags change only under the queue's lock. Every write is a read-modify-write, so an entry that
//! acquires the word follows all the leavers before it, not only the last.

use super::{AcquireError, GroupSpec};
use crate::limits::MAX_GROUPS;

const ACTIVE_SHIFT: u32 = 32;
const ACTIVE: u64 = (MAX_GROUPS as u64 - 1) << ACTIVE_SHIFT;
pub const QUEUED: u64 = 1 << 59;
pub const SERVE_ANY: u64 = 1 << 60;
pub const SERVE_LAST: u64 = 1 << 61;
pub const CLOSED: u64 = 1 << 62;
pub const FORKED: u64 = 1 << 63;
pub const QUEUE_FLAGS: u64 = QUEUED | SERVE_ANY | SERVE_LAST;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(pub u64);

impl Word {
    #[inline]
    pub fn inside(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub fn active(self) -> u32 {
        ((self.0 & ACTIVE) >> ACTIVE_SHIFT) as u32
    }

    #[inline]
    pub fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    /// The word with one more seat taken by `lane`, if exclusion and the limit allow it.
    #[inline]
    pub fn seating(self, lane: GroupSpec) -> Option<Self> {
        let allowed =
            self.inside() < lane.limit && (self.inside() == 0 || self.active() == lane.index);
        allowed.then(|| Self((self.0 & !ACTIVE | u64::from(lane.index) << ACTIVE_SHIFT) + 1))
    }

    pub fn with_queue_flags(self, flags: u64) -> Self {
        Self(self.0 & !QUEUE_FLAGS | flags)
    }

    pub fn check_open(self) -> Result<(), AcquireError> {
        match () {
            () if self.has(FORKED) => Err(AcquireError::Forked),
            () if self.has(CLOSED) => Err(AcquireError::Closed),
            () => Ok(()),
        }
    }
}
