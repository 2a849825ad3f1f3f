//! Gates.

use crate::fault::Result;
use crate::kinds;
use crate::pointer::{In, Options, Out};
use crate::sanitizer::{Clock, observe_stop};
use crate::status::{call, free, gate_bool, gate_status, produce};
use crate::wait::duration;
use gate_core::host::Table;
use gate_core::{Gate, GateOptions};
use std::ffi::c_char;

/// A gate: it admits one group at a time, each up to its own limit, and starves none.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_t {
    pub id: u64,
}

/// The settings of a gate or a keyed lock. Start from GATE_OPTIONS_INIT.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_options {
    pub size: usize,
    /// Used in messages. NULL for none.
    pub name: In<c_char>,
    /// How long the oldest waiter lets others go first. 0 gives the exact order of arrival by turns.
    pub patience_ns: u64,
}

// SAFETY: it starts with its size, and holds only integers and nullable pointers.
unsafe impl Options for gate_options {
    const INIT: &str = "GATE_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        name: In::NULL,
        patience_ns: GateOptions::DEFAULT_PATIENCE.as_nanos() as u64,
    };
}

impl gate_options {
    pub(crate) fn parse(&self) -> Result<GateOptions<'_>> {
        let name = self.name.optional_text("the name in gate_options")?;
        Ok(GateOptions::new()
            .name(name)
            .patience(duration(self.patience_ns)))
    }
}

pub(crate) static GATES: Table<Gate> = Table::new(kinds::GATE);

/// Makes a gate. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_new(options: In<gate_options>, out: Out<gate_t>) -> gate_status {
    produce(out, || {
        let id = GATES.insert(Gate::with_options(options.read()?.parse()?)?)?;
        Ok(gate_t { id })
    })
}

/// Frees this handle. It does not close the gate: groups, permits and waiters go on working.
#[unsafe(no_mangle)]
pub extern "C" fn gate_free(gate: gate_t) -> gate_status {
    free(&GATES, gate.id)
}

/// Fails all waiters and later requests with GATE_CLOSED. Those inside finish normally.
#[unsafe(no_mangle)]
pub extern "C" fn gate_close(gate: gate_t) -> gate_status {
    call(|| {
        Clock::STOPS.release();
        GATES.get(gate.id)?.close();
        Ok(())
    })
}

/// Whether gate_close has been called.
#[unsafe(no_mangle)]
pub extern "C" fn gate_is_closed(gate: gate_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || {
        Ok(observe_stop(GATES.get(gate.id)?.is_closed()).into())
    })
}

/// In a forked child, frees every seat that was taken before the fork, the forking thread's too. That
/// ends GATE_FORKED. An inherited permit keeps nobody out any more, and releasing it frees only its
/// handle. Seats taken in the child are not touched.
#[unsafe(no_mangle)]
pub extern "C" fn gate_reset_after_fork(gate: gate_t) -> gate_status {
    call(|| {
        GATES.get(gate.id)?.reset_after_fork();
        Ok(())
    })
}
