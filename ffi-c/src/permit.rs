//! Permits, of groups and of keys.

use crate::sanitizer::{self, Seat};
use crate::status::{call, call_without_sanitizer, gate_bool, gate_status};
use gate_core::{Permit, PermitId};
use std::ffi::c_void;

/// One seat in a gate, or one lock on a key, until gate_permit_release.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_permit_t {
    pub id: u64,
}

impl gate_permit_t {
    #[inline]
    pub(crate) fn issue(permit: Permit, seat: Seat) -> Self {
        let PermitId(id) = permit.into_id();
        seat.after_grant(id);
        Self { id }
    }
}

/// The end of an async request for a permit. The permit is yours if `status` is GATE_OK.
pub type gate_permit_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, permit: gate_permit_t)>;

/// Whether the permit has yet to be released. It cannot fail: a null, stale or forged one gives 0. As a
/// permit's id, what gate_run_seat or gate_write_seat gave is held until that run or write ends. A run
/// that is abandoned loses its seat at once.
#[unsafe(no_mangle)]
pub extern "C" fn gate_permit_is_held(permit: gate_permit_t) -> gate_bool {
    PermitId(permit.id).is_held().into()
}

/// Gives the seat or lock back, from any thread. A second release, through any copy of the permit,
/// gives GATE_INVALID_HANDLE and frees nothing.
#[unsafe(no_mangle)]
pub extern "C" fn gate_permit_release(permit: gate_permit_t) -> gate_status {
    #[cold]
    #[inline(never)]
    extern "C" fn under_sanitizer(permit: u64) -> gate_status {
        call(|| {
            sanitizer::before_release(permit);
            Ok(PermitId(permit).release()?)
        })
    }
    if sanitizer::is_on() {
        return under_sanitizer(permit.id);
    }
    call_without_sanitizer(|| Ok(PermitId(permit.id).release()?))
}
