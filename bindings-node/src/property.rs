//! Properties. JavaScript works out the new value, between a write's beginning and its commit.

use crate::blocking::UntilTerminated;
use crate::mailbox::Mail;
use crate::object::Object;
use crate::session::{Asked, call};
use crate::shared::{Directory, Found, UNSHARED};
use crate::value::{Packed, Value};
use gate_core::Subscription;
use napi::Env;
use napi_derive::napi;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

type Stored = Arc<Value<f64>>;
pub type Property = gate_core::Property<Stored>;
pub type Write = gate_core::Write<Stored>;

/// The writes that a subscriber has yet to be given, in the order that the core delivered them.
pub struct Feed {
    writes: Arc<Mutex<VecDeque<Stored>>>,
    _subscription: Subscription,
}

static SHARED: Directory<Property> = Directory::new();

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
) -> napi::Result<Found> {
    call(&env, |session| {
        let make = || Property::named(name.as_deref(), Arc::new(value.into()));
        let (property, identity) = match name.as_deref().filter(|_| is_shared) {
            Some(name) => SHARED.find_or_make(name, make)?,
            None => (make()?, UNSHARED),
        };
        let slot = session.put(Object::Property(property));
        Ok(Found { slot, identity })
    })
}

#[napi]
fn property_get(env: &Env, property: u32) -> napi::Result<Packed<'_>> {
    call(env, |session| session.get(property).map(Property::get))?.pack(env)
}

#[napi]
fn property_version(env: Env, property: u32) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Property>(property)?.version() as f64)
    })
}

#[napi]
fn property_is_frozen(env: Env, property: u32) -> napi::Result<bool> {
    call(&env, |session| {
        session.get(property).map(Property::is_frozen)
    })
}

#[napi]
fn property_freeze(env: Env, property: u32, timeout: f64) -> napi::Result<()> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?;
        property.freeze_with(UntilTerminated(&env).or_after(timeout))
    })
}

#[napi]
fn write_ask(env: Env, property: u32) -> napi::Result<Asked> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?.clone();
        session.ask(&env, async move {
            let write = property.write_async().await?;
            write.bind_to_thread();
            Ok(Object::Write(write))
        })
    })
}

#[napi]
fn write_block(env: Env, property: u32, timeout: f64) -> napi::Result<u32> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?;
        let write = property.write(UntilTerminated(&env).or_after(timeout))?;
        Ok(session.put(Object::Write(write)))
    })
}

#[napi]
fn write_check_reentry(env: Env, property: u32, outer: u32) -> napi::Result<()> {
    call(&env, |session| {
        let outer = session.get::<Write>(outer)?.id();
        session.get::<Property>(property)?.check_reentry(outer)
    })
}

/// Frees the slot of the write.
#[napi]
fn write_commit(env: Env, write: u32, value: Packed) -> napi::Result<Mail> {
    call(&env, |session| {
        let write = session.take::<Write>(write)?;
        Ok(session.mail_after(|| drop(write.commit(Arc::new(value.into())))))
    })
}

#[napi]
fn change_ask(env: Env, property: u32, version: f64) -> napi::Result<Asked> {
    call(&env, |session| {
        let property = session.get::<Property>(property)?.clone();
        session.ask(&env, async move {
            let changed = property.wait_changed_async(version as u64).await;
            changed.map(Object::Version)
        })
    })
}

/// The version that an async wait ended on.
#[napi]
fn change_take(env: Env, change: u32) -> napi::Result<f64> {
    call(&env, |session| Ok(session.take::<u64>(change)? as f64))
}

#[napi]
fn change_block(env: Env, property: u32, version: f64, timeout: f64) -> napi::Result<f64> {
    call(&env, |session| {
        let (property, blocker) = (session.get::<Property>(property)?, UntilTerminated(&env));
        Ok(property.wait_changed_with(version as u64, blocker.or_after(timeout))? as f64)
    })
}

/// The slot gets one piece of mail for each write that is to be read. With `latest`, a write takes the
/// place of one that is still unread, so a loop that is busy or asleep piles nothing up.
#[napi]
fn feed_open(env: Env, property: u32, latest: bool) -> napi::Result<u32> {
    call(&env, |session| {
        let (waker, writes) = (session.next_waker(), Arc::new(Mutex::new(VecDeque::new())));
        let unread = writes.clone();
        let _subscription = session.get::<Property>(property)?.subscribe(move |value| {
            let mut unread = unread.lock().unwrap_or_else(PoisonError::into_inner);
            let skipped = if latest { unread.pop_front() } else { None };
            unread.push_back(value.clone());
            drop(unread);
            if skipped.is_none() {
                waker.wake_by_ref();
            }
        });
        Ok(session.put(Object::Feed(Feed {
            writes,
            _subscription,
        })))
    })
}

#[napi]
fn feed_next(env: &Env, feed: u32) -> napi::Result<Option<Packed<'_>>> {
    let next = call(env, |session| {
        let writes = &session.get::<Feed>(feed)?.writes;
        let mut writes = writes.lock().unwrap_or_else(PoisonError::into_inner);
        let next = writes.pop_front();
        if writes.is_empty() {
            writes.shrink_to(16);
        }
        Ok(next)
    })?;
    next.map(|value| value.pack(env)).transpose()
}
