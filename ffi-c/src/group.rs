//! Groups and their settings.

use crate::fault::{Fault, Result};
use crate::gate::{GATES, gate_t};
use crate::kinds;
use crate::pointer::{In, Options, Out, flag};
use crate::status::{free, gate_bool, gate_status, produce};
use gate_core::host::Table;
use gate_core::{Group, GroupOptions};
use std::ffi::c_char;

/// A group option that is left out: an existing group keeps its own, and a new one gets the default.
pub const GATE_AS_IS: i32 = i32::MIN;

/// The limit of a group that any number may be inside.
pub const GATE_UNLIMITED: i64 = i64::MAX;

/// One group of a gate.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_group_t {
    pub id: u64,
}

/// The settings of a group. Start from GATE_GROUP_OPTIONS_INIT, which leaves each GATE_AS_IS.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_group_options {
    pub size: usize,
    /// How many may be inside at once: at least 1, or GATE_UNLIMITED, which is the default.
    pub limit: i64,
    /// 1 lets a thread that is inside the group enter it again, on the same seat. The default is 0.
    pub reentrant: i64,
}

// SAFETY: it starts with its size, and holds only integers.
unsafe impl Options for gate_group_options {
    const INIT: &str = "GATE_GROUP_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        limit: GATE_AS_IS as i64,
        reentrant: GATE_AS_IS as i64,
    };
}

impl gate_group_options {
    fn parse(self) -> Result<GroupOptions> {
        let options = match self.limit {
            limit if limit == GATE_AS_IS.into() => GroupOptions::new(),
            GATE_UNLIMITED => GroupOptions::new().unlimited(),
            limit @ 0.. => GroupOptions::new().limit(limit.try_into().unwrap_or(usize::MAX)),
            limit => {
                return Err(Fault::invalid(format_args!(
                    "the limit of a group is {limit}; give at least 1, or GATE_UNLIMITED"
                )));
            }
        };
        if self.reentrant == GATE_AS_IS.into() {
            return Ok(options);
        }
        Ok(options.reentrant(flag("reentrant", self.reentrant)?))
    }
}

/// Each slot's notes are the group's [`Shortcut`], which the fast path reads without borrowing it.
pub(crate) static GROUPS: Table<Group, 2> = Table::new(kinds::GROUP);

fn get(gate: gate_t, name: &str, options: In<gate_group_options>) -> Result<gate_group_t> {
    let slot = GROUPS.reserve()?;
    let group = GATES
        .get(gate.id)?
        .group_with(name, options.read()?.parse()?)?;
    let notes = group.shortcut().to_words();
    let id = slot.fill_with_notes(group, notes);
    Ok(gate_group_t { id })
}

/// Finds or creates the group with this name, which lives as long as the gate. Each call gives a new
/// handle to free. `options` may be NULL; one that differs from what an existing group has gives
/// GATE_INVALID_ARGUMENT.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_get(
    gate: gate_t,
    name: In<c_char>,
    options: In<gate_group_options>,
    out: Out<gate_group_t>,
) -> gate_status {
    produce(out, || {
        get(gate, name.text("the name of a group")?, options)
    })
}

/// gate_group_get for a name of `length` bytes, which may hold NULs and need not end in one.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_get_n(
    gate: gate_t,
    name: In<c_char>,
    length: usize,
    options: In<gate_group_options>,
    out: Out<gate_group_t>,
) -> gate_status {
    produce(out, || {
        get(
            gate,
            name.counted_text("the name of a group", length)?,
            options,
        )
    })
}

/// Frees this handle. Permits and waiters are not affected.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_free(group: gate_group_t) -> gate_status {
    free(&GROUPS, group.id)
}

pub(crate) fn limit_to_c(limit: Option<usize>) -> i64 {
    limit.map_or(GATE_UNLIMITED, |limit| limit as i64)
}

/// The group's limit, or GATE_UNLIMITED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_limit(group: gate_group_t, out: Out<i64>) -> gate_status {
    produce(out, || Ok(limit_to_c(GROUPS.get(group.id)?.limit())))
}

/// Whether the group is reentrant.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_is_reentrant(group: gate_group_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || Ok(GROUPS.get(group.id)?.is_reentrant().into()))
}
