//! Running a Rust closure or future as the factory.

use super::{Begin, Once, Run};
use crate::error::error;
use crate::shared_value::Ref;
use crate::{Error, Result, Wait, hold};
use std::convert::Infallible;
use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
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

impl<E: std::error::Error> std::error::Error for OnceError<E> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Factory(error) => error.source(),
            Self::Wait(_) => None,
        }
    }
}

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
    /// The value, made if need be by the factory given to [`with_factory`](Self::with_factory), or
    /// to the map that this Once is a key of. With neither, it can only wait for a run under way.
    #[inline]
    pub fn get(&self) -> Result<Ref<T>, OnceError<E>> {
        self.peek()
            .map_or_else(|| self.run_own_factory(Wait::forever()), Ok)
    }

    /// [`get`](Self::get) with a timeout or other [`Wait`]. It limits the wait for somebody else's
    /// run, not the factory.
    #[inline]
    pub fn get_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Ref<T>, OnceError<E>> {
        self.peek()
            .map_or_else(|| self.run_own_factory(wait.into()), Ok)
    }

    #[cold]
    fn run_own_factory(&self, wait: Wait<'_>) -> Answer<T, E> {
        let run = match self.begin(wait)?.into_run() {
            Break(answer) => return answer,
            Continue(run) => run,
        };
        let made = match &self.key_in_use {
            Some(key) => key.make(),
            None => self.cell.factory.as_ref().map(|factory| factory()),
        };
        run.answer(made.ok_or_else(|| {
            error!(
                InvalidArgument,
                "{} is empty and has no factory; give one at construction or at the call",
                self.cell.settings
            )
        })?)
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
        let made = hold::poll_inside(run.id(), factory).await;
        run.answer(made)
    }
}
