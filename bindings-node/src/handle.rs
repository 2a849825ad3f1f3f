//! Handles. Their values and finalizers stay in JavaScript, and the core says which are due.

use crate::finalization::{Due, Pin, push_due, take_due};
use crate::object::{Handle, Lease, Object, Slot, internal};
use crate::session::call;
use gate_core::{Error, ErrorKind, Failures, Result, host};
use napi::Env;
use napi_derive::napi;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// Runs `work`, and gives the callbacks that it made due, in the order to call them.
fn due_after(work: impl FnOnce() -> Result<(), Failures>) -> Result<Vec<Due>> {
    work().map_err(internal)?;
    Ok(take_due())
}

#[napi]
fn handle_new(env: Env) -> napi::Result<Slot> {
    call(&env, |session| {
        Ok(session.put(Object::Handle(Handle::new(()))))
    })
}

#[napi]
fn handle_id(env: Env, handle: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Handle>(handle)?.id() as f64)
    })
}

#[napi]
fn handle_is_closed(env: Env, handle: Slot) -> napi::Result<bool> {
    call(&env, |session| session.get(handle).map(Handle::is_closed))
}

#[napi]
fn handle_on_finalize(env: Env, handle: Slot, finalizer: f64) -> napi::Result<()> {
    call(&env, |session| {
        (session.get::<Handle>(handle)?).on_finalize(move |()| push_due((None, finalizer)))
    })
}

#[napi]
fn handle_close(env: Env, handle: Slot) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let handle = session.get::<Handle>(handle)?;
        due_after(|| handle.close())
    })
}

/// Gives up JavaScript's reference, and frees the slot.
#[napi]
fn handle_release(env: Env, handle: Slot) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let handle = session.take::<Handle>(handle)?;
        due_after(|| handle.release())
    })
}

#[napi]
fn lease_begin(env: Env, handle: Slot) -> napi::Result<Slot> {
    call(&env, |session| {
        let lease = session.get::<Handle>(handle)?.lease_owned()?;
        Ok(session.put(Object::Lease(lease)))
    })
}

/// Frees the slot.
#[napi]
fn lease_end(env: Env, lease: Slot) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let lease = session.take::<Lease>(lease)?;
        due_after(|| Lease::release(lease))
    })
}

#[napi]
fn handle_pin(env: Env, handle: Slot) -> napi::Result<i64> {
    // Process-wide, so that a token taken to another worker is refused there.
    static NEXT_TOKEN: AtomicI64 = AtomicI64::new(1);
    call(&env, |session| {
        let pin = Pin(host::pin_owner(session.get::<Handle>(handle)?, ())?);
        let token = NEXT_TOKEN.fetch_add(1, Relaxed);
        session.pins.insert(token, pin);
        Ok(token)
    })
}

#[napi]
fn handle_unpin(env: Env, token: i64) -> napi::Result<()> {
    call(&env, |session| match session.pins.remove(&token) {
        Some(_) => Ok(()),
        None => Err(Error::new(
            ErrorKind::InvalidHandle,
            format_args!(
                "the pin {token} was redeemed already, or was not issued in this thread; unpin each \
                 token once, where it was pinned"
            ),
        )),
    })
}
