//! A gate's state at one moment, laid out for C.

use crate::gate::{GATES, gate_t};
use crate::group::limit_to_c;
use crate::kinds;
use crate::pointer::Out;
use crate::status::{free, gate_bool, gate_status, produce};
use crate::wait::nanos;
use gate_core::GroupSnapshot;
use gate_core::host::Table;
use std::ffi::c_char;

/// Owns the memory that a gate_state points to.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_snapshot_t {
    pub id: u64,
}

/// One group in a gate_state.
#[repr(C)]
pub struct gate_group_state {
    /// `name_length` bytes, and then a NUL.
    pub name: *const c_char,
    pub name_length: usize,
    /// The limit, or GATE_UNLIMITED.
    pub limit: i64,
    /// Requests queued.
    pub waiting: usize,
    /// How long the oldest of them has waited, or 0.
    pub longest_wait_ns: u64,
}

// SAFETY: Rust never follows the pointer.
unsafe impl Send for gate_group_state {}
// SAFETY: as above.
unsafe impl Sync for gate_group_state {}

/// Who is inside a gate and who waits, at one moment.
#[repr(C)]
pub struct gate_state {
    /// The pointers below are valid until this is given to gate_snapshot_free.
    pub snapshot: gate_snapshot_t,
    /// The one of `groups` that is inside, or NULL when the gate is idle or switching.
    pub active: *const gate_group_state,
    /// Every group, in order of creation.
    pub groups: *const gate_group_state,
    pub group_count: usize,
    /// Seats taken: the sum of the weights inside. A nested entry takes none.
    pub inside: usize,
    /// Requests queued, in all groups.
    pub waiting: usize,
    pub closed: gate_bool,
}

/// The groups, and the names that they point into.
static SNAPSHOTS: Table<(Vec<gate_group_state>, Vec<String>)> = Table::new(kinds::SNAPSHOT);

/// Describes the gate. Pass `out->snapshot` to gate_snapshot_free afterwards.
#[unsafe(no_mangle)]
pub extern "C" fn gate_snapshot(gate: gate_t, out: Out<gate_state>) -> gate_status {
    produce(out, || {
        let seen = GATES.get(gate.id)?.gate.snapshot();
        let names: Vec<_> = seen
            .groups
            .iter()
            .map(|group| format!("{}\0", group.name))
            .collect();
        let describe = |(group, name): (&GroupSnapshot, &String)| gate_group_state {
            name: name.as_ptr().cast(),
            name_length: group.name.len(),
            limit: limit_to_c(group.limit),
            waiting: group.waiting,
            longest_wait_ns: nanos(group.longest_wait),
        };
        let states: Vec<_> = seen.groups.iter().zip(&names).map(describe).collect();
        let groups = states.as_ptr();
        let is_active = |group: &GroupSnapshot| seen.active.as_ref() == Some(&group.name);
        let active = seen.groups.iter().position(is_active);
        let id = SNAPSHOTS.insert((states, names))?;
        Ok(gate_state {
            snapshot: gate_snapshot_t { id },
            active: active.map_or(std::ptr::null(), |index| groups.wrapping_add(index)),
            groups,
            group_count: seen.groups.len(),
            inside: seen.inside,
            waiting: seen.waiting,
            closed: seen.closed.into(),
        })
    })
}

/// Frees the memory behind a gate_state.
#[unsafe(no_mangle)]
pub extern "C" fn gate_snapshot_free(snapshot: gate_snapshot_t) -> gate_status {
    free(&SNAPSHOTS, snapshot.id)
}
