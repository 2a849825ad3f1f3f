//! Shielded runs, which go on when the caller who started them stops waiting.
//!
//! The core has no executor, so the caller's runtime runs the factory as a task of its own, and that
//! task owns the [`Run`](super::Run). The caller holds no seat. It waits for the run's [`Completion`].

use super::factory::answer;
use super::flight::{Completion, RunEnd};
use super::{Begin, Once, OnceError, finish_run};
use crate::engine::{AcquireError, GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::error;
use crate::{PermitId, Ref, Result, hold};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// A run of a factory, to be spawned. See [`Once::get_or_try_init_shielded`].
#[must_use = "dropping it aborts the run"]
pub struct ShieldedRun(Pin<Box<dyn Future<Output = ()> + Send>>);

impl Future for ShieldedRun {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.0.as_mut().poll(context)
    }
}

impl std::fmt::Debug for ShieldedRun {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ShieldedRun").finish_non_exhaustive()
    }
}

impl<T: Send + Sync + 'static, E: Send + Sync + 'static> Once<T, E> {
    /// [`get_or_try_init_async`](Self::get_or_try_init_async) for a run that belongs to the Once: any
    /// caller may drop this future, the one who started the run included, and the run goes on.
    ///
    /// If a run is needed, `factory` makes its future, and `spawn` must start that as a detached task.
    /// What `spawn` returns is dropped. Both are called again only if the run is
    /// [abandoned](Self::abandon) and this caller is the one to start the next.
    ///
    /// ```
    /// use gate_core::Once;
    /// use std::time::Duration;
    /// use tokio::time::{sleep, timeout};
    ///
    /// # tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build()?.block_on(async {
    /// let model = Once::<&str, std::io::Error>::new();
    /// let load = async || {
    ///     sleep(Duration::from_millis(500)).await;
    ///     Ok("loaded")
    /// };
    /// let get = || model.get_or_try_init_shielded(tokio::spawn, load);
    /// assert!(timeout(Duration::from_millis(300), get()).await.is_err());
    /// // The load went on, so the second caller has only 200 ms to wait.
    /// assert_eq!(*timeout(Duration::from_millis(300), get()).await??, "loaded");
    /// # Ok::<(), Box<dyn std::error::Error>>(()) })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As for `get_or_try_init_async`. The caller who started the run gets `Cancelled` if the task
    /// panics or is dropped, and one waiter then takes over.
    pub async fn get_or_try_init_shielded<F, Handle>(
        &self,
        mut spawn: impl FnMut(ShieldedRun) -> Handle,
        mut factory: impl FnMut() -> F,
    ) -> Result<Ref<T>, OnceError<E>>
    where
        F: Future<Output = Result<T, E>> + Send + 'static,
    {
        if let Some(value) = self.peek() {
            return Ok(value);
        }
        let mut begin = self.begin_async().await?;
        loop {
            let run = match begin {
                Begin::Ready(value) => return answer(Ok(value)),
                Begin::Failed(error) => return answer(Err(error)),
                Begin::Run(run) => run,
            };
            let follower = follow_run(self, run.id());
            // The call of `factory` is part of the run too, in case it asks this Once.
            let call = std::future::poll_fn(|_| Poll::Ready(factory()));
            let future = hold::poll_inside(run.id(), call).await;
            spawn(ShieldedRun(Box::pin(async move {
                let made = hold::poll_inside(run.id(), future).await;
                drop(finish_run(run, made));
            })));
            begin = follower.await?;
        }
    }
}

/// Shields a run: gives the future with which its caller waits, while another task runs the factory.
///
/// `run` is the id of a run of `once`. Call this **before** the factory starts, since a run that has
/// already ended counts as abandoned. Dropping the future does not affect the run.
///
/// | The run | The future gives |
/// |---|---|
/// | Is committed or fails | `Ready` or `Failed`, with what [`finish_run`] gives |
/// | Is overtaken by [`Once::set`] | `Ready`, with that value, at once |
/// | Is abandoned | What [`Once::begin_async`] gives. A new `Run` is to be shielded in the same way. |
/// | Is dropped | The error `Cancelled` |
///
/// ```
/// use gate_core::{Begin, Once, Wait, host};
///
/// let once = Once::<u32>::new();
/// let Begin::Run(run) = once.begin_detached(Wait::forever())? else { unreachable!() };
/// let follower = host::follow_run(&once, run.id());
/// std::thread::spawn(move || run.commit(7));
/// assert!(matches!(futures_executor::block_on(follower)?, Begin::Ready(value) if *value == 7));
/// # Ok::<(), gate_core::Error>(())
/// ```
pub fn follow_run<T, E>(
    once: &Once<T, E>,
    run: PermitId,
) -> impl Future<Output = Result<Begin<T, E>>> + use<T, E> {
    let new = Completion::new();
    let completion = once.cell.state.lock().follow(run, &new);
    let once = once.clone();
    async move {
        if let Some(completion) = completion {
            let follower = Follower {
                once: &once,
                completion: &completion,
                run,
            };
            if let Some(result) = follower.wait().await? {
                return Ok(result);
            }
        }
        once.begin_async_checking(false).await
    }
}

/// The wait for the end of one run.
struct Follower<'a, T, E> {
    once: &'a Once<T, E>,
    completion: &'a Completion<T, E>,
    run: PermitId,
}

impl<T, E> Follower<'_, T, E> {
    /// Gives `None` if the run was abandoned.
    async fn wait(&self) -> Result<Option<Begin<T, E>>> {
        let cell = &self.once.cell;
        loop {
            // A run resolves its completion before it frees its seat, so this is read first.
            let is_held = self.run.is_held();
            match self.completion.end.get() {
                Some(RunEnd::Finished(result)) => return Ok(Some(Begin::finished(result.clone()))),
                Some(RunEnd::Abandoned) => return Ok(None),
                Some(RunEnd::Aborted) => {
                    return Err(error!(
                        Cancelled,
                        "the task that ran the factory of {} was cancelled or panicked; nothing was \
                         stored, so it is safe to ask again",
                        cell.settings
                    ));
                }
                // `reset_after_fork` took the seat away.
                None if !is_held => return Ok(None),
                None => {}
            }
            // In a forked child, the thread that had the run may be gone.
            cell.runs
                .check_open()
                .map_err(|error| error.explain(self))?;
            match hold::acquire_async(self).await {
                Ok(_) | Err(AcquireError::Dismissed) => {}
                Err(error) => return Err(error.explain(self)),
            }
        }
    }
}

impl<T, E> WaitTarget for Follower<'_, T, E> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.completion.waiters
    }

    fn spec(&self) -> GroupSpec {
        self.gate().spec(0, 0)
    }

    fn subject(&self) -> &dyn Subject {
        &*self.once.cell.settings
    }

    fn is_satisfied(&self) -> bool {
        self.completion.end.get().is_some() || !self.run.is_held()
    }
}
