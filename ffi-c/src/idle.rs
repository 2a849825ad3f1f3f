//! Waiting until a gate is idle.

use crate::gate::{GATES, gate_t};
use crate::pointer::{In, Out, missing};
use crate::request::{self, gate_request_t};
use crate::sanitizer;
use crate::status::{call, gate_status};
use crate::switch::{gate_switch_t, permits_of_thread};
use crate::wait::{gate_wait_options, waiting};
use gate_core::Gate;
use gate_core::host::check_can_wait_idle;
use std::ffi::c_void;

/// The end of gate_wait_idle_async.
pub type gate_idle_callback = Option<extern "C" fn(context: *mut c_void, status: gate_status)>;

fn check_not_switching(gate: &Gate) -> gate_core::Result<()> {
    (permits_of_thread().into_iter()).try_for_each(|permit| check_can_wait_idle(gate, permit))
}

/// Waits until nobody is inside or waiting. It keeps nobody out, so call gate_close first for a graceful
/// shutdown. A thread that is inside gets GATE_DEADLOCK. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_wait_idle(gate: gate_t, wait: In<gate_wait_options>) -> gate_status {
    call(|| {
        let entry = GATES.get(gate.id)?;
        check_not_switching(&entry.gate)?;
        waiting(wait, |wait| entry.gate.wait_idle_with(wait))?;
        sanitizer::after_idle(gate.id);
        Ok(())
    })
}

/// The async form of gate_wait_idle.
#[unsafe(no_mangle)]
pub extern "C" fn gate_wait_idle_async(
    gate: gate_t,
    callback: gate_idle_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let entry = GATES.get(gate.id)?;
        let callback = callback.ok_or_else(|| missing(request::CALLBACK))?;
        let (allowed, idle) = (
            check_not_switching(&entry.gate),
            entry.gate.wait_idle_async(),
        );
        let job = request::Job {
            subject: match entry.gate.name() {
                Some(name) => format!("gate {name:?} to become idle"),
                None => "an unnamed gate to become idle".to_owned(),
            },
            wait: async move {
                allowed?;
                Ok(idle.await?)
            },
            on_timeout: || (),
            finish: move |()| {
                sanitizer::after_idle(gate.id);
                Ok(())
            },
        };
        job.start(
            move |context, status, ()| callback(context, status),
            context,
            request,
        )
    })
}

/// gate_group_check_reentry for an async hook that is about to wait until this gate is idle.
#[unsafe(no_mangle)]
pub extern "C" fn gate_check_wait_idle(gate: gate_t, pending: gate_switch_t) -> gate_status {
    call(|| {
        let entry = GATES.get(gate.id)?;
        Ok(pending
            .permit()
            .map_or(Ok(()), |permit| check_can_wait_idle(&entry.gate, permit))?)
    })
}
