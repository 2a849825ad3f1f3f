//! A gate's switch hook as a C callback.

use crate::context::Owned;
use crate::fault::{Fault, Result};
use crate::sanitizer::Seat;
use gate_core::Group;
use gate_core::host::Switch;
use std::ffi::{c_char, c_void};

/// One switch of a gate. libgate owns it, and later versions may append fields.
#[repr(C)]
pub struct gate_switch_info {
    pub size: usize,
    /// The group last switched to: `previous_length` bytes, and then a NUL. It is NULL at first, and
    /// after a failed switch.
    pub previous: *const c_char,
    pub previous_length: usize,
    /// The group that is about to enter, in the same form.
    pub next: *const c_char,
    pub next_length: usize,
}

// SAFETY: Rust never follows the pointers.
unsafe impl Send for gate_switch_info {}
// SAFETY: as above.
unsafe impl Sync for gate_switch_info {}

/// Called whenever the next to enter is not of the group last switched to, while nobody is inside. It
/// runs on that entrant's thread, or for an async request just before its callback. `info` is valid
/// during the call. If it enters its own gate, it gets GATE_DEADLOCK.
///
/// It returns 0, or a code of your own. Then that entrant alone gets GATE_CALLBACK_FAILED, and the next
/// one tries again.
pub type gate_switch_hook =
    Option<extern "C" fn(context: *mut c_void, info: *const gate_switch_info) -> i32>;

/// A [`gate_switch_info`] with the names that it points into.
pub(crate) struct SwitchInfo {
    pub raw: gate_switch_info,
    _names: (Option<String>, String),
}

impl SwitchInfo {
    pub fn new(switch: &Switch) -> Self {
        let with_nul = |name| format!("{name}\0");
        let (previous, next) = (switch.previous().map(with_nul), with_nul(switch.next()));
        let raw = gate_switch_info {
            size: size_of::<gate_switch_info>(),
            previous: previous
                .as_ref()
                .map_or(std::ptr::null(), |name| name.as_ptr().cast()),
            previous_length: switch.previous().map_or(0, str::len),
            next: next.as_ptr().cast(),
            next_length: switch.next().len(),
        };
        Self {
            raw,
            _names: (previous, next),
        }
    }
}

/// What a gate that switches shares with its groups. With no callback, its entrants switch by hand.
pub(crate) struct Hook {
    pub callback: gate_switch_hook,
    pub context: Owned,
}

impl Hook {
    /// Runs the callback and commits. If this fails, the caller must drop its permit.
    pub fn complete(&self, switch: Switch, group: &Group, seat: &Seat) -> Result {
        let Some(callback) = self.callback else {
            switch.skip();
            return Err(Fault::invalid(format_args!(
                "cannot enter {group}: it must switch, and its gate has manual_switch and no \
                 on_switch; use gate_group_begin"
            )));
        };
        let info = SwitchInfo::new(&switch);
        seat.before_switch();
        let code = switch.run(|| {
            self.context
                .with_pointer(|context| callback(context, &raw const info.raw))
        });
        seat.after_switch();
        if code != 0 {
            let message = format!(
                "cannot enter {group}: the switch hook returned {code}; the next request will run it again"
            );
            return Err(Fault::Callback { code, message });
        }
        switch.commit();
        Ok(())
    }
}
