//! Where one thread sleeps during one wait. It shares nothing, so a fork cannot break another's.

use crate::sync::{Condvar, Mutex};
use crate::sys::{self, NEVER};
use std::sync::PoisonError;
use std::time::Duration;

/// Nanoseconds for which a thread that lost the race for a seat stays parked. Without this, every
/// leaver of a busy gate would pay to wake it.
pub const BACKOFF: u64 = 400_000;

#[derive(Default)]
pub struct Parker {
    unparked: Mutex<bool>,
    signal: Condvar,
}

impl Parker {
    /// Sleeps until `unpark` or `alarm`, and may wake spuriously. An `unpark` that came first is not lost.
    pub fn park_until(&self, alarm: u64) {
        let mut unparked = self.unparked.lock().unwrap_or_else(PoisonError::into_inner);
        let left = alarm.saturating_sub(sys::now());
        // loom fires no timeout, so there a backoff is over at once.
        let is_due = left == 0 || (cfg!(gate_loom) && left <= BACKOFF);
        if !*unparked && !is_due {
            unparked = if alarm == NEVER {
                self.signal
                    .wait(unparked)
                    .unwrap_or_else(PoisonError::into_inner)
            } else {
                let woken = self
                    .signal
                    .wait_timeout(unparked, Duration::from_nanos(left));
                woken.unwrap_or_else(PoisonError::into_inner).0
            };
        }
        *unparked = false;
    }

    pub fn unpark(&self) {
        *self.unparked.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.signal.notify_one();
    }
}
