//! Handles and registries. Values and callbacks stay in JavaScript; the core says which are due.

use crate::object::Object;
use crate::session::call;
use gate_core::host::{self, Members};
use gate_core::{BoxError, Error, ErrorKind, Failures, OwnedLease, Result};
use napi::Env;
use napi_derive::napi;
use std::cell::RefCell;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

type Handle = gate_core::Handle<()>;
pub type Lease = OwnedLease<()>;
pub type Registry = Members<Member>;

/// The number of a registry and a membership id, or no registry and the number of a finalizer.
type Due = (Option<f64>, f64);

thread_local! {
    /// Handles and registries are not shared, so this is the thread of the call that set them off.
    static DUE: RefCell<Vec<Due>> = const { RefCell::new(Vec::new()) };
}

fn note_due(due: Due) {
    // If the thread is ending, nothing could run it.
    let _ = DUE.try_with(|all| all.borrow_mut().push(due));
}

pub fn take_due() -> Vec<Due> {
    DUE.take()
}

/// Runs `work`, and gives the callbacks that it made due, in the order to call them.
fn due_after(work: impl FnOnce() -> Result<(), Failures>) -> Result<Vec<Due>> {
    work().map_err(crate::object::internal)?;
    Ok(take_due())
}

#[napi]
fn handle_new(env: Env) -> napi::Result<u32> {
    call(&env, |session| {
        Ok(session.put(Object::Handle(Handle::new(()))))
    })
}

#[napi]
fn handle_id(env: Env, handle: u32) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Handle>(handle)?.id() as f64)
    })
}

#[napi]
fn handle_is_closed(env: Env, handle: u32) -> napi::Result<bool> {
    call(&env, |session| session.get(handle).map(Handle::is_closed))
}

#[napi]
fn handle_on_finalize(env: Env, handle: u32, finalizer: f64) -> napi::Result<()> {
    call(&env, |session| {
        (session.get::<Handle>(handle)?).on_finalize(move |()| note_due((None, finalizer)))
    })
}

#[napi]
fn handle_close(env: Env, handle: u32) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let handle = session.get::<Handle>(handle)?;
        due_after(|| handle.close())
    })
}

/// Gives up JavaScript's reference, and frees the slot.
#[napi]
fn handle_release(env: Env, handle: u32) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let handle = session.take::<Handle>(handle)?;
        due_after(|| handle.release())
    })
}

#[napi]
fn lease_begin(env: Env, handle: u32) -> napi::Result<u32> {
    call(&env, |session| {
        let lease = session.get::<Handle>(handle)?.lease_owned()?;
        Ok(session.put(Object::Lease(lease)))
    })
}

/// Frees the slot.
#[napi]
fn lease_end(env: Env, lease: u32) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let lease = session.take::<Lease>(lease)?;
        due_after(|| Lease::release(lease))
    })
}

/// One of the core's tokens, which are too wide for a JavaScript number.
pub struct Pin(u64);

impl Drop for Pin {
    fn drop(&mut self) {
        // This is the only copy of the token, so it cannot have been redeemed.
        let _ = host::unpin_owner::<()>(self.0);
    }
}

#[napi]
fn handle_pin(env: Env, handle: u32) -> napi::Result<i64> {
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

pub struct Member {
    /// Not the slot, which another registry may have by the time a handle's last lease ends.
    registry_number: f64,
}

impl host::Member for Member {
    fn finalize(self, id: u64) -> Result<(), BoxError> {
        note_due((Some(self.registry_number), id as f64));
        Ok(())
    }
}

#[napi]
fn registry_new(env: Env) -> napi::Result<u32> {
    call(&env, |session| {
        Ok(session.put(Object::Registry(Registry::new())))
    })
}

#[napi]
fn registry_size(env: Env, registry: u32) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Registry>(registry)?.len() as f64)
    })
}

/// Gives the membership id. `key` is the slot of a handle, or a number unique to an object.
#[napi]
fn registry_add(
    env: Env,
    registry: u32,
    registry_number: f64,
    is_handle: bool,
    key: f64,
) -> napi::Result<f64> {
    call(&env, |session| {
        let members = session.get::<Registry>(registry)?;
        let member = Member { registry_number };
        let joined = match is_handle {
            true => members.add_handle(session.get::<Handle>(key as u32)?, member)?,
            false => members.add_object(key as u64, member),
        };
        Ok(joined.id as f64)
    })
}

/// Gives the membership id of a member, and with `remove` ends that membership.
#[napi]
fn registry_find(
    env: Env,
    registry: u32,
    is_handle: bool,
    key: f64,
    remove: bool,
) -> napi::Result<Option<f64>> {
    call(&env, |session| {
        let members = session.get::<Registry>(registry)?;
        let handle = is_handle.then(|| session.get::<Handle>(key as u32));
        let handle = handle.transpose()?;
        let id = match handle {
            Some(handle) => members.find_handle(handle),
            None => members.find_object(key as u64),
        };
        match (remove, handle) {
            (false, _) => None,
            (true, Some(handle)) => members.remove_handle(handle),
            (true, None) => members.remove_object(key as u64),
        };
        Ok(id.map(|id| id as f64))
    })
}

#[napi]
fn registry_report_death(env: Env, registry: u32, id: f64) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let reported = session.get::<Registry>(registry)?.report_death(id as u64);
        reported.map_err(crate::object::internal)?;
        Ok(take_due())
    })
}

/// The membership ids, in order of joining.
#[napi]
fn registry_ids(env: Env, registry: u32) -> napi::Result<Vec<f64>> {
    call(&env, |session| {
        let members = session.get::<Registry>(registry)?;
        let mut cursor = members.cursor();
        Ok(std::iter::from_fn(|| members.next(&mut cursor, |id, _| id as f64)).collect())
    })
}
