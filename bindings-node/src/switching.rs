//! A gate's switches. JavaScript calls the hook, between a switch's beginning and its end.
//!
//! To fail a switch, free its slot and then the seat.

use crate::loop_waker::Woken;
use crate::object::{Object, Slot};
use crate::session::call;
use gate_core::host::{Lockable, Switch};
use napi::Env;
use napi_derive::napi;

#[napi(object, object_from_js = false, use_nullable = true)]
struct BegunSwitch {
    pub slot: Slot,
    pub previous: Option<String>,
    pub next: String,
}

/// Returns the switch that must be made before `seat` is used, if there is one.
#[napi]
fn switch_begin(env: Env, group: Slot, seat: Slot) -> napi::Result<Option<BegunSwitch>> {
    call(&env, |session| {
        let group = session.get::<Lockable>(group)?;
        let switch = group.begin_switch(session.seat_id(seat)?);
        Ok(switch.map(|switch| BegunSwitch {
            previous: switch.previous().map(str::to_owned),
            next: switch.next().to_owned(),
            slot: session.put(Object::Switch(switch)),
        }))
    })
}

/// Ends a switch whose hook has succeeded, and frees its slot.
#[napi]
fn switch_commit(env: Env, slot: Slot) -> napi::Result<Woken> {
    call(&env, |session| {
        let switch = session.take::<Switch>(slot)?;
        Ok(session.woken_by(|| switch.commit()))
    })
}

/// Ends a switch whose hook was never called, so that the previous group stands. Frees its slot.
#[napi]
fn switch_skip(env: Env, slot: Slot) -> napi::Result<Woken> {
    call(&env, |session| {
        let switch = session.take::<Switch>(slot)?;
        Ok(session.woken_by(|| switch.skip()))
    })
}
