//! Properties. JavaScript works out the new value, between a write's beginning and its commit.

use crate::blocking::UntilTerminated;
use crate::loop_waker::Woken;
use crate::object::{Object, Property, Slot, Subscriber, Write};
use crate::session::{Requested, call};
use crate::shared::{Opened, SharedNames};
use crate::value::{Packed, PropertyValue};
use crate::weak_function::LiveFunction;
use gate_core::host;
use napi::Env;
use napi::bindgen_prelude::{FromNapiValue, ToNapiValue, Unknown};
use napi_derive::napi;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;

static SHARED: SharedNames<Property> = SharedNames::new();

#[napi]
fn property_forget(name: String) -> bool {
    SHARED.forget(&name)
}

#[napi]
fn property_open(
    env: Env,
    name: Option<String>,
    is_shared: bool,
    value: Packed,
) -> napi::Result<Opened> {
    call(&env, |session| {
        let make = || Property::named(name.as_deref(), Arc::new(value.into()));
        let (property, identity) = SHARED.open(name.as_deref().filter(|_| is_shared), make)?;
        let slot = session.put(Object::Property(property));
        Ok(Opened { slot, identity })
    })
}

#[napi]
fn property_get(env: &Env, property: Slot) -> napi::Result<Packed<'_>> {
    call(env, |session| session.get(property).map(Property::get))?.pack(env)
}

#[napi]
fn property_version(env: Env, property: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Property>(property)?.version() as f64)
    })
}

#[napi]
fn property_is_frozen(env: Env, property: Slot) -> napi::Result<bool> {
    call(&env, |session| {
        session.get(property).map(Property::is_frozen)
    })
}

#[napi]
fn property_freeze(env: Env, property: Slot, timeout: f64) -> napi::Result<()> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?;
        property.freeze_with(UntilTerminated(&env).or_after(timeout))
    })
}

#[napi]
fn write_request(env: Env, property: Slot) -> napi::Result<Requested> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?.clone();
        session.request(&env, async move {
            let write = property.write_async().await?;
            write.bind_to_thread();
            Ok(Object::Write(write))
        })
    })
}

#[napi]
fn write_block(env: Env, property: Slot, timeout: f64) -> napi::Result<Slot> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?;
        let write = property.write(UntilTerminated(&env).or_after(timeout))?;
        Ok(session.put(Object::Write(write)))
    })
}

/// Waits for the right to write, and keeps it only if `is_expected` accepts the stored value.
#[napi]
fn write_if(
    env: Env,
    property: Slot,
    #[napi(ts_arg_type = "(value: Packed) => boolean")] is_expected: Unknown,
    timeout: f64,
) -> napi::Result<Option<Slot>> {
    // The session must not be borrowed during the comparison, which may call into the addon.
    let property = call(&env, |session| session.get::<Property>(property).cloned())?;
    let compare = |value: &PropertyValue| {
        let argument = value.pack(&env)?.into_unknown(&env)?;
        bool::from_unknown(LiveFunction(is_expected).call(&[argument])?)
    };
    let outcome = host::write_if(&property, UntilTerminated(&env).or_after(timeout), compare);
    call(&env, |session| {
        let put = |write| session.put(Object::Write(write));
        Ok(outcome?.map(|write| write.map(put)))
    })?
}

#[napi]
fn property_sum(env: Env, property: Slot, value: f64, amount: f64) -> napi::Result<f64> {
    call(&env, |session| {
        host::checked_sum(session.get::<Property>(property)?, value, amount)
    })
}

#[napi]
fn write_check_reentry(env: Env, property: Slot, outer: Slot) -> napi::Result<()> {
    call(&env, |session| {
        let outer = session.get::<Write>(outer)?.id();
        session.get::<Property>(property)?.check_reentry(outer)
    })
}

/// Frees the slot of the write.
#[napi]
fn write_commit(env: Env, write: Slot, value: Packed) -> napi::Result<Woken> {
    call(&env, |session| {
        let write = session.take::<Write>(write)?;
        Ok(session.woken_by(|| drop(write.commit(Arc::new(value.into())))))
    })
}

#[napi]
fn change_request(env: Env, property: Slot, version: f64) -> napi::Result<Requested> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?.clone();
        session.request(&env, async move {
            let changed = property.wait_changed_async(version as u64).await;
            changed.map(Object::Version)
        })
    })
}

/// The version that an async wait ended on.
#[napi]
fn change_take(env: Env, change: Slot) -> napi::Result<f64> {
    call(&env, |session| Ok(session.take::<u64>(change)? as f64))
}

#[napi]
fn change_block(env: Env, property: Slot, version: f64, timeout: f64) -> napi::Result<f64> {
    call(&env, |session| {
        let (property, blocker) = (session.get::<Property>(property)?, UntilTerminated(&env));
        Ok(property.wait_changed_with(version as u64, blocker.or_after(timeout))? as f64)
    })
}

/// The subscriber's slot is woken once for each write that is to be read. With `latest`, a write
/// replaces one that is still unread, so nothing piles up for a loop that is busy or asleep.
#[napi]
fn subscriber_open(env: Env, property: Slot, latest: bool) -> napi::Result<Slot> {
    call(&env, |session| {
        let waker = session.next_waker();
        let unread = Arc::new(Mutex::new(VecDeque::new()));
        let queue = unread.clone();
        let _subscription = session.get::<Property>(property)?.subscribe(move |value| {
            let mut queue = queue.lock();
            let skipped = if latest { queue.pop_front() } else { None };
            queue.push_back(value.clone());
            drop(queue);
            if skipped.is_none() {
                waker.wake_by_ref();
            }
        });
        Ok(session.put(Object::Subscriber(Subscriber {
            unread,
            _subscription,
        })))
    })
}

#[napi]
fn subscriber_next(env: &Env, subscriber: Slot) -> napi::Result<Option<Packed<'_>>> {
    let next = call(env, |session| {
        let mut unread = session.get::<Subscriber>(subscriber)?.unread.lock();
        let next = unread.pop_front();
        if unread.is_empty() {
            unread.shrink_to(16);
        }
        Ok(next)
    })?;
    next.map(|value| value.pack(env)).transpose()
}
