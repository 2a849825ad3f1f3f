//! A gate's running totals, laid out for C.

use crate::gate::{GATES, gate_t};
use crate::kinds;
use crate::pointer::Out;
use crate::status::{free, gate_status, produce};
use crate::wait::nanos;
use gate_core::GroupStats;
use gate_core::host::Table;
use std::ffi::c_char;
use std::sync::OnceLock;

/// Owns the memory of a gate_totals.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_stats_t {
    pub id: u64,
}

/// One group in a gate_totals. libgate owns it, and later versions may append fields.
#[repr(C)]
pub struct gate_group_totals {
    pub size: usize,
    /// `name_length` bytes, and then a NUL.
    pub name: *const c_char,
    pub name_length: usize,
    /// Requests that had to wait.
    pub waits: u64,
    /// How long they waited in all.
    pub waited_ns: u64,
    /// Waits that ran out of time.
    pub timeouts: u64,
    /// Requests that got GATE_FULL.
    pub rejected: u64,
}

/// A gate's totals since it was made, which only rise. libgate owns it, and later versions may append
/// fields.
#[repr(C)]
pub struct gate_totals {
    pub size: usize,
    /// This struct, and all that it points to, is valid until this is given to gate_stats_free.
    pub stats: gate_stats_t,
    /// Changes of group, the first entry included. With a switch hook, those that succeeded.
    pub switches: u64,
    /// Every group, in order of creation.
    pub groups: *const *const gate_group_totals,
    pub group_count: usize,
}

/// Everything that one gate_totals points into.
struct Memory {
    /// Filled once the entry has the id that this contains, and boxed since C is given its address.
    totals: Box<OnceLock<gate_totals>>,
    pointers: Vec<*const gate_group_totals>,
    _groups: Vec<gate_group_totals>,
    _names: Vec<String>,
}

// SAFETY: Rust never follows the pointers.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

static STATS: Table<Memory> = Table::new(kinds::STATS);

/// Gives the gate's totals. Pass `(*out)->stats` to gate_stats_free afterwards.
#[unsafe(no_mangle)]
pub extern "C" fn gate_stats(gate: gate_t, out: Out<*const gate_totals>) -> gate_status {
    produce(out, || {
        let stats = GATES.get(gate.id)?.gate.stats();
        let with_nul = |group: &GroupStats| format!("{}\0", group.name);
        let names: Vec<_> = stats.groups.iter().map(with_nul).collect();
        let describe = |(group, name): (&GroupStats, &String)| gate_group_totals {
            size: size_of::<gate_group_totals>(),
            name: name.as_ptr().cast(),
            name_length: group.name.len(),
            waits: group.waits,
            waited_ns: nanos(group.waited),
            timeouts: group.timeouts,
            rejected: group.rejected,
        };
        let groups: Vec<_> = stats.groups.iter().zip(&names).map(describe).collect();
        let id = STATS.insert(Memory {
            totals: Box::default(),
            pointers: groups.iter().map(std::ptr::from_ref).collect(),
            _groups: groups,
            _names: names,
        })?;
        let memory = STATS.get(id)?;
        Ok(std::ptr::from_ref(memory.totals.get_or_init(|| {
            gate_totals {
                size: size_of::<gate_totals>(),
                stats: gate_stats_t { id },
                switches: stats.switches,
                groups: memory.pointers.as_ptr(),
                group_count: memory.pointers.len(),
            }
        })))
    })
}

/// Frees the memory of a gate_totals.
#[unsafe(no_mangle)]
pub extern "C" fn gate_stats_free(stats: gate_stats_t) -> gate_status {
    free(&STATS, stats.id)
}
