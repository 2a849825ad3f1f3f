//! How long a blocking call may wait, and what may cut it short.

use crate::engine::{AcquireError, Parker};
use crate::sync::Lock;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::{PermitId, fork, sys};
use slab::Slab;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

/// The terms of one blocking call. A [`Duration`] converts into a plain timeout.
///
/// ```
/// use gate_core::{CancelToken, ErrorKind, Gate, Wait};
/// use std::time::Duration;
///
/// let group = Gate::new().group("jobs")?;
/// let stop = CancelToken::new();
/// stop.cancel();
/// let wait = Wait::timeout(Duration::from_secs(5)).cancel_on(&stop);
/// assert_eq!(group.enter_with(wait).unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), gate_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Wait<'a> {
    timeout: Duration,
    /// Fixed when the call first has to sleep, so that a call which need not reads no clock.
    deadline: Cell<Option<u64>>,
    pub(crate) cancel: Option<&'a CancelToken>,
    pub(crate) blocker: Option<&'a dyn Blocker>,
}

impl<'a> Wait<'a> {
    /// Waits as long as it takes.
    #[inline]
    pub fn forever() -> Self {
        Self::timeout(Duration::MAX)
    }

    /// Fails with `Timeout` after this long. Zero only tries; too long to represent is forever.
    #[inline]
    pub fn timeout(timeout: Duration) -> Self {
        Self {
            timeout,
            deadline: Cell::new(None),
            cancel: None,
            blocker: None,
        }
    }

    /// Fails with `Cancelled` once `token` is cancelled, even if that was before the call.
    #[inline]
    #[must_use]
    pub fn cancel_on(mut self, token: &'a CancelToken) -> Self {
        self.cancel = Some(token);
        self
    }

    /// Sleeps through `blocker`, in slices of 50 ms, without losing the place in the queue.
    #[inline]
    #[must_use]
    pub fn through(mut self, blocker: &'a dyn Blocker) -> Self {
        self.blocker = Some(blocker);
        self
    }

    pub(crate) fn fiber(&self) -> Option<&'a dyn Fiber> {
        self.blocker?.fiber()
    }

    pub(crate) fn is_try(&self) -> bool {
        self.timeout.is_zero()
    }

    pub(crate) fn deadline(&self) -> u64 {
        let from_now = || sys::now().saturating_add(sys::nanos(self.timeout));
        let deadline = self.deadline.get().unwrap_or_else(from_now);
        self.deadline.set(Some(deadline));
        deadline
    }

    #[inline]
    pub(crate) fn check_cancelled(&self) -> Result<(), AcquireError> {
        match self.cancel {
            Some(token) if token.is_cancelled() => Err(AcquireError::Cancelled),
            _ => Ok(()),
        }
    }
}

impl From<Duration> for Wait<'_> {
    #[inline]
    fn from(timeout: Duration) -> Self {
        Self::timeout(timeout)
    }
}

impl fmt::Debug for Wait<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wait")
            .field("timeout", &self.timeout)
            .field("cancel", &self.cancel)
            .finish_non_exhaustive()
    }
}

/// Lets a runtime wrap and interrupt the sleeping part of a blocking call.
///
/// A call that need not wait never touches its blocker.
pub trait Blocker {
    /// Asked between slices, with no lock held; it may use libgate. `true` ends the call with
    /// `Cancelled`.
    fn interrupted(&self) -> bool;

    /// Must run `sleep`, on this thread. An interpreter releases its global lock around it.
    fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
        sleep();
    }

    /// `false` makes the whole wait one slice.
    fn is_interruptible(&self) -> bool {
        true
    }

    /// Detached permits, runs and writes that stay held for as long as this call is blocked. Deadlock
    /// detection counts them as this thread's. Asked before a wait that has no timeout.
    fn held_permits(&self) -> Vec<PermitId> {
        Vec::new()
    }

    /// `true` has [`held_permits`](Self::held_permits) asked again between slices, for a runtime that
    /// learns only during the wait which holders need this thread.
    fn held_permits_may_change(&self) -> bool {
        false
    }

    /// The caller, if it shares its thread with others that should run while it waits. The call then
    /// queues as a task does, and sleeps through the fiber and not through this blocker.
    fn fiber(&self) -> Option<&dyn Fiber> {
        None
    }
}

/// A flow of control with a stack of its own, such as a greenlet. See [`Blocker::fiber`].
pub trait Fiber {
    /// Ends [`suspend`](Self::suspend), or the next one if none is under way. It is woken on any
    /// thread, and must not switch fibers.
    fn waker(&self) -> Waker;

    /// Runs the thread's other fibers until the waker is woken or `timeout` passes, or for less. `true`
    /// ends the call with `Cancelled`.
    fn suspend(&self, timeout: Option<Duration>) -> bool;

    /// Whether it is inside a property's subscriber, and so must not wait for that call to end.
    fn is_in_subscriber(&self) -> bool;
}

/// Cancels blocking calls from another thread. Clones share one state, and it cannot be reset.
///
/// An async call needs none: drop its future.
#[derive(Clone, Default)]
pub struct CancelToken(Arc<Listeners>);

#[derive(Default)]
struct Listeners {
    cancelled: AtomicBool,
    /// With the fork epoch of each, since a parent's parker may have been inherited locked.
    parkers: Lock<Slab<(u32, Arc<Parker>)>>,
}

impl CancelToken {
    /// Makes a token that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends every wait that uses this token, now or later.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Release);
        let parkers = self.0.parkers.lock().clone();
        for (_, (epoch, parker)) in parkers {
            if epoch == fork::epoch() {
                parker.unpark();
            }
        }
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Acquire)
    }

    /// Lasts until the result is dropped.
    pub(crate) fn unpark_on_cancel(&self, parker: &Arc<Parker>) -> impl Drop + use<'_> {
        struct Listening<'a>(&'a Listeners, usize);
        impl Drop for Listening<'_> {
            fn drop(&mut self) {
                self.0.parkers.lock().remove(self.1);
            }
        }
        let key = self
            .0
            .parkers
            .lock()
            .insert((fork::epoch(), parker.clone()));
        if self.is_cancelled() {
            parker.unpark();
        }
        Listening(&self.0, key)
    }
}

impl fmt::Debug for CancelToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CancelToken")
            .field("cancelled", &self.is_cancelled())
            .finish()
    }
}
