//! Keyed locks.

use crate::blocking::UntilTerminated;
use crate::deadlines::cancel_overdue;
use crate::gate::{Opened, Terms};
use crate::object::Object;
use crate::session::{Asked, call};
use crate::shared::Directory;
use gate_core::{Access, Key, KeyedLock};
use napi::bindgen_prelude::FromNapiValue;
use napi::{Env, check_status, sys};
use napi_derive::napi;

/// A string, a safe integer, or a bigint of up to 128 bits.
struct JsKey(Key<'static>);

impl FromNapiValue for JsKey {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> napi::Result<Self> {
        let (mut kind, mut sign, mut count, mut words) = (0, 0, 2, [0; 2]);
        // SAFETY: the caller vouches for `env` and `value`, and `words` has room for `count`.
        unsafe {
            check_status!(sys::napi_typeof(env, value, &mut kind))?;
            match kind {
                sys::ValueType::napi_string => {
                    return Ok(Self(String::from_napi_value(env, value)?.into()));
                }
                sys::ValueType::napi_number => {
                    return Ok(Self(i64::from_napi_value(env, value)?.into()));
                }
                _ => check_status!(sys::napi_get_value_bigint_words(
                    env,
                    value,
                    &mut sign,
                    &mut count,
                    words.as_mut_ptr()
                ))?,
            }
        }
        let magnitude = i128::from(words[1]) << 64 | i128::from(words[0]);
        Ok(Self(match sign {
            0 => magnitude.into(),
            _ => magnitude.wrapping_neg().into(),
        }))
    }
}

fn lock_on(JsKey(key): JsKey, is_write: bool) -> (Key<'static>, Access) {
    match is_write {
        true => (key, Access::Write),
        false => (key, Access::Read),
    }
}

static SHARED: Directory<(KeyedLock, Opened)> = Directory::new();

#[napi]
fn locks_forget(name: String) -> bool {
    SHARED.forget(&name)
}

#[napi]
fn locks_open(env: Env, terms: Terms) -> napi::Result<Opened> {
    call(&env, |session| {
        let put = |locks| session.put(Object::KeyedLock(locks));
        terms.open("KeyedLock", &SHARED, KeyedLock::with_options, put)
    })
}

#[napi]
fn locks_size(env: Env, locks: u32) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<KeyedLock>(locks)?.len() as f64)
    })
}

#[napi]
fn key_ask(env: Env, locks: u32, key: JsKey, is_write: bool) -> napi::Result<Asked> {
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let locks = session.get::<KeyedLock>(locks)?.clone();
        session.ask(&env, async move {
            locks.acquire_async(key, access).await.map(Object::seat)
        })
    })
}

#[napi]
fn key_try(env: Env, locks: u32, key: JsKey, is_write: bool) -> napi::Result<Option<u32>> {
    cancel_overdue();
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let permit = session.get::<KeyedLock>(locks)?.try_acquire(key, access)?;
        Ok(permit.map(|permit| session.put(Object::seat(permit))))
    })
}

#[napi]
fn key_block(env: Env, locks: u32, key: JsKey, is_write: bool, timeout: f64) -> napi::Result<u32> {
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let (locks, blocker) = (session.get::<KeyedLock>(locks)?, UntilTerminated(&env));
        let permit = locks.acquire_with(key, access, blocker.or_after(timeout))?;
        Ok(session.put(Object::seat(permit)))
    })
}

#[napi]
fn key_check_reentry(
    env: Env,
    locks: u32,
    key: JsKey,
    is_write: bool,
    outer: u32,
) -> napi::Result<()> {
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let outer = session.seat_id(outer)?;
        (session.get::<KeyedLock>(locks)?).check_reentry(key, access, outer)
    })
}
