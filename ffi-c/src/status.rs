//! The boundary: failures and panics become a status and this thread's last error.

use crate::fault::{Fault, Result};
use crate::pointer::Out;
use crate::sanitizer::{Clock, library_code};
use gate_core::host::Table;
use gate_core::{Error, ErrorCode, ErrorKind};
use std::cell::{Cell, RefCell};
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// GATE_OK, or why a call failed. The numbers never change.
pub type gate_status = i32;

/// 0 or 1.
pub type gate_bool = i32;

/// The call succeeded.
pub const GATE_OK: gate_status = 0;
/// The wait ran out of time, or a try would have had to wait.
pub const GATE_TIMEOUT: gate_status = 1;
/// The wait was cancelled or interrupted.
pub const GATE_CANCELLED: gate_status = 2;
/// The gate or handle is closed.
pub const GATE_CLOSED: gate_status = 3;
/// The wait could never end.
pub const GATE_DEADLOCK: gate_status = 4;
/// The property is frozen.
pub const GATE_FROZEN: gate_status = 5;
/// The object is still held from before this process was forked. See gate_reset_after_fork.
pub const GATE_FORKED: gate_status = 6;
/// An argument is NULL, out of range, not UTF-8, or conflicts with an earlier one.
pub const GATE_INVALID_ARGUMENT: gate_status = 7;
/// A handle is null, stale, forged or of the wrong kind.
pub const GATE_INVALID_HANDLE: gate_status = 8;
/// One of the GATE_MAX_* limits was reached, or a sum overflowed.
pub const GATE_LIMIT_EXCEEDED: gate_status = 9;
/// A fault in libgate itself.
pub const GATE_INTERNAL: gate_status = 10;
/// A callback of yours returned a code other than 0. See gate_last_callback_code.
pub const GATE_CALLBACK_FAILED: gate_status = 11;
/// The group has as many waiters as its `max_waiting` allows.
pub const GATE_FULL: gate_status = 12;

impl Fault {
    /// Makes this the thread's last error.
    #[cold]
    #[inline(never)]
    pub fn report(self) -> gate_status {
        let (status, code, message) = match &self {
            Self::Core(error) => (status_of(error), 0, error.message()),
            Self::Callback { code, message } => (GATE_CALLBACK_FAILED, *code, &**message),
        };
        Clock::STOPS.acquire();
        LAST_CODE.set(code);
        let message = message.replace('\0', "\\0");
        if LAST_ERROR
            .try_with(|last| last.replace(format!("{message}\0")))
            .is_err()
        {
            let cut = (0..FALLBACK_BYTES)
                .rfind(|&end| message.is_char_boundary(end))
                .unwrap_or(0);
            FALLBACK_ERROR.with_borrow_mut(|buffer| {
                buffer.fill(0);
                buffer[..cut].copy_from_slice(&message.as_bytes()[..cut]);
            });
        }
        status
    }
}

fn status_of(error: &Error) -> gate_status {
    match error.kind() {
        _ if error.code() == ErrorCode::Full => GATE_FULL,
        ErrorKind::Timeout => GATE_TIMEOUT,
        ErrorKind::Cancelled => GATE_CANCELLED,
        ErrorKind::Closed => GATE_CLOSED,
        ErrorKind::Deadlock => GATE_DEADLOCK,
        ErrorKind::Frozen => GATE_FROZEN,
        ErrorKind::Forked => GATE_FORKED,
        ErrorKind::InvalidArgument => GATE_INVALID_ARGUMENT,
        ErrorKind::InvalidHandle => GATE_INVALID_HANDLE,
        ErrorKind::LimitExceeded => GATE_LIMIT_EXCEEDED,
        ErrorKind::Internal => GATE_INTERNAL,
    }
}

const FALLBACK_BYTES: usize = 256;

thread_local! {
    /// Empty, or ends in its only NUL.
    static LAST_ERROR: RefCell<String> = const { RefCell::new(String::new()) };
    /// The start of the message, once the thread's exit has destroyed `LAST_ERROR`.
    static FALLBACK_ERROR: RefCell<[u8; FALLBACK_BYTES]> = const { RefCell::new([0; FALLBACK_BYTES]) };
    static LAST_CODE: Cell<i32> = const { Cell::new(0) };
}

/// Turns a panic into a failure.
#[inline]
pub(crate) fn guarded<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| Err(Fault::from_panic(panic)))
}

/// Runs an entry point. The error is recorded only after all that `body` owns has been dropped,
/// since a destructor may call back in and fail too.
#[inline]
pub(crate) fn call(body: impl FnOnce() -> Result) -> gate_status {
    library_code(|| call_without_sanitizer(body))
}

/// [`call`] for a hot path that has already seen that the sanitizer is off.
#[inline]
pub(crate) fn call_without_sanitizer(body: impl FnOnce() -> Result) -> gate_status {
    guarded(body).map_or_else(Fault::report, |()| GATE_OK)
}

/// Runs an entry point that has one output, which is checked first and written only on success.
#[inline]
pub(crate) fn produce<T>(out: Out<T>, body: impl FnOnce() -> Result<T>) -> gate_status {
    call(move || {
        out.require()?;
        out.put(body()?);
        Ok(())
    })
}

/// Runs an entry point that only gives up a handle.
pub(crate) fn free<T, const NOTES: usize>(table: &Table<T, NOTES>, id: u64) -> gate_status {
    Clock::DISCARDS.release();
    call(|| Ok(table.remove(id).map(drop)?))
}

/// `read` is given the message with at least one final NUL.
fn with_last_error<R>(read: impl Fn(&str) -> R) -> R {
    let stored = LAST_ERROR.try_with(|last| match last.borrow().as_str() {
        "" => read("\0"),
        message => read(message),
    });
    stored.unwrap_or_else(|_| {
        FALLBACK_ERROR.with_borrow(|buffer| read(str::from_utf8(buffer).unwrap_or("\0")))
    })
}

/// This thread's last failure in words, or "" if it has had none. Never NULL. The text is UTF-8, and
/// lasts until the next failure on this thread. Do not free it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_last_error() -> *const c_char {
    with_last_error(|message| message.as_ptr().cast())
}

/// Copies as many whole characters of gate_last_error as fit into `buffer`, and a NUL. Returns the
/// full length in bytes, less the NUL. `buffer` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_last_error_copy(buffer: Out<c_char>, capacity: usize) -> usize {
    with_last_error(|message| {
        let text = message.trim_end_matches('\0');
        buffer.put_text(text, capacity);
        text.len()
    })
}

/// If this thread's last failure was GATE_CALLBACK_FAILED, what the first callback to fail returned.
/// Otherwise 0.
#[unsafe(no_mangle)]
pub extern "C" fn gate_last_callback_code() -> i32 {
    LAST_CODE.get()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_of_its_own_and_a_c_string() {
        assert_eq!(call(|| panic!("broken\0{}", 7)), GATE_INTERNAL);
        assert_eq!(
            with_last_error(str::to_owned),
            "a fault in libgate: broken\\07; please report it\0"
        );
    }
}
