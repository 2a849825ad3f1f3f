//! The primitives of an ordinary build.

pub use std::sync::atomic;
pub use std::sync::{Condvar, Mutex};

/// `std`'s cell with loom's interface.
#[derive(Default)]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    #[inline]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    #[inline]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// Declares a static. Under loom each execution gets its own.
macro_rules! global {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $(#[$doc])* static $name: $type = $value;
    };
}

/// Declares a thread-local with a constant first value.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
    };
}

/// Declares a function that is `const` except under loom, whose constructors are not.
macro_rules! const_fn {
    ($(#[$doc:meta])* $visibility:vis fn $($rest:tt)+) => {
        $(#[$doc])* $visibility const fn $($rest)+
    };
}

pub(crate) use {const_fn, global, per_thread};
