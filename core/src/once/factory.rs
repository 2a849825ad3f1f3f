//! Running a Rust closure or future as the factory.

use super::{Begin, Once, Run};
use crate::error::error;
use crate::shared_value::Ref;
use crate::{Error, PermitId, Result, Wait, hold};
use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

/// Why a Once gave no value.
#[derive(Debug)]
pub enum OnceError<E> {
    /// The factory failed, in this call or, under `cache_errors` or `share_errors`, in another.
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

/// What the caller of a Once is to have: a value, or a factory's error.
type Shared<T, E> = Result<Arc<T>, Arc<E>>;

/// Gives the result that `begin` found, or else makes one by calling `factory` with the run's id.
///
/// The factory's inner result ends the run, as in [`finish_run`]. Its outer error is for a cancellation
/// or a mistake of the caller's: nothing is stored, and one waiter takes over.
pub fn run_factory<T, E, X>(
    begin: Begin<T, E>,
    factory: impl FnOnce(PermitId) -> Result<Result<T, E>, X>,
) -> Result<Shared<T, E>, X> {
    Ok(match begin {
        Begin::Ready(value) => Ok(value),
        Begin::Failed(error) => Err(error),
        Begin::Run(run) => {
            let made = factory(run.id())?;
            finish_run(run, made)
        }
    })
}

/// Ends a run with what its factory made, and gives what its caller is to have.
pub fn finish_run<T, E>(run: Run<T, E>, made: Result<T, E>) -> Shared<T, E> {
    match made {
        Ok(value) => Ok(run.commit(value)),
        Err(error) => Err(run.fail(error)),
    }
}

pub(super) fn answer<T, E>(result: Shared<T, E>) -> Answer<T, E> {
    result.map(Ref::from).map_err(OnceError::Factory)
}

impl<T> Once<T> {
    /// The value, made by `factory` if there is none and nobody else is making it.
    ///
    /// A factory that panics stores nothing, and one waiter tries again. One that needs its own
    /// value gets `Deadlock`.
    ///
    /// # Errors
    /// Those of [`begin`](Self::begin).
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
        self.cell
            .peek_lasting()
            .map_or_else(|| self.run_own_factory(Wait::forever()), Ok)
    }

    /// [`get`](Self::get) with a timeout or other [`Wait`]. It limits the wait for somebody else's
    /// run, not the factory.
    #[inline]
    pub fn get_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Ref<T>, OnceError<E>> {
        self.cell
            .peek_lasting()
            .map_or_else(|| self.run_own_factory(wait.into()), Ok)
    }

    #[cold]
    fn run_own_factory(&self, wait: Wait<'_>) -> Answer<T, E> {
        if let Some(value) = self.cell.peek_expiring() {
            return Ok(value.into());
        }
        let no_factory = || {
            error!(
                InvalidArgument,
                "{} is empty and has no factory; give one at construction or at the call",
                self.cell.settings
            )
        };
        let make = || match &self.key_in_use {
            Some(key) => key.make(),
            None => self.cell.factory.as_ref().map(|factory| factory()),
        };
        answer(run_factory(self.begin(wait)?, |_| {
            make().ok_or_else(no_factory)
        })?)
    }

    /// [`get_or_init`](Self::get_or_init) with a factory that may fail. Its caller then gets the
    /// error and one waiter tries again, unless errors are cached or shared.
    #[inline]
    pub fn get_or_try_init(
        &self,
        factory: impl FnOnce() -> Result<T, E>,
    ) -> Result<Ref<T>, OnceError<E>> {
        self.cell
            .peek_lasting()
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
        self.cell
            .peek_lasting()
            .map_or_else(|| self.run(wait.into(), factory), Ok)
    }

    #[cold]
    fn run(&self, wait: Wait<'_>, factory: impl FnOnce() -> Result<T, E>) -> Answer<T, E> {
        if let Some(value) = self.cell.peek_expiring() {
            return Ok(value.into());
        }
        let Ok(result) = run_factory(self.begin(wait)?, |_| Ok::<_, Infallible>(factory()));
        answer(result)
    }

    /// [`get_or_try_init`](Self::get_or_try_init) with an async factory, which is polled only if it
    /// is needed. If this future is dropped mid-run, nothing is stored and one waiter takes over;
    /// to have the run go on, use [`get_or_try_init_shielded`](Self::get_or_try_init_shielded).
    ///
    /// # Errors
    /// The factory's; `Deadlock` inside this Once's own factory; `Forked` if a run was lost in a fork.
    pub async fn get_or_try_init_async(
        &self,
        factory: impl Future<Output = Result<T, E>>,
    ) -> Result<Ref<T>, OnceError<E>> {
        if let Some(value) = self.peek() {
            return Ok(value);
        }
        answer(match self.begin_async().await? {
            Begin::Ready(value) => Ok(value),
            Begin::Failed(error) => Err(error),
            Begin::Run(run) => {
                let made = hold::poll_inside(run.id(), factory).await;
                finish_run(run, made)
            }
        })
    }
}
