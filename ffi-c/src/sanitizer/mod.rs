//! Support for a program that is built with ThreadSanitizer, while this library is not.
//!
//! The sanitizer cannot see our atomics and locks, but it does see our `malloc`, `free` and
//! `memcpy`. So each entry point hides its own accesses, and states the ordering that libgate
//! promises through a [`Clock`]. It states no more than that, so that real races still show.
//!
//! In any other program, each use of this module is one test of a constant.

mod clock;
mod permits;
mod runtime;

pub(crate) use clock::Clock;
pub(crate) use permits::{Seat, after_idle, before_limit_change, before_release};
pub(crate) use runtime::is_on;

use std::cell::Cell;
use std::ffi::c_void;

/// Hides or shows this thread's accesses, and says whether they were hidden.
#[cold]
#[inline(never)]
extern "C" fn set_hidden(hide: bool) -> bool {
    thread_local!(static HIDDEN: Cell<bool> = const { Cell::new(false) });

    // The core also tidies up when a thread exits, which is outside any entry point.
    gate_core::host::wrap_thread_exit(|tidy_up| library_code(tidy_up));
    let was_hidden = HIDDEN.replace(hide);
    if was_hidden != hide {
        runtime::ignore_accesses(hide);
    }
    was_hidden
}

/// `body` must not unwind.
#[inline(always)]
fn with_hidden<R>(hide: bool, body: impl FnOnce() -> R) -> R {
    // Reading the constant twice is cheaper than keeping it across `body`.
    let was_hidden = is_on() && set_hidden(hide);
    let result = body();
    if is_on() {
        set_hidden(was_hidden);
    }
    result
}

/// Runs our own code, whose accesses the sanitizer is to ignore.
#[inline(always)]
pub(crate) fn library_code<R>(body: impl FnOnce() -> R) -> R {
    with_hidden(true, body)
}

/// Runs a callback, whose accesses the sanitizer is to check.
#[inline(always)]
pub(crate) fn user_code<R>(callback: impl FnOnce() -> R) -> R {
    with_hidden(false, callback)
}

/// Runs a callback that is given a value or a context that libgate owns.
#[inline]
pub(crate) fn user_code_on<R>(pointer: *mut c_void, callback: impl FnOnce() -> R) -> R {
    Clock::published(pointer).acquire();
    let result = user_code(callback);
    Clock::used(pointer).release();
    result
}

/// Before a finalizer or a destructor: it follows every use of `pointer`.
#[inline]
pub(crate) fn before_cleanup(pointer: *mut c_void) {
    Clock::published(pointer).acquire();
    Clock::used(pointer).acquire();
    Clock::DISCARDS.acquire();
}

/// Passes on whether something is closed or frozen. If so, this thread follows whoever did that.
#[inline]
pub(crate) fn observe_stop(is_stopped: bool) -> bool {
    if is_stopped {
        Clock::STOPS.acquire();
    }
    is_stopped
}

/// Before a call that empties a Once.
#[inline]
pub(crate) fn before_reset() {
    Clock::RESETS.release();
    Clock::DISCARDS.release();
}

/// After an acquiring load of a variable that the user stores to with an atomic.
pub(crate) fn after_atomic_load(variable: *const c_void) {
    runtime::acquire(variable);
}
