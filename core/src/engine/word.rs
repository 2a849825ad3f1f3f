//! The state of a gate, in one word.
//!
//! | field           | meaning                               | set by             | cleared by |
//! |-----------------|---------------------------------------|--------------------|------------|
//! | inside          | seats taken                           | an entrant         | a leaver   |
//! | active          | the group inside, or last inside      | an entrant         |            |
//! | `LOCKED_ENTRY`  | every entrant must lock the queue     | `dispatch`         | `dispatch` |
//! | `QUEUED`        | somebody waits for a seat             | `dispatch`         | `dispatch` |
//! | `DISPATCH_ANY`  | every leaver must call `dispatch`     | `dispatch`         | `dispatch` |
//! | `DISPATCH_LAST` | the last leaver must call `dispatch`  | `dispatch`         | `dispatch` |
//! | `CLOSED`        | nobody else may enter                 | `close`            | never      |
//! | `FORKED`        | a holder was lost in a fork           | first use in child | a reset    |
//!
//! `LOCKED_ENTRY` is set while admission depends on state that only the queue has: a changed limit, a
//! switch hook, or a wait for idle.
//!
//! Flags change only under the queue's lock. Every write is a read-modify-write, so an entry that
//! acquires the word follows all the leavers before it, not only the last.

use super::AcquireError;
use crate::admission::{Claim, Occupancy};
use crate::limits::MAX_GROUPS;

/// The active group of a gate that nobody has entered.
const NO_GROUP: u32 = MAX_GROUPS as u32;

const ACTIVE_SHIFT: u32 = 32;
const ACTIVE: u64 = (2 * NO_GROUP as u64 - 1) << ACTIVE_SHIFT;
pub const LOCKED_ENTRY: u64 = 1 << 58;
pub const QUEUED: u64 = 1 << 59;
pub const DISPATCH_ANY: u64 = 1 << 60;
pub const DISPATCH_LAST: u64 = 1 << 61;
pub const CLOSED: u64 = 1 << 62;
pub const FORKED: u64 = 1 << 63;
pub const QUEUE_FLAGS: u64 = QUEUED | DISPATCH_ANY | DISPATCH_LAST;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(pub u64);

impl Word {
    pub const NEW: Self = Self((NO_GROUP as u64) << ACTIVE_SHIFT);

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

    /// Whether no flag is set, the claim's group is the active one, and its weight fits the limit.
    ///
    /// This is a case of [`Occupancy::admits`] that takes one comparison: a flag or another group
    /// leaves a high bit set, which is over any limit.
    #[inline]
    pub fn has_room_in_active_group(self, claim: Claim) -> bool {
        let seats = self.0 ^ u64::from(claim.group) << ACTIVE_SHIFT;
        seats + u64::from(claim.weight) <= u64::from(claim.limit)
    }

    /// Whether no flag is set and nobody is inside.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 & !ACTIVE == 0
    }

    /// Who is inside a gate that has no switch hook.
    #[inline]
    pub fn occupancy(self) -> Occupancy {
        Occupancy {
            group: self.active(),
            seats: self.inside(),
            is_switching: false,
        }
    }

    #[inline]
    pub fn with_more_seats(self, weight: u32) -> Self {
        Self(self.0 + u64::from(weight))
    }

    #[inline]
    pub fn with_active(self, group: u32) -> Self {
        Self(self.0 & !ACTIVE | u64::from(group) << ACTIVE_SHIFT)
    }

    /// Replaces the flags that `dispatch` owns.
    pub fn with_dispatch_flags(self, flags: u64) -> Self {
        Self(self.0 & !(QUEUE_FLAGS | LOCKED_ENTRY) | flags)
    }

    pub fn check_open(self) -> Result<(), AcquireError> {
        match () {
            () if self.has(FORKED) => Err(AcquireError::Forked),
            () if self.has(CLOSED) => Err(AcquireError::Closed),
            () => Ok(()),
        }
    }
}
