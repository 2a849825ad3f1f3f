//! The ways to get a seat in a group.

use super::Group;
use super::switch::BoxFuture;
use crate::engine::{AcquireError, GroupSpec, RawGate, Ticket, WaitTarget};
use crate::hold::{self, Permit, PermitId, Scope, Shortcut};
use crate::{Result, Wait};
use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

impl Group {
    /// Waits for a seat, and keeps it until the guard is dropped.
    ///
    /// # Errors
    ///
    /// These apply to every way in.
    ///
    /// | Code | When |
    /// |---|---|
    /// | `Closed` | The gate is closed, or closes during the wait. |
    /// | `Full` | The group already has [`max_waiting`](Self::max_waiting) waiters. |
    /// | `Cancelled` | [`cancel_waiters`](Self::cancel_waiters) or a [`Wait`] ended the wait. |
    /// | `Deadlock` | This thread is inside already, or the wait could never end. |
    /// | `SwitchFailed` | This request ran the gate's switch hook, and that failed. |
    /// | `Forked` | A holder was lost when this process was forked. |
    ///
    /// ```
    /// use gate_core::{ErrorKind, Gate};
    ///
    /// let ticks = Gate::new().group("ticks")?;
    /// let _inside = ticks.enter()?;
    /// assert_eq!(ticks.enter().unwrap_err().kind(), ErrorKind::Deadlock);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    #[inline]
    pub fn enter(&self) -> Result<Guard<'_>> {
        self.enter_fast().map_or_else(|| self.enter_slow(), Ok)
    }

    #[inline(always)]
    fn enter_fast(&self) -> Option<Guard<'_>> {
        let gate = &**self.gate();
        let scope = Scope::enter_fast(gate, self.spec(), self.weight() as u32)?;
        Some(Guard::new(gate, scope))
    }

    #[cold]
    fn enter_slow(&self) -> Result<Guard<'_>> {
        self.enter_with(Wait::forever())
    }

    /// Enters only if that takes no waiting.
    #[inline]
    pub fn try_enter(&self) -> Result<Option<Guard<'_>>> {
        match self.enter_fast() {
            Some(guard) => Ok(Some(guard)),
            None => AcquireError::tried(self.take_guard(&Duration::ZERO.into()), self),
        }
    }

    /// [`enter`](Self::enter) with a timeout or other [`Wait`].
    #[inline]
    pub fn enter_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Guard<'_>> {
        let wait = wait.into();
        if wait.check_cancelled().is_ok()
            && let Some(guard) = self.enter_fast()
        {
            return Ok(guard);
        }
        self.take_guard(&wait).map_err(|error| error.explain(self))
    }

    // Each way in tries its fast path, and then calls one of the three functions below. A gate with a
    // switch hook refuses the fast paths, so only these need to know of the hook.

    #[cold]
    fn take_guard(&self, wait: &Wait<'_>) -> Result<Guard<'_>, AcquireError> {
        let take = || Scope::enter(self, wait).map(|scope| Guard::new(self.gate(), scope));
        self.take_and_switch(take, |guard| guard.scope.snapshot())
    }

    #[cold]
    fn take_owned(&self, wait: &Wait<'_>) -> Result<Permit, AcquireError> {
        self.take_and_switch(
            || hold::enter_owned(self, wait, None),
            |it| it.id().snapshot(),
        )
    }

    #[cold]
    fn take_detached(&self, wait: &Wait<'_>) -> Result<Permit, AcquireError> {
        self.take_and_switch(|| hold::acquire(self, wait, None), |it| it.id().snapshot())
    }

    /// [`enter_with`](Self::enter_with) for a scope that may outlive the group or end on another
    /// thread. Until it ends, it still belongs to this one.
    ///
    /// It is not for async tasks: a second task on the same worker would count as this owner coming
    /// back. Tasks use [`acquire_async`](Self::acquire_async).
    #[inline]
    pub fn enter_owned<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Permit> {
        let wait = wait.into();
        if wait.check_cancelled().is_ok()
            && let Some(permit) = hold::enter_owned_fast(self.spec(), self.weight() as u32)
        {
            return Ok(permit);
        }
        self.take_owned(&wait).map_err(|error| error.explain(self))
    }

    /// Waits for a seat that has no owner.
    #[inline]
    pub fn acquire(&self) -> Result<Permit> {
        self.acquire_with(Wait::forever())
    }

    /// Acquires a seat only if that takes no waiting.
    #[inline]
    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        match hold::acquire_uncontended(self, None)? {
            Some(permit) => Ok(Some(permit)),
            None => AcquireError::tried(self.take_detached(&Duration::ZERO.into()), self),
        }
    }

    /// [`acquire`](Self::acquire) with a timeout or other [`Wait`].
    #[inline]
    pub fn acquire_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Permit> {
        let wait = wait.into();
        if wait.check_cancelled().is_ok()
            && let Some(permit) = hold::acquire_uncontended(self, None)?
        {
            return Ok(permit);
        }
        self.take_detached(&wait)
            .map_err(|error| error.explain(self))
    }

    /// [`acquire`](Self::acquire) as a future, for any executor.
    ///
    /// It joins the queue when first polled, and never passes an earlier request of its group.
    /// Dropping it cancels it, and passes on a seat that it had been granted; so for a timeout, use
    /// the executor's own.
    ///
    /// ```
    /// let jobs = gate_core::Gate::new().group("jobs")?;
    /// let permit = futures_executor::block_on(jobs.acquire_async())?;
    /// std::thread::spawn(move || drop(permit)).join().unwrap();
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn acquire_async(&self) -> Acquire {
        self.clone().into_acquire()
    }

    pub(crate) fn into_acquire(self) -> Acquire {
        Acquire {
            group: self,
            ticket: None,
            switch: None,
        }
    }

    /// The earlier home of `host::Lockable::reenter`.
    #[doc(hidden)]
    pub fn reenter(&self, outer: PermitId) -> Result<Option<Permit>> {
        hold::reenter(self, outer, || None).map_err(|error| error.explain(self))
    }

    /// The earlier home of `host::Lockable::shortcut`.
    #[doc(hidden)]
    #[inline]
    pub fn shortcut(&self) -> Shortcut {
        // A shortcut has no room for a weight. With a limit of zero it admits nobody.
        let limit = if self.weight() == 1 {
            self.spec().limit
        } else {
            0
        };
        Shortcut(GroupSpec {
            limit,
            ..self.spec()
        })
    }
}

/// A seat that belongs to this thread, until it is dropped.
///
/// It cannot be sent to another thread. Across an `await`, hold a [`Permit`] instead.
#[must_use = "dropping a guard leaves the gate at once"]
pub struct Guard<'a> {
    gate: &'a RawGate,
    scope: Scope,
}

impl<'a> Guard<'a> {
    #[inline]
    pub(crate) fn new(gate: &'a RawGate, scope: Scope) -> Self {
        Self { gate, scope }
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the guard is going away.
        unsafe { self.scope.end(self.gate) };
    }
}

impl fmt::Debug for Guard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}

/// The future of [`Group::acquire_async`].
#[must_use = "a future does nothing until it is polled"]
pub struct Acquire {
    group: Group,
    ticket: Option<Ticket>,
    /// The switch hook, while this request runs it. The mutex is never locked: it keeps the future `Sync`.
    switch: Option<Box<Mutex<BoxFuture<Result<Permit>>>>>,
}

impl Future for Acquire {
    type Output = Result<Permit>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        if self.ticket.is_none()
            && let Some(permit) = hold::acquire_uncontended(&self.group, None)?
        {
            return Poll::Ready(Ok(permit));
        }
        match self.group.hook() {
            None => self.get_mut().poll_for_permit(context),
            Some(_) => self.get_mut().poll_and_switch(context),
        }
    }
}

impl Acquire {
    fn poll_for_permit(&mut self, context: &mut Context<'_>) -> Poll<Result<Permit>> {
        hold::poll_acquire(&self.group, &mut self.ticket, context.waker(), &mut None)
            .map_err(|error| error.explain(&self.group))
    }

    #[cold]
    fn poll_and_switch(&mut self, context: &mut Context<'_>) -> Poll<Result<Permit>> {
        let mut switch = match self.switch.take() {
            Some(switch) => switch,
            None => {
                if self.ticket.is_none() && hold::task_is_inside(self.group.spec().gate_id) {
                    return Poll::Ready(Err(hold::switch_reentry_error(&self.group)));
                }
                let permit = ready!(self.poll_for_permit(context))?;
                if !self.group.runs_own_hook() {
                    return Poll::Ready(Ok(permit));
                }
                let switch: BoxFuture<_> = Box::pin(self.group.clone().switch_async(permit));
                Box::new(Mutex::new(switch))
            }
        };
        let future = switch.get_mut().unwrap_or_else(PoisonError::into_inner);
        let polled = future.as_mut().poll(context);
        self.switch = polled.is_pending().then_some(switch);
        polled
    }
}

impl fmt::Debug for Acquire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquire")
            .field("group", &self.group)
            .field("queued", &self.ticket.is_some())
            .finish()
    }
}
