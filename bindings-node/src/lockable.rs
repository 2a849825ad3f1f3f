//! Taking a seat in a group, or the locks on keys.
//!
//! Each call names its target by `slot`, `detail` and `is_write`. If the slot holds a group, `detail` is
//! a weight or `undefined`. If it holds a KeyedLock, `detail` is a key or an array of keys. They are
//! converted only as needed, so that a plain group does not pay for them.

use crate::blocking::UntilTerminated;
use crate::deadlines::cancel_overdue;
use crate::key::Keys;
use crate::key_nesting::{KeyScope, NestedKeys, lock_for_children};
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
    detail: Unknown,
    is_write: Unknown,
) -> Result<Cow<'a, Lockable>> {
    if let Some(group) = session.find::<Lockable>(slot) {
        let Some(weight) = Option::<f64>::from_unknown(detail).map_err(internal)? else {
            return Ok(Cow::Borrowed(group));
        };
        return Ok(Cow::Owned(
            session.group(slot)?.weighted(weight as usize)?.into(),
        ));
    }
    let locks = session.get::<KeyedLock>(slot)?.clone();
    let access = access(bool::from_unknown(is_write).map_err(internal)?);
    Ok(Cow::Owned(match Keys::new(detail).map_err(internal)? {
        Keys::One(key) => Lockable::key(locks, key, access),
        Keys::Many(keys) => Lockable::keys(locks, keys, access),
    }))
}

fn access(is_write: bool) -> Access {
    match is_write {
        true => Access::Write,
        false => Access::Read,
    }
}

#[inline]
pub fn seat_request(
    env: &Env,
    slot: Slot,
    detail: Unknown,
    is_write: Unknown,
) -> napi::Result<Requested> {
    call(env, |session| {
        let lockable = target(session, slot, detail, is_write)?;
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
fn seat_try(
    env: Env,
    slot: Slot,
    detail: Unknown,
    is_write: Unknown,
) -> napi::Result<Option<Slot>> {
    cancel_overdue();
    call(&env, |session| {
        let permit = target(session, slot, detail, is_write)?.try_acquire()?;
        Ok(permit.map(|permit| session.put(Object::seat(permit))))
    })
}

/// The seat has no owner even if it is a scope's, since other tasks may run before that scope ends.
#[napi]
fn seat_block(
    env: Env,
    slot: Slot,
    detail: Unknown,
    is_write: Unknown,
    timeout: f64,
) -> napi::Result<Slot> {
    call(&env, |session| {
        let lockable = target(session, slot, detail, is_write)?;
        let permit = match lockable.acquire_fast() {
            Some(permit) => permit,
            None => lockable.acquire_with(UntilTerminated(&env).or_after(timeout))?,
        };
        Ok(session.put(Object::seat(permit)))
    })
}

const SEAT_IS_LENT: i32 = -1;

/// Returns the slot of a seat nested on that of `outer`, -1 if another child of `outer` has that
/// seat, or nothing if `outer` is in another gate.
#[napi]
fn seat_reenter(
    env: Env,
    slot: Slot,
    detail: Unknown,
    is_write: Unknown,
    outer: Slot,
) -> napi::Result<Option<i32>> {
    call(&env, |session| {
        let lockable = target(session, slot, detail, is_write)?;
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
    detail: Unknown,
    is_write: Unknown,
    outers: Vec<Slot>,
) -> napi::Result<Requested> {
    call(&env, |session| {
        let lockable = target(session, slot, detail, is_write)?.into_owned();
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

/// Prepares the request of a caller inside the scopes `outers`, which are listed innermost first.
/// Returns nothing if they hold none of the keys, and fails with Deadlock if it may not nest.
#[napi]
fn keys_nest(
    env: Env,
    slot: Slot,
    keys: Unknown,
    is_write: bool,
    outers: Vec<Slot>,
) -> napi::Result<Option<Slot>> {
    let (keys, access) = (Keys::new(keys)?.into_vec(), access(is_write));
    call(&env, |session| {
        let locks = session.get::<KeyedLock>(slot)?.clone();
        let ids = outers.iter().map(|&outer| session.seat_id(outer));
        let ids = ids.collect::<Result<Vec<_>>>()?;
        let mut to_borrow = Vec::new();
        for key in &keys {
            let lockable = Lockable::key(locks.clone(), key.clone(), access);
            for (&outer, &id) in outers.iter().zip(&ids) {
                if lockable.reenter(id)?.is_some() {
                    to_borrow.push(key_scope(session, outer, &locks)?.lend(key.clone(), access)?);
                    break;
                }
            }
        }
        if to_borrow.is_empty() {
            return Ok(None);
        }
        let nested = NestedKeys {
            locks,
            keys,
            access,
            outers: ids,
            to_borrow,
        };
        Ok(Some(session.put(Object::NestedKeys(Box::new(nested)))))
    })
}

/// The scope in this slot, made ready to have children.
fn key_scope<'a>(session: &'a mut Session, scope: Slot, locks: &KeyedLock) -> Result<&'a KeyScope> {
    if session.find::<Box<KeyScope>>(scope).is_none() {
        let children = lock_for_children(locks)?;
        session.replace(scope, |object| match object {
            Object::Permit(permit) => Object::KeyScope(Box::new(KeyScope::new(permit, children))),
            other => other,
        })?;
    }
    Ok(session.get::<Box<KeyScope>>(scope)?)
}

/// Makes the request that `keysNest` prepared, and frees that slot.
#[napi]
fn keys_request_nested(env: Env, nested: Slot) -> napi::Result<Requested> {
    call(&env, |session| {
        let nested = session.take::<Box<NestedKeys>>(nested)?;
        session.request(&env, async {
            nested.acquire_async().await.map(Object::KeyScope)
        })
    })
}

/// The blocking form of `keysRequestNested`.
#[napi]
fn keys_block_nested(env: Env, nested: Slot, timeout: f64) -> napi::Result<Slot> {
    call(&env, |session| {
        let nested = session.take::<Box<NestedKeys>>(nested)?;
        let scope = nested.acquire_with(&UntilTerminated(&env).or_after(timeout))?;
        Ok(session.put(Object::KeyScope(scope)))
    })
}
