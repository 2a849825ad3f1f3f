//! Taking a seat in a group, or the lock on a key.
//!
//! Each call names its target by `slot`, `key` and `is_write`. The slot holds a group or a KeyedLock.
//! The other two are converted only for a KeyedLock, so that a group does not pay for them.

use crate::blocking::UntilTerminated;
use crate::deadlines::cancel_overdue;
use crate::key::JsKey;
use crate::nesting::{Lender, NestedSeat, borrow_or_acquire};
use crate::object::{Object, Slot, internal};
use crate::session::{Requested, Session, call};
use gate_core::host::Lockable;
use gate_core::{Access, KeyedLock, Result};
use napi::Env;
use napi::bindgen_prelude::{FromNapiValue, Unknown};
use napi_derive::napi;
use std::borrow::Cow;

#[inline]
fn target<'a>(
    session: &'a Session,
    slot: Slot,
    key: Unknown,
    is_write: Unknown,
) -> Result<Cow<'a, Lockable>> {
    if let Some(group) = session.find::<Lockable>(slot) {
        return Ok(Cow::Borrowed(group));
    }
    let locks = session.get::<KeyedLock>(slot)?.clone();
    let JsKey(key) = JsKey::from_unknown(key).map_err(internal)?;
    let access = match bool::from_unknown(is_write).map_err(internal)? {
        true => Access::Write,
        false => Access::Read,
    };
    Ok(Cow::Owned(Lockable::key(locks, key, access)))
}

#[inline]
pub fn seat_request(
    env: &Env,
    slot: Slot,
    key: Unknown,
    is_write: Unknown,
) -> napi::Result<Requested> {
    call(env, |session| {
        let lockable = target(session, slot, key, is_write)?;
        if let Some(permit) = lockable.acquire_fast() {
            return Ok(session.put(Object::seat(permit)).cast_signed());
        }
        let lockable = lockable.into_owned();
        session.request(env, async {
            lockable.acquire_async().await.map(Object::seat)
        })
    })
}

#[napi]
fn seat_try(env: Env, slot: Slot, key: Unknown, is_write: Unknown) -> napi::Result<Option<Slot>> {
    cancel_overdue();
    call(&env, |session| {
        let permit = target(session, slot, key, is_write)?.try_acquire()?;
        Ok(permit.map(|permit| session.put(Object::seat(permit))))
    })
}

/// The seat has no owner even if it is a scope's, since other tasks may run before that scope ends.
#[napi]
fn seat_block(
    env: Env,
    slot: Slot,
    key: Unknown,
    is_write: Unknown,
    timeout: f64,
) -> napi::Result<Slot> {
    call(&env, |session| {
        let lockable = target(session, slot, key, is_write)?;
        let permit = match lockable.acquire_fast() {
            Some(permit) => permit,
            None => lockable.acquire_with(UntilTerminated(&env).or_after(timeout))?,
        };
        Ok(session.put(Object::seat(permit)))
    })
}

const SEAT_IS_LENT: i32 = -1;

/// Returns the slot of a seat nested on that of `outer`, -1 if another child of `outer` has that
/// seat, or nothing if `outer` is in another gate or key.
#[napi]
fn seat_reenter(
    env: Env,
    slot: Slot,
    key: Unknown,
    is_write: Unknown,
    outer: Slot,
) -> napi::Result<Option<i32>> {
    call(&env, |session| {
        let lockable = target(session, slot, key, is_write)?;
        let Some(permit) = lockable.reenter(session.seat_id(outer)?)? else {
            return Ok(None);
        };
        let seat = match lockable.limit() {
            None => Some(Object::seat(permit)),
            Some(_) => (lender(session, outer)?.try_lend(permit)?).map(Object::NestedSeat),
        };
        let slot = seat.map(|seat| session.put(seat).cast_signed());
        Ok(Some(slot.unwrap_or(SEAT_IS_LENT)))
    })
}

/// The request of a caller inside the scopes `outers`, which have lent their seats to others.
#[napi]
fn seat_request_nested(
    env: Env,
    slot: Slot,
    key: Unknown,
    is_write: Unknown,
    outers: Vec<Slot>,
) -> napi::Result<Requested> {
    call(&env, |session| {
        let lockable = target(session, slot, key, is_write)?.into_owned();
        let lenders = outers.into_iter().map(|outer| lender(session, outer));
        let request = borrow_or_acquire(lockable, lenders.collect::<Result<_>>()?);
        session.request(&env, async { request.await.map(Object::NestedSeat) })
    })
}

fn lender(session: &mut Session, scope: Slot) -> Result<Lender> {
    session.replace(scope, |object| match object {
        Object::Permit(permit) => Object::NestedSeat(permit.into()),
        other => other,
    })?;
    session.get(scope).map(NestedSeat::lender)
}
