//! Once and OnceMap. JavaScript runs the factory, between a begin and a commit.

use crate::blocking::UntilTerminated;
use crate::object::{Object, wrong_slot};
use crate::session::{Asked, call};
use crate::shared::{Directory, Found, check_agrees};
use crate::value::{Packed, Value};
use gate_core::{OnceOptions, Ref};
use napi::Env;
use napi_derive::napi;
use std::borrow::Borrow;
use std::cell::RefCell;
use std::convert::Infallible;

type Stored = Value<Token>;
pub type Once = gate_core::Once<Stored, Stored>;
pub type OnceMap = gate_core::OnceMap<Token, Stored, Stored>;
pub type Begin = gate_core::Begin<Stored, Stored>;
pub type Override = gate_core::Override<Stored, Stored>;

thread_local! {
    /// Only an unshared object holds tokens, so they are dropped on the thread that made them.
    static FORGOTTEN: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// Stands for a JavaScript value or key, which may be let go once this is dropped.
pub struct Token(f64);

impl From<f64> for Token {
    fn from(number: f64) -> Self {
        Self(number)
    }
}

impl Borrow<f64> for Token {
    fn borrow(&self) -> &f64 {
        &self.0
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        // If the thread is ending, so is its heap.
        let _ = FORGOTTEN.try_with(|tokens| tokens.borrow_mut().push(self.0));
    }
}

#[napi]
pub fn take_forgotten() -> Vec<f64> {
    FORGOTTEN.take()
}

fn options(name: Option<&str>, cache_errors: Option<bool>) -> OnceOptions<'_> {
    let options = OnceOptions::new().name(name);
    options.cache_errors(cache_errors == Some(true))
}

#[napi]
fn once_new(env: Env, name: Option<String>, cache_errors: Option<bool>) -> napi::Result<u32> {
    call(&env, |session| {
        let once = Once::with_options(options(name.as_deref(), cache_errors))?;
        Ok(session.put(Object::Once(once)))
    })
}

static SHARED: Directory<(Once, bool)> = Directory::new();

#[napi]
fn once_forget(name: String) -> bool {
    SHARED.forget(&name)
}

#[napi]
fn once_shared(env: Env, name: String, cache_errors: Option<bool>) -> napi::Result<Found> {
    call(&env, |session| {
        let ((once, has), identity) = SHARED.find_or_make(&name, || {
            let once = Once::with_options(options(Some(&name), cache_errors))?;
            Ok((once, cache_errors == Some(true)))
        })?;
        check_agrees(("Once", &name), "cacheErrors", has, cache_errors)?;
        let slot = session.put(Object::Once(once));
        Ok(Found { slot, identity })
    })
}

#[napi]
fn once_peek(env: &Env, once: u32) -> napi::Result<Option<Packed<'_>>> {
    let value: Option<Ref<Stored>> = call(env, |session| Ok(session.get::<Once>(once)?.peek()))?;
    value.map(|value| value.pack(env)).transpose()
}

#[napi]
fn once_is_set(env: Env, once: u32) -> napi::Result<bool> {
    call(&env, |session| Ok(session.get::<Once>(once)?.is_set()))
}

#[napi]
fn once_set(env: Env, once: u32, value: Packed) -> napi::Result<bool> {
    call(&env, |session| {
        Ok(session.get::<Once>(once)?.set(value.into()))
    })
}

#[napi]
fn once_reset(env: Env, once: u32) -> napi::Result<()> {
    call(&env, |session| session.get(once).map(Once::reset))
}

#[napi]
fn once_override(env: Env, once: u32, value: Packed) -> napi::Result<u32> {
    call(&env, |session| {
        let standing_in = session.get::<Once>(once)?.override_with(value.into());
        Ok(session.put(Object::Override(standing_in)))
    })
}

fn begun(begin: Begin) -> Object {
    if let Begin::Run(run) = &begin {
        run.bind_to_thread();
    }
    Object::Begin(begin)
}

#[napi]
fn once_ask(env: Env, once: u32) -> napi::Result<Asked> {
    call(&env, |session| {
        let once = session.get::<Once>(once)?.clone();
        session.ask(&env, async move { once.begin_async().await.map(begun) })
    })
}

#[napi]
fn once_block(env: Env, once: u32, timeout: f64) -> napi::Result<u32> {
    call(&env, |session| {
        let once = session.get::<Once>(once)?;
        let begin = once.begin_detached(UntilTerminated(&env).or_after(timeout))?;
        Ok(session.put(begun(begin)))
    })
}

#[napi]
fn once_check_reentry(env: Env, once: u32, outer: u32) -> napi::Result<()> {
    call(&env, |session| match session.get(outer)? {
        Begin::Run(run) => session.get::<Once>(once)?.check_reentry(run.id()),
        _ => Err(wrong_slot(outer)),
    })
}

/// Whether a begin found an error, and the value or error. Nothing if it is the caller's to run.
#[napi]
fn begin_result(env: &Env, begin: u32) -> napi::Result<Option<(bool, Packed<'_>)>> {
    let result = call(env, |session| {
        Ok(match session.get(begin)? {
            Begin::Ready(value) => Some((false, value.clone())),
            Begin::Failed(error) => Some((true, error.clone())),
            Begin::Run(_) => None,
        })
    })?;
    let pack = |(failed, stored): (bool, std::sync::Arc<Stored>)| Ok((failed, stored.pack(env)?));
    result.map(pack).transpose()
}

/// Ends a run, and gives the slot of the result that its caller is to have.
#[napi]
fn run_finish(env: Env, begin: u32, failed: bool, made: Packed) -> napi::Result<u32> {
    call(&env, |session| {
        let Begin::Run(run) = session.take(begin)? else {
            return Err(wrong_slot(begin));
        };
        Ok(session.put(Object::Begin(match failed {
            true => Begin::Failed(run.fail(made.into())),
            false => Begin::Ready(run.commit(made.into())),
        })))
    })
}

#[napi]
fn map_new(env: Env, name: Option<String>, cache_errors: Option<bool>) -> napi::Result<u32> {
    call(&env, |session| {
        let map = OnceMap::with_options(options(name.as_deref(), cache_errors))?;
        Ok(session.put(Object::OnceMap(map)))
    })
}

/// The Once of a key, which is in use until that slot is freed.
#[napi]
fn map_once(env: Env, map: u32, key: f64) -> napi::Result<u32> {
    call(&env, |session| {
        let is_key = |stored: &Token| Ok::<_, Infallible>(stored.0 == key);
        let map = session.get::<OnceMap>(map)?;
        let Ok(once) = map.once_by(key as u64, is_key, || Token(key));
        Ok(session.put(Object::Once(once)))
    })
}

#[napi]
fn map_clear(env: Env, map: u32) -> napi::Result<()> {
    call(&env, |session| session.get(map).map(OnceMap::clear))
}

#[napi]
fn map_size(env: Env, map: u32) -> napi::Result<f64> {
    call(
        &env,
        |session| Ok(session.get::<OnceMap>(map)?.len() as f64),
    )
}
