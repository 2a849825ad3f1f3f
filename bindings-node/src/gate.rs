//! Gates, their groups, and keyed locks. Seats in any of them are taken through `lockable`.

use crate::loop_waker::Woken;
use crate::object::{Object, Slot};
use crate::options::{GateOptions, GroupOptions, bound};
use crate::session::call;
use crate::shared::{Identity, SharedNames};
use gate_core::{Gate, KeyedLock, Result, host};
use napi::Env;
use napi_derive::napi;

/// A gate or KeyedLock, with the options that it was first made with.
#[napi(object, object_from_js = false)]
pub struct OpenedGate {
    pub slot: Slot,
    pub identity: Identity,
    pub patience: f64,
    pub detect_reentry: bool,
    pub has_switch_hook: bool,
    pub reentrant: bool,
}

/// Makes a gate or KeyedLock, or finds the shared one, and puts it in a slot as `variant`.
fn open<T: Clone>(
    env: &Env,
    tool: &str,
    shared: &SharedNames<(T, GateOptions)>,
    options: &GateOptions,
    make: fn(gate_core::GateOptions<'_>) -> Result<T>,
    variant: fn(T) -> Object,
) -> napi::Result<OpenedGate> {
    call(env, |session| {
        let make = || Ok((make(options.to_core())?, options.clone()));
        let ((object, first), identity) = shared.open(options.shared_name(), make)?;
        options.check_agrees(tool, &first)?;
        Ok(OpenedGate {
            slot: session.put(variant(object)),
            identity,
            patience: first.patience(),
            detect_reentry: first.detects_reentry(),
            has_switch_hook: first.has_switch_hook == Some(true),
            reentrant: first.reentrant == Some(true),
        })
    })
}

static SHARED_GATES: SharedNames<(Gate, GateOptions)> = SharedNames::new();

#[napi]
fn gate_forget(name: String) -> bool {
    SHARED_GATES.forget(&name)
}

#[napi]
fn gate_open(env: Env, options: GateOptions) -> napi::Result<OpenedGate> {
    let make = match options.has_switch_hook {
        Some(true) => host::gate_with_host_switch,
        _ => Gate::with_options,
    };
    open(&env, "gate", &SHARED_GATES, &options, make, Object::Gate)
}

#[napi]
fn gate_close(env: Env, gate: Slot) -> napi::Result<Woken> {
    call(&env, |session| {
        let gate = session.get::<Gate>(gate)?;
        Ok(session.woken_by(|| gate.close()))
    })
}

#[napi]
fn gate_cancel_waiters(env: Env, gate: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<Gate>(gate)?.cancel_waiters() as f64)
    })
}

#[napi]
fn gate_is_closed(env: Env, gate: Slot) -> napi::Result<bool> {
    call(&env, |session| Ok(session.get::<Gate>(gate)?.is_closed()))
}

#[napi(object, object_from_js = false, use_nullable = true)]
struct OpenedGroup {
    pub slot: Slot,
    pub max_waiting: Option<f64>,
    pub reentrant: bool,
}

#[napi]
fn group_open(
    env: Env,
    gate: Slot,
    name: String,
    options: GroupOptions,
) -> napi::Result<OpenedGroup> {
    call(&env, |session| {
        let gate = session.get::<Gate>(gate)?;
        let group = gate.group_with(&name, options.to_core())?;
        Ok(OpenedGroup {
            max_waiting: group.max_waiting().map(|count| count as f64),
            reentrant: group.is_reentrant(),
            slot: session.put(Object::Group(group.into())),
        })
    })
}

#[napi]
fn group_limit(env: Env, group: Slot) -> napi::Result<Option<f64>> {
    call(&env, |session| {
        Ok(session.group(group)?.limit().map(|limit| limit as f64))
    })
}

#[napi]
fn group_set_limit(env: Env, group: Slot, limit: f64) -> napi::Result<()> {
    call(&env, |session| {
        session.group(group)?.set_limit(bound(limit))
    })
}

#[napi]
fn group_cancel_waiters(env: Env, group: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.group(group)?.cancel_waiters() as f64)
    })
}

static SHARED_LOCKS: SharedNames<(KeyedLock, GateOptions)> = SharedNames::new();

#[napi]
fn locks_forget(name: String) -> bool {
    SHARED_LOCKS.forget(&name)
}

#[napi]
fn locks_open(env: Env, options: GateOptions) -> napi::Result<OpenedGate> {
    let make = match options.reentrant {
        Some(true) => KeyedLock::reentrant,
        _ => KeyedLock::with_options,
    };
    open(
        &env,
        "KeyedLock",
        &SHARED_LOCKS,
        &options,
        make,
        Object::KeyedLock,
    )
}

#[napi]
fn locks_size(env: Env, locks: Slot) -> napi::Result<f64> {
    call(&env, |session| {
        Ok(session.get::<KeyedLock>(locks)?.len() as f64)
    })
}
