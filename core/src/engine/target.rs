//! What a tool tells the engine about a request, and why the engine may turn it away.

use super::RawGate;
use crate::Error;
use crate::error::{Label, error};
use std::fmt::Display;
use std::sync::Arc;

/// One group of one gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupSpec {
    pub gate_id: u64,
    pub index: u32,
    /// Zero makes a lane that admits nobody, whose waiters only wait to be dismissed.
    pub limit: u32,
}

impl GroupSpec {
    pub const UNLIMITED: u32 = u32::MAX;
}

/// The words for a target in a message.
pub trait Subject: Display + Sync {
    /// The words for another lane of the same gate.
    fn sibling(&self, _lane: u32) -> String {
        self.to_string()
    }
}

impl Subject for Label {}

/// Something to wait for.
pub trait WaitTarget {
    fn gate(&self) -> &Arc<RawGate>;

    fn spec(&self) -> GroupSpec;

    /// Names the target in a message.
    fn subject(&self) -> &dyn Subject;

    /// Whether an owner who is inside may nest.
    fn is_reentrant(&self) -> bool {
        false
    }

    /// Whether the reason to wait has gone. Asked once the request is queued, so that it cannot
    /// miss a [`RawGate::dismiss_all`].
    fn is_satisfied(&self) -> bool {
        false
    }

    /// The error for an owner who comes again.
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
    /// A holder was lost in a fork.
    Forked,
    /// The request was made in a parent process.
    InheritedWait,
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
            Err(stop) => Err(stop.explain(target)),
        }
    }
}
