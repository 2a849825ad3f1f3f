//! Gates.

use crate::context::{Owned, gate_destructor};
use crate::fault::{Fault, Result};
use crate::hook::{Hook, gate_switch_hook};
use crate::kinds;
use crate::pointer::{In, Options, Out, flag};
use crate::sanitizer::{Clock, observe_stop};
use crate::status::{call, free, gate_bool, gate_status, produce};
use crate::wait::duration;
use gate_core::host::{Table, gate_with_host_switch};
use gate_core::{Gate, GateOptions};
use std::ffi::{c_char, c_void};
use std::sync::Arc;

/// A gate: it admits one group at a time, each up to its own limit, and starves none.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_t {
    pub id: u64,
}

/// The settings of a gate or a keyed lock. Start from GATE_OPTIONS_INIT. An option that is only for the
/// other of the two gives GATE_INVALID_ARGUMENT.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_options {
    pub size: usize,
    /// Used in messages. NULL for none.
    pub name: In<c_char>,
    /// How long the oldest waiter lets others go first. 0 gives the exact order of arrival by turns.
    pub patience_ns: u64,
    /// For a gate: its switch hook, or NULL. Every way in runs it, except gate_group_begin and its forms.
    pub on_switch: gate_switch_hook,
    /// Given to `on_switch`.
    pub context: *mut c_void,
    /// Frees `context` once the gate's handle, and those of its groups and requests, are gone.
    pub destroy: gate_destructor,
    /// For a gate: 1 makes it switch even with no `on_switch`. Enter it with gate_group_begin, since
    /// another way in gives GATE_INVALID_ARGUMENT if it would have to switch.
    pub manual_switch: i64,
    /// For a keyed lock: 1 lets an owner nest a read in a read, and either in a write.
    pub reentrant: i64,
}

// SAFETY: it starts with its size, and holds only integers and nullable pointers.
unsafe impl Options for gate_options {
    const INIT: &str = "GATE_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        name: In::NULL,
        patience_ns: GateOptions::DEFAULT_PATIENCE.as_nanos() as u64,
        on_switch: None,
        context: std::ptr::null_mut(),
        destroy: None,
        manual_switch: 0,
        reentrant: 0,
    };
}

impl gate_options {
    pub(crate) fn parse(&self) -> Result<GateOptions<'_>> {
        let name = self.name.optional_text("the name in gate_options")?;
        Ok(GateOptions::new()
            .name(name)
            .patience(duration(self.patience_ns)))
    }

    /// Takes over the context. Call it before any check, so that a call that fails destroys it.
    pub(crate) fn take_hook(&self) -> Result<Option<Hook>> {
        let (callback, context) = (self.on_switch, Owned::new(self.context, self.destroy));
        let switches = flag("manual_switch", self.manual_switch)? || callback.is_some();
        Ok(switches.then_some(Hook { callback, context }))
    }
}

pub(crate) struct GateEntry {
    pub gate: Gate,
    pub hook: Option<Arc<Hook>>,
}

pub(crate) static GATES: Table<GateEntry> = Table::new(kinds::GATE);

/// Makes a gate. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_new(options: In<gate_options>, out: Out<gate_t>) -> gate_status {
    call(|| {
        let options = options.read()?;
        let hook = options.take_hook()?.map(Arc::new);
        out.require()?;
        if options.reentrant != 0 {
            return Err(Fault::invalid(
                "the option reentrant in gate_options is for a keyed lock; for a gate, set it in gate_group_options",
            ));
        }
        let gate = match hook {
            Some(_) => gate_with_host_switch(options.parse()?)?,
            None => Gate::with_options(options.parse()?)?,
        };
        let id = GATES.insert(GateEntry { gate, hook })?;
        out.put(gate_t { id });
        Ok(())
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
        GATES.get(gate.id)?.gate.close();
        Ok(())
    })
}

/// Ends the present waits of every group with GATE_CANCELLED. Later requests are not affected. `count`,
/// which may be NULL, gives their number.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cancel_waiters(gate: gate_t, count: Out<usize>) -> gate_status {
    call(|| {
        Clock::STOPS.release();
        count.put(GATES.get(gate.id)?.gate.cancel_waiters());
        Ok(())
    })
}

/// Whether gate_close has been called.
#[unsafe(no_mangle)]
pub extern "C" fn gate_is_closed(gate: gate_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || {
        Ok(observe_stop(GATES.get(gate.id)?.gate.is_closed()).into())
    })
}

/// In a forked child, frees every seat that was taken before the fork, the forking thread's too. That
/// ends GATE_FORKED. An inherited permit keeps nobody out any more, and releasing it frees only its
/// handle. Seats taken in the child are not touched.
#[unsafe(no_mangle)]
pub extern "C" fn gate_reset_after_fork(gate: gate_t) -> gate_status {
    call(|| {
        GATES.get(gate.id)?.gate.reset_after_fork();
        Ok(())
    })
}
