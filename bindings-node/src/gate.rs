//! Gates, their groups, and keyed locks. Seats in any of them are taken through `lockable`.

use crate::blocking::milliseconds;
use crate::deadlines::cancel_overdue;
use crate::loop_waker::Woken;
use crate::object::{Object, Slot};
use crate::options::{GateOptions, GroupOptions};
use crate::session::call;
use crate::shared::{Identity, SharedNames};
use gate_core::{Gate, KeyedLock, Result};
use napi::Env;
use napi_derive::napi;

/// A gate or KeyedLock, with the options that it was first made with.
#[napi(object, object_from_js = false)]
pub struct OpenedGate {
    pub slot: Slot,
    pub identity: Identity,
    pub patience: f64,
    pub detect_reentry: bool,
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
    let make = Gate::with_options;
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
fn gate_is_closed(env: Env, gate: Slot) -> napi::Result<bool> {
    call(&env, |session| Ok(session.get::<Gate>(gate)?.is_closed()))
}

#[napi(object, object_from_js = false, use_nullable = true)]
struct Snapshot {
    pub active: Option<String>,
    pub inside: f64,
    pub waiting: f64,
    pub closed: bool,
    pub groups: Vec<GroupSnapshot>,
}

#[napi(object, object_from_js = false, use_nullable = true)]
struct GroupSnapshot {
    pub name: String,
    pub limit: Option<f64>,
    pub waiting: f64,
    pub longest_wait: f64,
}

#[napi]
fn gate_snapshot(env: Env, gate: Slot) -> napi::Result<Snapshot> {
    cancel_overdue();
    let snapshot = call(&env, |session| Ok(session.get::<Gate>(gate)?.snapshot()))?;
    let groups = snapshot.groups.iter().map(|group| GroupSnapshot {
        name: group.name.to_string(),
        limit: group.limit.map(|limit| limit as f64),
        waiting: group.waiting as f64,
        longest_wait: milliseconds(group.longest_wait),
    });
    Ok(Snapshot {
        active: snapshot.active.as_deref().map(str::to_owned),
        inside: snapshot.inside as f64,
        waiting: snapshot.waiting as f64,
        closed: snapshot.closed,
        groups: groups.collect(),
    })
}

#[napi(object, object_from_js = false, use_nullable = true)]
struct OpenedGroup {
    pub slot: Slot,
    pub limit: Option<f64>,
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
            limit: group.limit().map(|limit| limit as f64),
            reentrant: group.is_reentrant(),
            slot: session.put(Object::Group(group.into())),
        })
    })
}

static SHARED_LOCKS: SharedNames<(KeyedLock, GateOptions)> = SharedNames::new();

#[napi]
fn locks_forget(name: String) -> bool {
    SHARED_LOCKS.forget(&name)
}

#[napi]
fn locks_open(env: Env, options: GateOptions) -> napi::Result<OpenedGate> {
    let make = KeyedLock::with_options;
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
