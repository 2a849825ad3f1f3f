//! What a tool tells the engine about a request, and why the engine may turn it away.

use super::RawGate;
use crate::Error;
use crate::admission::Claim;
use crate::error::{Label, error};
use crate::limits::MAX_GROUPS;
use std::fmt::Display;
use std::sync::Arc;

/// One group of one gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupSpec {
    pub gate_id: u64,
    pub index: u32,
    /// The limit that the group was made with. Waiters in a group with a limit of zero never enter:
    /// they only wait to be dismissed.
    pub limit: u32,
}

impl GroupSpec {
    pub const UNLIMITED: u32 = u32::MAX;

    /// The index for a request that is dismissed once the gate is idle. Its limit must be zero.
    ///
    /// No word has it as the active group, and it is small enough that the fast path's sum cannot overflow.
    pub const IDLE: u32 = 2 * MAX_GROUPS as u32;

    #[inline]
    pub fn claim(self, weight: u32) -> Claim {
        Claim {
            group: self.index,
            weight,
            limit: self.limit,
        }
    }
}

/// How messages name a [`WaitTarget`].
pub trait Subject: Display + Sync {
    /// How they name another group of the same gate.
    fn sibling(&self, _group: u32) -> String {
        self.to_string()
    }
}

impl Subject for Label {}

/// Something to wait for: a group of a gate, the terms of the request, and the words for its errors.
pub trait WaitTarget {
    fn gate(&self) -> &Arc<RawGate>;

    fn spec(&self) -> GroupSpec;

    /// Names the target in a message.
    fn subject(&self) -> &dyn Subject;

    /// How many seats the request takes.
    #[inline]
    fn weight(&self) -> u32 {
        1
    }

    #[inline]
    fn claim(&self) -> Claim {
        self.spec().claim(self.weight())
    }

    /// How many waiters the group may have.
    fn max_waiting(&self) -> Option<u32> {
        None
    }

    /// Whether an owner whose seat is in `outer_group` may make this request on that same seat.
    fn can_nest_in(&self, _outer_group: u32) -> bool {
        false
    }

    /// The ids of permits that the same call has taken already, and keeps while it waits for this.
    fn earlier_permits(&self) -> Vec<u64> {
        Vec::new()
    }

    /// Whether the reason to wait has gone. It is asked once the request is queued, so that the request
    /// cannot miss a [`RawGate::dismiss_all`].
    fn is_satisfied(&self) -> bool {
        false
    }

    /// The error for an owner who is inside and may not nest.
    fn reentry_error(&self) -> Error {
        error!(
            Deadlock,
            "cannot enter {}: this thread or task is already inside that gate. If that scope spans \
             an await or moves between threads, use the async form; otherwise leave it first, or \
             make the group reentrant to nest in it",
            self.subject()
        )
    }
}

/// Why a request got no seat. Unlike an [`Error`], the common ones cost nothing to make.
#[derive(Debug)]
pub enum AcquireError {
    Timeout,
    Cancelled,
    Closed,
    /// The group already has as many waiters as it allows.
    Full,
    /// A holder was lost in a fork.
    Forked,
    /// The request was made in a parent process.
    InheritedWait,
    /// The request needs no seat any more: what it waited for has happened.
    Dismissed,
    Failed(Error),
}

impl From<Error> for AcquireError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl AcquireError {
    #[cold]
    pub fn explain(self, target: &dyn WaitTarget) -> Error {
        let subject = target.subject();
        match self {
            Self::Timeout => error!(
                Timeout,
                "timed out waiting for {subject}; try again later, or allow more time"
            ),
            Self::Cancelled => error!(
                Cancelled,
                "the wait for {subject} was cancelled; nothing was taken, so it is safe to ask again"
            ),
            Self::Closed => error!(
                Closed,
                "cannot enter {subject}: the gate is closed, and stays so; use a new gate"
            ),
            Self::Full => error!(
                Full,
                "cannot wait for {subject}: its queue is full, with max_waiting {}; try again later, \
                 or allow more waiters",
                target.max_waiting().unwrap_or_default()
            ),
            Self::Forked => error!(
                Forked,
                "cannot use {subject}: another thread was using it when this process was forked; \
                 call reset_after_fork() in the child, or make a new one there"
            ),
            Self::InheritedWait => error!(
                Forked,
                "the wait for {subject} began before this process was forked; nothing was taken, so \
                 it is safe to ask again"
            ),
            Self::Dismissed => error!(
                Internal,
                "the wait for {subject} ended for no reason; please report this as a bug"
            ),
            Self::Failed(error) => error,
        }
    }

    /// The outcome of a try, for which a busy target is no error.
    pub fn tried<T>(outcome: Result<T, Self>, target: &dyn WaitTarget) -> Result<Option<T>, Error> {
        match outcome {
            Ok(seat) => Ok(Some(seat)),
            Err(Self::Timeout) => Ok(None),
            Err(error) => Err(error.explain(target)),
        }
    }
}
