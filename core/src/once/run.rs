//! A run taken apart into begin, commit and abort, for callers that run the factory themselves.

use super::Once;
use super::layers::Content;
use crate::engine::{AcquireError, WaitTarget, defer_wakers};
use crate::hold::{self, Permit, PermitId};
use crate::{Result, Wait};
use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

/// What a caller of [`Once::begin`] is to do.
#[derive(Debug)]
#[must_use]
pub enum Begin<T, E = Infallible> {
    /// Use this value.
    Ready(Arc<T>),
    /// Fail with this cached error.
    Failed(Arc<E>),
    /// Run the factory.
    Run(Run<T, E>),
}

/// The sole right to run a Once's factory. Dropping it aborts: nothing is stored, and one waiter
/// takes over.
#[must_use = "dropping a run aborts it"]
pub struct Run<T, E = Infallible> {
    seat: Permit,
    once: Once<T, E>,
    generation: u64,
}

impl<T, E> Once<T, E> {
    /// Waits until there is a result, or until it is this thread's turn to make one.
    ///
    /// The run belongs to this thread, which gets `Deadlock` if it asks again before the run ends.
    pub fn begin<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Begin<T, E>> {
        let wait = wait.into();
        self.begin_by(|| hold::enter_owned(&*self.cell, &wait, None))
    }

    /// [`begin`](Self::begin) for a run that belongs to no thread.
    pub fn begin_detached<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Begin<T, E>> {
        let wait = wait.into();
        self.begin_by(|| hold::acquire(&*self.cell, &wait, None))
    }

    /// [`begin_detached`](Self::begin_detached) as a future. Dropping it cancels it.
    pub async fn begin_async(&self) -> Result<Begin<T, E>> {
        // Re-entry is checked only on the first poll. A later poll may run inside a waker, on top of
        // some other task's stack.
        let mut stored = self.stored_result(hold::check_task_not_inside)?;
        loop {
            if let Some(result) = stored {
                return Ok(result);
            }
            if let Some(after_wait) = self.after_wait(hold::acquire_async(&*self.cell).await)? {
                return Ok(after_wait);
            }
            let content = self.cell.layers.lock().top().cloned();
            stored = content.map(Begin::from);
        }
    }

    /// For bindings: fails with `Deadlock` if `run` is under way in this Once and there is no result.
    /// A task that runs inside `run` calls it before it waits, since the core only recognises threads.
    #[doc(hidden)]
    pub fn check_reentry(&self, run: PermitId) -> Result<()> {
        if run.is_seat_in(self.cell.runs.id()) && !self.cell.is_satisfied() {
            return Err(self.cell.reentry_error());
        }
        Ok(())
    }

    fn begin_by(
        &self,
        take_seat: impl Fn() -> Result<Permit, AcquireError>,
    ) -> Result<Begin<T, E>> {
        loop {
            if let Some(result) = self.stored_result(hold::check_not_inside)? {
                return Ok(result);
            }
            if let Some(after_wait) = self.after_wait(take_seat())? {
                return Ok(after_wait);
            }
        }
    }

    /// The result, or else `None` if the caller may wait for one.
    fn stored_result(
        &self,
        check_not_inside: fn(&dyn WaitTarget) -> Result<()>,
    ) -> Result<Option<Begin<T, E>>> {
        let content = self.cell.layers.lock().top().cloned();
        if content.is_none() {
            check_not_inside(&*self.cell)?;
        }
        Ok(content.map(Begin::from))
    }

    /// `None` means look again: a result was stored while we waited.
    fn after_wait(&self, seat: Result<Permit, AcquireError>) -> Result<Option<Begin<T, E>>> {
        let seat = match seat {
            Ok(seat) => seat,
            Err(AcquireError::Dismissed) => return Ok(None),
            Err(stop) => return Err(stop.explain(&*self.cell)),
        };
        let (content, generation) = {
            let layers = self.cell.layers.lock();
            (layers.top().cloned(), layers.generation())
        };
        Ok(Some(content.map_or_else(
            || {
                let once = self.clone();
                Begin::Run(Run {
                    seat,
                    once,
                    generation,
                })
            },
            Begin::from,
        )))
    }
}

impl<T, E> From<Content<T, E>> for Begin<T, E> {
    fn from(content: Content<T, E>) -> Self {
        content.into_result().map_or_else(Self::Failed, Self::Ready)
    }
}

impl<T, E> Run<T, E> {
    /// Ends the run with a value, and gives the one its caller should use: this one, unless `set`
    /// stored another meanwhile.
    pub fn commit(self, value: T) -> Arc<T> {
        let value = Arc::new(value);
        let earlier = self.finish(&Content::Value(value.clone()));
        earlier
            .and_then(|earlier| earlier.into_result().ok())
            .unwrap_or(value)
    }

    /// Ends the run with the factory's error, which is stored only under `cache_errors`. For a
    /// cancellation or an interruption, drop the run instead.
    pub fn fail(self, error: E) -> Arc<E> {
        let error = Arc::new(error);
        if self.once.cell.settings.cache_errors {
            self.finish(&Content::Error(error.clone()));
        }
        error
    }

    /// Waiters are dismissed before the seat is freed, or it would go to a task that may not be
    /// polled for long. Wakers and destructors run after that, since they may begin another run.
    fn finish(self, content: &Content<T, E>) -> Option<Content<T, E>> {
        let _wakers = defer_wakers();
        let cell = &self.once.cell;
        let earlier = cell.change(|layers| layers.fill(self.generation, content));
        drop(self.seat);
        earlier
    }

    /// For bindings: identifies the run to `Once::check_reentry`.
    #[doc(hidden)]
    pub fn id(&self) -> PermitId {
        self.seat.id()
    }

    /// For bindings: see `Permit::bind_to_thread`.
    #[doc(hidden)]
    pub fn bind_to_thread(&self) {
        self.seat.bind_to_thread();
    }
}

impl<T, E> fmt::Debug for Run<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}
