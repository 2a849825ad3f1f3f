//! The primitives of a loom build.

pub use loom::cell::UnsafeCell;
pub use loom::sync::atomic;
pub use loom::sync::{Condvar, Mutex};

/// The guard of a [`Lock`].
pub type LockGuard<'a, T> = loom::sync::MutexGuard<'a, T>;

/// loom's mutex with the interface of the internal lock.
pub struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    /// Makes a lock.
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    /// Takes the lock.
    pub fn lock(&self) -> LockGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

pub struct OutermostLock<T>(Lock<T>);

impl<T> OutermostLock<T> {
    pub fn new(value: T) -> Self {
        Self(Lock::new(value))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.0.lock())
    }
}

/// A model's locks share nothing, so long work holds up no other.
pub fn expect_steps<T>(_guard: &mut LockGuard<'_, T>, _steps: usize) {}

impl<T: Default> Default for Lock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

macro_rules! global {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        loom::lazy_static!($(#[$doc])* static ref $name: $type = $value;);
    };
}

macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        loom::thread_local!(
            static $name: $type = $value;
        );
    };
}

macro_rules! const_fn {
    ($($function:tt)+) => { $($function)+ };
}

pub(crate) use {const_fn, global, per_thread};
