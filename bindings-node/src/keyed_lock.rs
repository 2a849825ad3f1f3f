//! Keyed locks.

use crate::blocking::UntilTerminated;
use crate::gate::{Opened, Terms};
use crate::object::Object;
use crate::session::{Asked, call};
use crate::shared::Directory;
use gate_core::{Access, Key, KeyedLock, Permit};
use napi::Env;
use napi::bindgen_prelude::{BigInt, Either3};
use napi_derive::napi;

type JsKey = Either3<String, i64, BigInt>;

fn lock_on(key: JsKey, is_write: bool) -> (Key<'static>, Access) {
    let key = match key {
        Either3::A(text) => text.into(),
        Either3::B(integer) => integer.into(),
        Either3::C(integer) => integer.get_i128().0.into(),
    };
    match is_write {
        true => (key, Access::Write),
        false => (key, Access::Read),
    }
}

#[napi]
fn locks_open(env: Env, terms: Terms) -> napi::Result<Opened> {
    static SHARED: Directory<(KeyedLock, Opened)> = Directory::new();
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
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let permit = session.get::<KeyedLock>(locks)?.try_acquire(key, access)?;
        Ok(permit.map(|permit| session.put(Object::seat(permit))))
    })
}

#[napi]
fn key_block(
    env: Env,
    locks: u32,
    key: JsKey,
    is_write: bool,
    timeout: f64,
    is_scoped: bool,
) -> napi::Result<u32> {
    let (key, access) = lock_on(key, is_write);
    call(&env, |session| {
        let (locks, blocker) = (session.get::<KeyedLock>(locks)?, UntilTerminated(&env));
        let wait = blocker.or_after(timeout);
        let permit = match is_scoped {
            true => Object::Permit(locks.enter_owned(key, access, wait)?),
            false => Object::seat(locks.acquire_with(key, access, wait)?),
        };
        Ok(session.put(permit))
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
        let outer = session.get::<Permit>(outer)?.id();
        (session.get::<KeyedLock>(locks)?).check_reentry(key, access, outer)
    })
}
