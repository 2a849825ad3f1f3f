//! Handles, their finalizers, pins and weak references.

use crate::context::{Owned, gate_destructor};
use crate::fault::{CallbackError, Result};
use crate::kinds;
use crate::lease::{LEASES, Stored, gate_lease_t, gate_view};
use crate::pointer::{Out, missing};
use crate::sanitizer::{self, Clock, before_cleanup, observe_stop};
use crate::status::{call, free, gate_bool, gate_status, produce};
use gate_core::host::{Table, inspect_handle};
use gate_core::{Handle, OwnedLease, WeakHandle};
use std::ffi::c_void;

/// A strong reference to a value that is cleaned up exactly once, and never while in use.
///
/// The handle is closed by gate_handle_close, or by losing its last strong reference; a lease or a
/// pin counts as one. It is finalized once it is closed and its last lease has ended, by the call
/// that got there last: its finalizers run, newest first, then the value's destructor, then its
/// registries' callbacks.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_handle_t {
    pub id: u64,
}

/// A reference that does not keep a handle open.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_weak_t {
    pub id: u64,
}

/// A finalizer, or one visit of a broadcast. It returns 0, or a code of your own for a failure.
pub type gate_value_callback =
    Option<extern "C" fn(context: *mut c_void, value: *mut c_void) -> i32>;

pub(crate) static HANDLES: Table<Handle<Owned>> = Table::new(kinds::HANDLE);
static WEAKS: Table<WeakHandle<Owned>> = Table::new(kinds::WEAK);

impl gate_handle_t {
    pub(crate) fn issue(handle: Handle<Owned>) -> Result<Self> {
        let id = HANDLES.insert(handle)?;
        Ok(Self { id })
    }

    /// The value in the form that tools store.
    pub(crate) fn lease(self) -> Result<Stored> {
        let stored = HANDLES.get(self.id)?.lease_owned()?;
        Clock::published(stored.get()).release();
        Ok(stored)
    }

    /// Releases the clock that `clock_of` picks for the value, if there still is one.
    #[inline]
    pub(crate) fn release_clock(self, clock_of: fn(*mut c_void) -> Clock) {
        if let Some(value) = self.value_for_sanitizer() {
            clock_of(value).release();
        }
    }

    /// The value, even of a closed handle. `None` if it is finalized or the sanitizer is off.
    #[inline]
    pub(crate) fn value_for_sanitizer(self) -> Option<*mut c_void> {
        let handle = sanitizer::is_on().then(|| HANDLES.get(self.id))?.ok()?;
        inspect_handle(&handle, |value| Err(value.get()), |_| Ok(())).err()
    }

    /// Takes over a reference that a callback has made.
    pub(crate) fn into_lease(self) -> Result<Stored> {
        let lease = self.lease();
        HANDLES.remove(self.id)?;
        lease
    }
}

/// Makes a handle that owns `value`, which may be NULL. `destroy` frees it after the finalizers.
///
/// A forked child skips the finalizers that its parent registered, but does call `destroy`. So free
/// memory there, and release what the processes share in a finalizer. If another thread had a lease
/// at the fork, the child can use and close the handle but does not finalize it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_new(
    value: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_handle_t>,
) -> gate_status {
    // The value's cleanup is ordered for the sanitizer in its destructor, and registries' callbacks
    // rely on that. So there always is one.
    extern "C" fn free_nothing(_: *mut c_void) {}
    let value = Owned::new(value, destroy.or(Some(free_nothing)));
    produce(out, || gate_handle_t::issue(Handle::new(value)))
}

/// Makes another strong reference, to be freed on its own.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_clone(handle: gate_handle_t, out: Out<gate_handle_t>) -> gate_status {
    produce(out, || {
        gate_handle_t::issue(HANDLES.get(handle.id)?.clone())
    })
}

/// Gives up this reference. If that finalizes the handle and a finalizer fails, the result is
/// GATE_CALLBACK_FAILED, and the reference is gone all the same.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_free(handle: gate_handle_t) -> gate_status {
    call(|| {
        handle.release_clock(Clock::used);
        Ok(HANDLES.remove(handle.id)?.map_or(Ok(()), Handle::release)?)
    })
}

/// Closes the handle, and finalizes it unless a lease is out. It never waits, and does nothing the
/// second time. Gives GATE_CALLBACK_FAILED if a finalizer failed. The reference must still be freed.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_close(handle: gate_handle_t) -> gate_status {
    call(|| {
        handle.release_clock(Clock::used);
        Clock::STOPS.release();
        Ok(HANDLES.get(handle.id)?.close()?)
    })
}

/// Whether the handle is closed. It may still have leases out.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_is_closed(handle: gate_handle_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || {
        Ok(observe_stop(HANDLES.get(handle.id)?.is_closed()).into())
    })
}

/// A number that all references to this handle share, and that no other handle ever has.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_id(handle: gate_handle_t, out: Out<u64>) -> gate_status {
    produce(out, || Ok(HANDLES.get(handle.id)?.id()))
}

/// Adds a finalizer, which runs before those added earlier. Gives GATE_CLOSED if the handle is.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_on_finalize(
    handle: gate_handle_t,
    finalizer: gate_value_callback,
    context: *mut c_void,
    destroy: gate_destructor,
) -> gate_status {
    let context = Owned::new(context, destroy);
    call(|| {
        let finalizer = finalizer.ok_or_else(|| missing("the finalizer"))?;
        Ok(HANDLES.get(handle.id)?.on_finalize(move |value| {
            before_cleanup(value.get());
            let code = context.with_pointer(|context| finalizer(context, value.get()));
            CallbackError::check("a finalizer", code)
        })?)
    })
}

/// Gives the value under a new lease, or GATE_CLOSED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_lease(handle: gate_handle_t, out: Out<gate_view>) -> gate_status {
    produce(out, || {
        gate_view::issue(HANDLES.get(handle.id)?.lease_owned()?.into())
    })
}

/// Makes a strong reference in the form of a token, never 0, to pass as a `void *` of user data
/// through `uintptr_t`. Gives GATE_CLOSED if the handle is.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_pin(handle: gate_handle_t, token: Out<u64>) -> gate_status {
    produce(token, || {
        handle.release_clock(Clock::published);
        Ok(HANDLES.get(handle.id)?.pin()?)
    })
}

/// Turns a token into a reference to free. A second time gives GATE_INVALID_HANDLE. After any other
/// failure the token is still good.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_unpin(token: u64, out: Out<gate_handle_t>) -> gate_status {
    produce(out, || {
        let slot = HANDLES.reserve()?;
        let id = slot.fill(Handle::unpin(token)?);
        let handle = gate_handle_t { id };
        if let Some(value) = handle.value_for_sanitizer() {
            Clock::published(value).acquire();
        }
        Ok(handle)
    })
}

/// Makes a weak reference.
#[unsafe(no_mangle)]
pub extern "C" fn gate_handle_weak(handle: gate_handle_t, out: Out<gate_weak_t>) -> gate_status {
    produce(out, || {
        let id = WEAKS.insert(HANDLES.get(handle.id)?.weak())?;
        Ok(gate_weak_t { id })
    })
}

/// Gives a strong reference to free, or a null one once the handle is closed.
#[unsafe(no_mangle)]
pub extern "C" fn gate_weak_upgrade(weak: gate_weak_t, out: Out<gate_handle_t>) -> gate_status {
    produce(out, || {
        let handle = WEAKS.get(weak.id)?.upgrade();
        handle.map_or(Ok(gate_handle_t::default()), gate_handle_t::issue)
    })
}

/// Frees a weak reference.
#[unsafe(no_mangle)]
pub extern "C" fn gate_weak_free(weak: gate_weak_t) -> gate_status {
    free(&WEAKS, weak.id)
}

/// Gives a new strong reference to the handle that owns the leased value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_lease_handle(lease: gate_lease_t, out: Out<gate_handle_t>) -> gate_status {
    produce(out, || {
        let lease = LEASES.get(lease.id)?;
        gate_handle_t::issue(OwnedLease::handle(&lease).clone())
    })
}
