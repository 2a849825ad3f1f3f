//! Waits that block a JavaScript thread, and the setting for deadlock detection among them.

use crate::deadlines::cancel_overdue;
use gate_core::{Blocker, Wait};
use napi::{Env, sys};
use napi_derive::napi;
use std::ptr::null_mut;
use std::time::Duration;

/// A time that is too long to represent means forever.
pub fn duration(milliseconds: f64) -> Duration {
    Duration::try_from_secs_f64(milliseconds / 1e3).unwrap_or(Duration::MAX)
}

pub fn milliseconds(duration: Duration) -> f64 {
    match duration {
        Duration::MAX => f64::INFINITY,
        finite => finite.as_nanos() as f64 / 1e6,
    }
}

/// Ends a wait when its worker is terminated. `terminate()` alone interrupts only JavaScript code.
pub struct UntilTerminated<'env>(pub &'env Env);

impl UntilTerminated<'_> {
    pub fn or_after(&self, timeout: f64) -> Wait<'_> {
        cancel_overdue();
        Wait::timeout(duration(timeout)).through(self)
    }
}

impl Blocker for UntilTerminated<'_> {
    fn interrupted(&self) -> bool {
        cancel_overdue();
        let (env, mut value, mut equal) = (self.0.raw(), null_mut(), false);
        // Node-API cannot be asked about termination, but this harmless call fails once it has begun.
        // SAFETY: this is the environment's thread, inside one of its calls.
        unsafe {
            sys::napi_get_undefined(env, &mut value) != sys::Status::napi_ok
                || sys::napi_strict_equals(env, value, value, &mut equal) != sys::Status::napi_ok
        }
    }
}

#[napi]
fn set_deadlock_detection(delay: Option<f64>) {
    gate_core::set_deadlock_detection(delay.map(duration));
}

#[napi]
fn deadlock_detection() -> Option<f64> {
    gate_core::deadlock_detection().map(milliseconds)
}
