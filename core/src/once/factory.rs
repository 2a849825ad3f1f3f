//! Running a Rust closure or future as the factory.

use super::{Begin, Once, Run};
use crate::error::error;
use crate::shared_value::Ref;
use crate::{Error, Result, Wait};
use std::convert::Infallible;
use std::fmt;
use std::future::poll_fn;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::pin;
use std::sync::Arc;

/// Why a Once gave no value.
#[derive(Debug)]
pub enum OnceError<E> {
    /// The factory failed, in this call or, under `cache_errors`, in an earlier one.
    Factory(Arc<E>),
    /// The wait failed.
    Wait(Error),
}

impl<E> From<Error> for OnceError<E> {
    fn from(error: Error) -> Self {
        Self::Wait(error)
    }
}

impl From<OnceError<Infallible>> for Error {
    fn from(error: OnceError<Infallible>) -> Self {
        match error {
            OnceError::Factory(never) => match *never {},
            OnceError::Wait(error) => error,
        }
    }
}

impl<E: fmt::Display> fmt::Display for OnceError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Factory(error) => error.fmt(f),
            Self::Wait(error) => error.fmt(f),
        }
    }
}

impl<E: std::error::Error> std::error::Error for OnceError<E> {}

type Answer<T, E> = Result<Ref<T>, OnceError<E>>;

impl<T, E> Begin<T, E> {
    fn into_run(self) -> ControlFlow<Answer<T, E>, Run<T, E>> {
        match self {
            Self::Ready(value) => Break(Ok(value.into())),
            Self::Failed(error) => Break(Err(OnceError::Factory(error))),
            Self::Run(run) => Continue(run),
        }
    }
}

impl<T, E> Run<T, E> {
    fn answer(self, made: Result<T, E>) -> Answer<T, E> {
        match made {
            Ok(value) => Ok(self.commit(value).into()),
            Err(error) => Err(OnceError::Factory(self.fail(error))),
        }
    }
}

impl<T> Once<T> {
    /// The value, made by `factory` if there is none and nobody else is making it.
    ///
    /// A factory that panics stores nothing, and one waiter tries again. One that needs its own
    /// value gets `Deadlock`.
    #[inline]
    pub fn get_or_init(&self, factory: impl FnOnce() -> T) -> Result<Ref<T>> {
        Ok(self.get_or_try_init(|| Ok(factory()))?)
    }
}

impl<T, E> Once<T, E> {
    /// The value, made if need be by the factory given to [`with_factory`](Self::with_factory).
    #[inline]
    pub fn get(&self) -> Result<Ref<T>, OnceError<E>> {
        self.peek()
            .map_or_else(|| self.run_if_able(self.cell.factory.as_ref()), Ok)
    }

    /// With no factory it can still wait for somebody else's run.
    #[cold]
    pub(super) fn run_if_able(
        &self,
        factory: Option<impl FnOnce() -> Result<T, E>>,
    ) -> Answer<T, E> {
        match (self.begin(Wait::forever())?.into_run(), factory) {
            (Break(answer), _) => answer,
            (Continue(run), Some(factory)) => run.answer(factory()),
            (Continue(_), None) => Err(OnceError::Wait(error!(
                InvalidArgument,
                "{} is empty and has no factory; give one at construction or at the call",
                self.cell.settings
            ))),
        }
    }

    /// [`get_or_init`](Self::get_or_init) with a factory that may fail. Its caller then gets the
    /// error and one waiter tries again, unless errors are cached.
    #[inline]
    pub fn get_or_try_init(
        &self,
        factory: impl FnOnce() -> Result<T, E>,
    ) -> Result<Ref<T>, OnceError<E>> {
        self.peek()
            .map_or_else(|| self.run(Wait::forever(), factory), Ok)
    }

    /// [`get_or_try_init`](Self::get_or_try_init) with a timeout or other [`Wait`]. It limits the
    /// wait for somebody else's run, not the factory.
    #[inline]
    pub fn get_or_try_init_with<'a>(
        &self,
        wait: impl Into<Wait<'a>>,
        factory: impl FnOnce() -> Result<T, E>,
    ) -> Result<Ref<T>, OnceError<E>> {
        self.peek()
            .map_or_else(|| self.run(wait.into(), factory), Ok)
    }

    #[cold]
    fn run(&self, wait: Wait<'_>, factory: impl FnOnce() -> Result<T, E>) -> Answer<T, E> {
        match self.begin(wait)?.into_run() {
            Break(answer) => answer,
            Continue(run) => run.answer(factory()),
        }
    }

    /// [`get_or_try_init`](Self::get_or_try_init) with an async factory, which is polled only if it
    /// is needed. If this future is dropped mid-run, nothing is stored and one waiter takes over.
    pub async fn get_or_try_init_async(
        &self,
        factory: impl Future<Output = Result<T, E>>,
    ) -> Result<Ref<T>, OnceError<E>> {
        if let Some(value) = self.peek() {
            return Ok(value);
        }
        let run = match self.begin_async().await?.into_run() {
            Break(answer) => return answer,
            Continue(run) => run,
        };
        let gate_id = self.cell.runs.id();
        // Scoped, so that a cancelled factory is gone before the next can start.
        let made = {
            let mut factory = pin!(factory);
            poll_fn(|context| polled_runs::during(gate_id, || factory.as_mut().poll(context))).await
        };
        run.answer(made)
    }
}

/// The async factories that this thread is polling now, by gate: how one is seen to await itself.
pub(super) mod polled_runs {
    use crate::sync::per_thread;
    use std::cell::RefCell;

    per_thread! {
        static GATES: RefCell<Vec<u64>> = RefCell::new(Vec::new());
    }

    pub fn includes(gate_id: u64) -> bool {
        GATES
            .try_with(|gates| gates.borrow().contains(&gate_id))
            .unwrap_or(false)
    }

    pub fn during<R>(gate_id: u64, poll: impl FnOnce() -> R) -> R {
        struct Pop;
        impl Drop for Pop {
            fn drop(&mut self) {
                GATES.with(|gates| gates.borrow_mut().pop());
            }
        }
        let pushed = GATES.try_with(|gates| gates.borrow_mut().push(gate_id));
        let _pop = pushed.ok().map(|()| Pop);
        poll()
    }
}
