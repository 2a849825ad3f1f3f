//! A run taken apart into begin, commit and abort, for callers that run the factory themselves.

use super::Once;
use super::cell::Cell;
use super::flight::{Flight, RunEnd};
use super::layers::Content;
use crate::engine::{AcquireError, GroupSpec, RawGate, Subject, WaitTarget, defer_wakers};
use crate::hold::{self, Permit, PermitId};
use crate::{Error, Result, Wait};
use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

/// What a caller of [`Once::begin`] is to do.
#[derive(Debug)]
#[must_use]
pub enum Begin<T, E = Infallible> {
    /// Use this value.
    Ready(Arc<T>),
    /// Fail with this error, which was cached or comes from the run that the caller waited for.
    Failed(Arc<E>),
    /// Run the factory.
    Run(Run<T, E>),
}

impl<T, E> Begin<T, E> {
    pub(super) fn finished(content: Content<T, E>) -> Self {
        content.map_or_else(Self::Failed, Self::Ready)
    }
}

/// The sole right to run a Once's factory. Dropping it aborts: nothing is stored, and one waiter
/// takes over.
#[must_use = "dropping a run aborts it"]
pub struct Run<T, E = Infallible> {
    /// `None` once the run has ended.
    seat: Option<Permit>,
    once: Once<T, E>,
    generation: u64,
}

/// One caller's wait for a result, or else for the right to make it.
struct Request<'a, T, E> {
    once: &'a Once<T, E>,
    flight: Option<Arc<Flight<T, E>>>,
}

impl<'a, T, E> Request<'a, T, E> {
    fn new(once: &'a Once<T, E>) -> Self {
        Self { once, flight: None }
    }

    fn cell(&self) -> &Cell<T, E> {
        &self.once.cell
    }

    fn is_flight_resolved(&self) -> bool {
        (self.flight.as_ref()).is_some_and(|flight| flight.get().is_some())
    }

    /// Gives the result if there is one. Otherwise the caller joins the flight, and is ready to wait.
    fn check(&mut self) -> Option<Begin<T, E>> {
        let cell = &self.once.cell;
        cell.drop_expired();
        let mut state = cell.state.lock();
        let result = state.result_for(self.flight.as_deref());
        let joins = result.is_none() && cell.settings.needs_flights();
        let flight = joins.then(|| state.join_flight());
        drop(state);
        // This may drop the last reference to a value, so it comes after unlocking.
        self.flight = flight;
        result.map(Begin::finished)
    }

    /// Starts a run if the wait ended with the seat and there is still no result. After `None`, the
    /// seat is free again and the caller goes back to `check`.
    fn after_wait(&self, seat: Result<Permit, AcquireError>) -> Result<Option<Run<T, E>>> {
        let seat = match seat {
            Ok(seat) => seat,
            Err(AcquireError::Dismissed) => return Ok(None),
            Err(error) => return Err(error.explain(self)),
        };
        let mut state = self.cell().state.lock();
        let is_needed = !self.is_flight_resolved() && state.layers.top().fresh().is_none();
        let generation = is_needed.then(|| state.start_run(seat.id()));
        drop(state);
        Ok(generation.map(|generation| Run {
            seat: Some(seat),
            once: self.once.clone(),
            generation,
        }))
    }

    fn block(
        mut self,
        acquire: impl Fn(&Self) -> Result<Permit, AcquireError>,
    ) -> Result<Begin<T, E>> {
        loop {
            if let Some(result) = self.check() {
                return Ok(result);
            }
            hold::check_not_inside(&self)?;
            if let Some(run) = self.after_wait(acquire(&self))? {
                return Ok(Begin::Run(run));
            }
        }
    }
}

impl<T, E> WaitTarget for Request<'_, T, E> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.cell().runs
    }

    fn spec(&self) -> GroupSpec {
        self.gate().spec(0, 1)
    }

    fn subject(&self) -> &dyn Subject {
        &*self.cell().settings
    }

    fn is_satisfied(&self) -> bool {
        self.cell().has_result() || self.is_flight_resolved()
    }

    fn reentry_error(&self) -> Error {
        self.cell().reentry_error()
    }
}

impl<T, E> Once<T, E> {
    /// Waits until there is a result, or until it is this thread's turn to make one. The run then
    /// belongs to this thread.
    ///
    /// ```
    /// use gate_core::{Begin, Once, Wait};
    ///
    /// let port = Once::<u16, String>::new();
    /// let result = match port.begin(Wait::forever())? {
    ///     Begin::Ready(port) => Ok(port),
    ///     Begin::Failed(error) => Err(error),
    ///     Begin::Run(run) => Ok(run.commit(8080)),
    /// };
    /// assert_eq!(result.as_deref(), Ok(&8080));
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// `Timeout` or `Cancelled` as `wait` says; `Deadlock` if this thread has the run under way, or
    /// the wait is part of a cycle; `Forked` if that run was lost in a fork.
    pub fn begin<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Begin<T, E>> {
        let wait = wait.into();
        Request::new(self).block(|request| hold::enter_owned(request, &wait, None))
    }

    /// [`begin`](Self::begin) for a run that belongs to no thread.
    pub fn begin_detached<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Begin<T, E>> {
        let wait = wait.into();
        Request::new(self).block(|request| hold::acquire(request, &wait, None))
    }

    /// [`begin_detached`](Self::begin_detached) as a future. Dropping it cancels it.
    pub async fn begin_async(&self) -> Result<Begin<T, E>> {
        self.begin_async_checking(true).await
    }

    /// Re-entry can be checked only on a caller's first poll. A later poll may run inside a waker, on
    /// top of some other task's stack.
    pub(super) async fn begin_async_checking(
        &self,
        mut is_first_poll: bool,
    ) -> Result<Begin<T, E>> {
        let mut request = Request::new(self);
        loop {
            if let Some(result) = request.check() {
                return Ok(result);
            }
            if std::mem::take(&mut is_first_poll) {
                hold::check_task_not_inside(&request)?;
            }
            if let Some(run) = request.after_wait(hold::acquire_async(&request).await)? {
                return Ok(Begin::Run(run));
            }
        }
    }

    /// For bindings: fails with `Deadlock` if `run` is under way in this Once and there is no result.
    /// A task that runs inside `run` calls it before it waits, since the core only recognises threads.
    #[doc(hidden)]
    pub fn check_reentry(&self, run: PermitId) -> Result<()> {
        if run.is_seat_in(self.cell.runs.id()) && !self.cell.has_result() {
            return Err(self.cell.reentry_error());
        }
        Ok(())
    }
}

impl<T, E> Run<T, E> {
    /// Ends the run with a value, and gives the one its caller should use: this one, unless `set`
    /// stored another meanwhile.
    pub fn commit(mut self, value: T) -> Arc<T> {
        let value = Arc::new(value);
        self.end(Some(&Ok(value.clone()))).unwrap_or(value)
    }

    /// Ends the run with the factory's error. It is stored only under `cache_errors`, and given to the
    /// waiters under that or `share_errors`. For a cancellation or an interruption, drop the run instead.
    pub fn fail(mut self, error: E) -> Arc<E> {
        let error = Arc::new(error);
        self.end(Some(&Err(error.clone())));
        error
    }

    /// Ends the run with `made`, or aborts it. Gives the value that `set` stored meanwhile, if any.
    ///
    /// Waiters are dismissed before the seat is freed, or it would go to a task that may not be polled
    /// for long. Wakers and destructors run after that, since they may begin another run.
    fn end(&mut self, made: Option<&Content<T, E>>) -> Option<Arc<T>> {
        let seat = self.seat.take()?;
        let cell = &self.once.cell;
        let wakers = defer_wakers();
        let (earlier, _garbage) = cell.change(|state, removed| {
            let earlier =
                made.and_then(|made| state.offer(&cell.settings, self.generation, made, removed));
            let end = || match (made, &earlier) {
                (None, _) => RunEnd::Aborted,
                (Some(Ok(_)), Some(value @ Ok(_))) => RunEnd::Finished(value.clone()),
                (Some(made), _) => RunEnd::Finished(made.clone()),
            };
            state.end_run(seat.id(), end, removed);
            earlier
        });
        drop(seat);
        drop(wakers);
        earlier?.ok()
    }

    fn seat(&self) -> &Permit {
        self.seat.as_ref().expect("ending a run consumes it")
    }

    /// For bindings: identifies the run to `Once::check_reentry` and `host::follow_run`.
    #[doc(hidden)]
    pub fn id(&self) -> PermitId {
        self.seat().id()
    }

    /// For bindings: see `Permit::bind_to_thread`.
    #[doc(hidden)]
    pub fn bind_to_thread(&self) {
        self.seat().bind_to_thread();
    }
}

impl<T, E> Drop for Run<T, E> {
    fn drop(&mut self) {
        self.end(None);
    }
}

impl<T, E> fmt::Debug for Run<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}
