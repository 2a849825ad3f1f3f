//! What went wrong in callbacks that must all run: finalizers, and the visits of a broadcast.

use crate::sync::{Lock, global};
use std::any::Any;
use std::error::Error;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// An error of any type. Use `downcast` to get the original back.
pub type BoxError = Box<dyn Error + Send + Sync>;

/// What a finalizer or a visit may return: `()`, or a `Result<(), E>`.
pub trait Outcome {
    /// The outcome as a result.
    fn into_result(self) -> Result<(), BoxError>;
}

impl Outcome for () {
    fn into_result(self) -> Result<(), BoxError> {
        Ok(())
    }
}

impl<E: Into<BoxError>> Outcome for Result<(), E> {
    fn into_result(self) -> Result<(), BoxError> {
        self.map_err(Into::into)
    }
}

/// How one callback failed.
#[derive(Debug)]
pub enum Failure {
    /// It returned this error.
    Error(BoxError),
    /// It panicked, with this message.
    Panic(String),
}

impl Failure {
    fn from_panic(payload: &(dyn Any + Send)) -> Self {
        let formatted = || payload.downcast_ref::<String>().map(String::as_str);
        let message = payload.downcast_ref::<&str>().copied().or_else(formatted);
        Self::Panic(message.unwrap_or("no message").to_owned())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Error(error) => error.fmt(f),
            Self::Panic(message) => write!(f, "panicked: {message}"),
        }
    }
}

/// The failures of one finalization or broadcast, in the order they happened. Never empty.
#[derive(Debug)]
pub struct Failures(Vec<Failure>);

global! {
    static UNHANDLED_HOOK: Lock<fn(Failures)> = Lock::new(print_to_stderr);
}

fn print_to_stderr(failures: Failures) {
    crate::sys::write_to_stderr(&format!("libgate: dropping a handle: {failures}\n"));
}

impl Failures {
    /// Sets the function that receives the failures of a finalization started by a `Drop`, which has
    /// no caller to return them to. The hook is process-wide. The default prints to standard error.
    pub fn set_unhandled_hook(hook: fn(Failures)) {
        *UNHANDLED_HOOK.lock() = hook;
    }

    #[cold]
    pub(crate) fn unhandled(self) {
        let hook = *UNHANDLED_HOOK.lock();
        // The thread may be unwinding already, and a second panic would abort the process.
        let _ = catch_unwind(AssertUnwindSafe(|| hook(self)));
    }
}

impl std::ops::Deref for Failures {
    type Target = [Failure];

    fn deref(&self) -> &[Failure] {
        &self.0
    }
}

impl IntoIterator for Failures {
    type Item = Failure;
    type IntoIter = std::vec::IntoIter<Failure>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 8;
        let plural = if self.len() == 1 { "" } else { "s" };
        write!(f, "{} callback{plural} failed", self.len())?;
        for (index, failure) in self.iter().take(SHOWN).enumerate() {
            write!(f, "{} {failure}", if index == 0 { ":" } else { ";" })?;
        }
        f.write_str(if self.len() > SHOWN { "; ..." } else { "" })
    }
}

impl Error for Failures {}

/// Runs callbacks one after another, and keeps their errors and panics instead of stopping.
#[derive(Default)]
pub(crate) struct FailureCollector(Vec<Failure>);

impl FailureCollector {
    pub fn run<O: Outcome>(&mut self, callback: impl FnOnce() -> O) {
        match catch_unwind(AssertUnwindSafe(|| callback().into_result())) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.0.push(Failure::Error(error)),
            Err(payload) => self.0.push(Failure::from_panic(&*payload)),
        }
    }

    pub fn collected(&self) -> &[Failure] {
        &self.0
    }

    #[inline]
    pub fn merge(&mut self, result: Result<(), Failures>) {
        if let Err(failures) = result {
            self.0.extend(failures);
        }
    }

    #[inline]
    pub fn finish(self) -> Result<(), Failures> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Failures(self.0))
        }
    }
}
