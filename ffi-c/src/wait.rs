//! The options of a blocking call, cancel tokens, and deadlock detection.

use crate::fault::{Fault, Result};
use crate::held_seats;
use crate::kinds;
use crate::pointer::{In, Options, Out};
use crate::sanitizer::{Clock, user_code};
use crate::status::{call, free, gate_bool, gate_status, produce};
use gate_core::host::Table;
use gate_core::{Blocker, CancelToken, PermitId, Wait};
use std::ffi::c_void;
use std::time::Duration;

/// A timeout that never runs out.
pub const GATE_FOREVER: u64 = u64::MAX;

/// Cancels blocking calls from another thread. It cannot be reset.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_cancel_token_t {
    pub id: u64,
}

/// Asked about every 50 ms while a call waits, on the waiting thread. Anything but 0 ends the call
/// with GATE_CANCELLED. The call keeps its place in the queue meanwhile.
pub type gate_interrupt = Option<extern "C" fn(context: *mut c_void) -> gate_bool>;

/// The options of one blocking call. Start from GATE_WAIT_OPTIONS_INIT, or pass NULL to wait forever.
///
/// Deadlock detection leaves alone a wait that has a timeout or a cancel token, since it can still
/// end. An interrupt callback does not turn it off.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_wait_options {
    pub size: usize,
    /// 0 only tries. The default is GATE_FOREVER.
    pub timeout_ns: u64,
    /// Null for none. A token that is already cancelled fails the call before it waits.
    pub cancel: gate_cancel_token_t,
    /// NULL for none.
    pub interrupt: gate_interrupt,
    /// Given to `interrupt`.
    pub context: *mut c_void,
}

// SAFETY: it starts with its size, and holds only integers and nullable pointers.
unsafe impl Options for gate_wait_options {
    const INIT: &str = "GATE_WAIT_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        timeout_ns: GATE_FOREVER,
        cancel: gate_cancel_token_t { id: 0 },
        interrupt: None,
        context: std::ptr::null_mut(),
    };
}

struct Caller<'a> {
    options: &'a gate_wait_options,
    has_declared_seats: bool,
}

impl Blocker for Caller<'_> {
    fn interrupted(&self) -> bool {
        let options = self.options;
        options
            .interrupt
            .is_some_and(|ask| user_code(|| ask(options.context)) != 0)
    }

    fn held_permits(&self) -> Vec<PermitId> {
        held_seats::load()
    }

    fn held_permits_may_change(&self) -> bool {
        self.has_declared_seats
    }
}

static TOKENS: Table<CancelToken> = Table::new(kinds::CANCEL_TOKEN);

#[inline]
pub(crate) fn duration(nanos: u64) -> Duration {
    match nanos {
        GATE_FOREVER => Duration::MAX,
        _ => Duration::from_nanos(nanos),
    }
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(GATE_FOREVER)
}

/// Runs a blocking call of the core with the caller's wait options.
#[inline]
pub(crate) fn waiting<T, E: Into<Fault>>(
    options: In<gate_wait_options>,
    block: impl FnOnce(Wait<'_>) -> std::result::Result<T, E>,
) -> Result<T> {
    let options = options.read()?;
    let (token, caller);
    let mut wait = Wait::timeout(duration(options.timeout_ns));
    if options.cancel.id != 0 {
        token = TOKENS.get(options.cancel.id)?;
        wait = wait.cancel_on(&token);
    }
    let has_declared_seats = held_seats::are_declared();
    if options.interrupt.is_some() || has_declared_seats {
        caller = Caller {
            options: &options,
            has_declared_seats,
        };
        wait = wait.through(&caller);
    }
    block(wait).map_err(Into::into)
}

/// A ready-made gate_interrupt, whose context is NULL or points to an `int32_t`. It ends the wait once
/// that is not 0. A signal handler may set it, or another thread with an atomic store.
#[unsafe(no_mangle)]
pub extern "C" fn gate_interrupt_on_flag(flag: Out<c_void>) -> gate_bool {
    flag.is_raised().into()
}

/// Makes a token that is not cancelled.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cancel_token_new(out: Out<gate_cancel_token_t>) -> gate_status {
    produce(out, || {
        let id = TOKENS.insert(CancelToken::new())?;
        Ok(gate_cancel_token_t { id })
    })
}

/// Ends every wait that uses the token, now or later, with GATE_CANCELLED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cancel_token_cancel(token: gate_cancel_token_t) -> gate_status {
    call(|| {
        Clock::STOPS.release();
        TOKENS.get(token.id)?.cancel();
        Ok(())
    })
}

/// Frees the token. Waits that use it go on.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cancel_token_free(token: gate_cancel_token_t) -> gate_status {
    free(&TOKENS, token.id)
}

/// Sets how long a thread waits before it looks for a deadlock: 1 s by default, and GATE_FOREVER for
/// never. It applies to the whole process, and to waits that start later. When threads wait on each
/// other in a cycle, one gets GATE_DEADLOCK and the rest go on.
#[unsafe(no_mangle)]
pub extern "C" fn gate_set_deadlock_detection(delay_ns: u64) {
    gate_core::set_deadlock_detection((delay_ns != GATE_FOREVER).then(|| duration(delay_ns)));
}

/// The setting of gate_set_deadlock_detection.
#[unsafe(no_mangle)]
pub extern "C" fn gate_deadlock_detection() -> u64 {
    gate_core::deadlock_detection().map_or(GATE_FOREVER, nanos)
}
