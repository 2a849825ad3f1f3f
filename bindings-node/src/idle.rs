//! Waiting until a gate is idle.

use crate::blocking::UntilTerminated;
use crate::object::{Object, Slot};
use crate::session::{Requested, call};
use gate_core::{Gate, host};
use napi::Env;
use napi_derive::napi;

#[napi]
fn idle_request(env: Env, gate: Slot) -> napi::Result<Requested> {
    call(&env, |session| {
        let idle = session.get::<Gate>(gate)?.wait_idle_async();
        session.request(&env, async { idle.await.map(Object::Idle) })
    })
}

#[napi]
fn idle_block(env: Env, gate: Slot, timeout: f64) -> napi::Result<()> {
    call(&env, |session| {
        let gate = session.get::<Gate>(gate)?;
        gate.wait_idle_with(UntilTerminated(&env).or_after(timeout))
    })
}

/// Fails with Deadlock if `outer`, a scope that the caller is inside, has a seat in the gate.
#[napi]
fn idle_check_reentry(env: Env, gate: Slot, outer: Slot) -> napi::Result<()> {
    call(&env, |session| {
        host::check_can_wait_idle(session.get(gate)?, session.seat_id(outer)?)
    })
}
