//! Once and OnceMap.
//!
//! JavaScript calls the factory itself, between a begin and `run_finish`. `host::run_factory` would
//! not do, since a factory shows that it is async only by returning a promise.

use crate::blocking::UntilTerminated;
use crate::object::{Begin, Object, Once, OnceMap, Slot, wrong_slot};
use crate::options::OnceOptions;
use crate::session::{Requested, call};
use crate::shared::{Identity, SharedNames};
use crate::value::{OnceValue, Packed, Token};
use gate_core::host;
use napi::Env;
use napi_derive::napi;
use std::convert::Infallible;
use std::sync::Arc;

static SHARED: SharedNames<(Once, OnceOptions)> = SharedNames::new();

#[napi]
fn once_forget(name: String) -> bool {
    SHARED.forget(&name)
}

/// A Once, and whether it was first made with `shield`.
#[napi(object, object_from_js = false)]
struct OpenedOnce {
    pub slot: Slot,
    pub identity: Identity,
    pub shield: bool,
}

#[napi]
fn once_open(env: Env, options: OnceOptions) -> napi::Result<OpenedOnce> {
    call(&env, |session| {
        let make = || Ok((Once::with_options(options.to_core())?, options.clone()));
        let shared_name = options.name.as_deref().filter(|_| options.is_shared);
        let ((once, first), identity) = SHARED.open(shared_name, make)?;
        options.check_agrees(&first)?;
        Ok(OpenedOnce {
            slot: session.put(Object::Once(once)),
            identity,
            shield: first.shield == Some(true),
        })
    })
}

#[napi]
fn once_peek(env: &Env, once: Slot) -> napi::Result<Option<Packed<'_>>> {
    let value = call(env, |session| Ok(session.get::<Once>(once)?.peek()))?;
    value.map(|value| value.pack(env)).transpose()
}

#[napi]
fn once_is_set(env: Env, once: Slot) -> napi::Result<bool> {
    call(&env, |session| Ok(session.get::<Once>(once)?.is_set()))
}

#[napi]
fn once_set(env: Env, once: Slot, value: Packed) -> napi::Result<bool> {
    call(&env, |session| {
        Ok(session.get::<Once>(once)?.set(value.into()))
    })
}

#[napi]
fn once_reset(env: Env, once: Slot) -> napi::Result<()> {
    call(&env, |session| session.get(once).map(Once::reset))
}

#[napi]
fn once_abandon(env: Env, once: Slot) -> napi::Result<()> {
    call(&env, |session| session.get(once).map(Once::abandon))
}

#[napi]
fn once_override(env: Env, once: Slot, value: Packed) -> napi::Result<Slot> {
    call(&env, |session| {
        let guard = session.get::<Once>(once)?.override_with(value.into());
        Ok(session.put(Object::Override(guard)))
    })
}

fn into_object(begin: Begin) -> Object {
    if let Begin::Run(run) = &begin {
        run.bind_to_thread();
    }
    Object::Begin(begin)
}

#[napi]
fn once_request(env: Env, once: Slot) -> napi::Result<Requested> {
    call(&env, |session| {
        let once = session.get::<Once>(once)?.clone();
        session.request(
            &env,
            async move { once.begin_async().await.map(into_object) },
        )
    })
}

#[napi]
fn once_block(env: Env, once: Slot, timeout: f64) -> napi::Result<Slot> {
    call(&env, |session| {
        let once = session.get::<Once>(once)?;
        let begin = once.begin_detached(UntilTerminated(&env).or_after(timeout))?;
        Ok(session.put(into_object(begin)))
    })
}

#[napi]
fn once_check_reentry(env: Env, once: Slot, outer: Slot) -> napi::Result<()> {
    call(&env, |session| match session.get(outer)? {
        Begin::Run(run) => session.get::<Once>(once)?.check_reentry(run.id()),
        _ => Err(wrong_slot(outer)),
    })
}

/// Returns whether a begin found an error, and that error or the value. Returns nothing if the
/// caller is to run the factory.
#[napi]
fn begin_result(env: &Env, begin: Slot) -> napi::Result<Option<(bool, Packed<'_>)>> {
    let result = call(env, |session| {
        Ok(match session.get(begin)? {
            Begin::Ready(value) => Some((false, value.clone())),
            Begin::Failed(error) => Some((true, error.clone())),
            Begin::Run(_) => None,
        })
    })?;
    let pack = |(failed, stored): (bool, Arc<OnceValue>)| Ok((failed, stored.pack(env)?));
    result.map(pack).transpose()
}

/// Starts the wait for the result of a shielded run. It must come before the factory is called.
#[napi]
fn run_follow(env: Env, once: Slot, begin: Slot) -> napi::Result<Requested> {
    call(&env, |session| {
        let Begin::Run(run) = session.get(begin)? else {
            return Err(wrong_slot(begin));
        };
        let follower = host::follow_run(session.get::<Once>(once)?, run.id());
        session.request(&env, async { follower.await.map(into_object) })
    })
}

/// Ends a run, and gives the slot of the result that its caller is to have.
#[napi]
fn run_finish(env: Env, begin: Slot, failed: bool, made: Packed) -> napi::Result<Slot> {
    call(&env, |session| {
        let Begin::Run(run) = session.take(begin)? else {
            return Err(wrong_slot(begin));
        };
        let made = match failed {
            true => Err(made.into()),
            false => Ok(made.into()),
        };
        let result = host::finish_run(run, made).map_or_else(Begin::Failed, Begin::Ready);
        Ok(session.put(Object::Begin(result)))
    })
}

#[napi]
fn map_new(env: Env, options: OnceOptions) -> napi::Result<Slot> {
    call(&env, |session| {
        let map = OnceMap::with_options(options.to_core())?;
        Ok(session.put(Object::OnceMap(map)))
    })
}

/// The Once of a key, which is in use until that slot is freed.
#[napi]
fn map_once(env: Env, map: Slot, key: f64) -> napi::Result<Slot> {
    call(&env, |session| {
        let is_key = |stored: &Token| Ok::<_, Infallible>(stored.0 == key);
        let map = session.get::<OnceMap>(map)?;
        let Ok(once) = map.once_by(key as u64, is_key, || Token::reuse(key));
        Ok(session.put(Object::Once(once)))
    })
}

#[napi]
fn map_clear(env: Env, map: Slot) -> napi::Result<()> {
    call(&env, |session| session.get(map).map(OnceMap::clear))
}

#[napi]
fn map_size(env: Env, map: Slot) -> napi::Result<f64> {
    call(
        &env,
        |session| Ok(session.get::<OnceMap>(map)?.len() as f64),
    )
}
