//! Registries. Their members and callbacks stay in JavaScript, and the core keeps the membership.

use crate::finalization::{Due, Member, take_due};
use crate::object::{Handle, Object, Registry, Slot, internal};
use crate::session::call;
use napi::Env;
use napi_derive::napi;

#[napi]
fn registry_new(env: Env) -> napi::Result<Slot> {
    call(&env, |session| {
        Ok(session.put(Object::Registry(Registry::new())))
    })
}

#[napi]
fn registry_size(env: Env, registry: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Registry>(registry)?.len() as f64)
    })
}

/// Gives the membership id. `key` is the slot of a handle, or a number unique to an object.
#[napi]
fn registry_add(
    env: Env,
    registry: Slot,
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
    registry: Slot,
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
fn registry_report_death(env: Env, registry: Slot, id: f64) -> napi::Result<Vec<Due>> {
    call(&env, |session| {
        let reported = session.get::<Registry>(registry)?.report_death(id as u64);
        reported.map_err(internal)?;
        Ok(take_due())
    })
}

/// The membership ids, in order of joining.
#[napi]
fn registry_ids(env: Env, registry: Slot) -> napi::Result<Vec<f64>> {
    call(&env, |session| {
        let members = session.get::<Registry>(registry)?;
        let mut cursor = members.cursor();
        Ok(std::iter::from_fn(|| members.next(&mut cursor, |id, _| id as f64)).collect())
    })
}
