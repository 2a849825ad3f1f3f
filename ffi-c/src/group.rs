//! Groups and their settings.

use crate::fault::{Fault, Result};
use crate::gate::{GATES, gate_t};
use crate::hook::Hook;
use crate::kinds;
use crate::pointer::{In, Options, Out, flag, flagged};
use crate::sanitizer::{self, Clock, Seat};
use crate::status::{call, free, gate_bool, gate_status, produce};
use gate_core::host::Table;
use gate_core::{Group, GroupOptions};
use std::ffi::c_char;
use std::sync::Arc;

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

/// The settings of a group. Start from GATE_GROUP_OPTIONS_INIT, which leaves each one out.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_group_options {
    pub size: usize,
    /// How many may be inside at once: at least 1, or GATE_UNLIMITED, which is the default.
    pub limit: i64,
    /// 1 lets a thread that is inside the group enter it again, on the same seat. The default is 0.
    pub reentrant: i64,
    /// 1 if `max_waiting` is given. With 0 it is left out, and must be 0.
    pub has_max_waiting: i64,
    /// How many requests may wait, at least 1. One more gets GATE_FULL at once. A new group has no cap.
    pub max_waiting: i64,
}

// SAFETY: it starts with its size, and holds only integers.
unsafe impl Options for gate_group_options {
    const INIT: &str = "GATE_GROUP_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        limit: GATE_AS_IS as i64,
        reentrant: GATE_AS_IS as i64,
        has_max_waiting: 0,
        max_waiting: 0,
    };
}

/// The core refuses zero and what is too large, and names the group as it does so.
fn count(what: &str, value: i64) -> Result<usize> {
    if value < 0 {
        return Err(Fault::invalid(format_args!(
            "the {what} is {value}; give at least 1"
        )));
    }
    Ok(value.try_into().unwrap_or(usize::MAX))
}

fn limit_from_c(limit: i64) -> Result<Option<usize>> {
    (limit != GATE_UNLIMITED)
        .then(|| count("limit of a group", limit))
        .transpose()
}

impl gate_group_options {
    fn parse(self) -> Result<GroupOptions> {
        let mut options = GroupOptions::new();
        if self.limit != GATE_AS_IS.into() {
            options =
                limit_from_c(self.limit)?.map_or(options.unlimited(), |limit| options.limit(limit));
        }
        if self.reentrant != GATE_AS_IS.into() {
            options = options.reentrant(flag("reentrant", self.reentrant)?);
        }
        if let Some(most) = flagged("has_max_waiting", self.has_max_waiting, self.max_waiting)? {
            options = options.max_waiting(count("max_waiting of a group", most)?);
        }
        Ok(options)
    }
}

#[derive(Clone)]
pub(crate) struct GroupEntry {
    pub group: Group,
    pub gate: gate_t,
    pub hook: Option<Arc<Hook>>,
}

impl GroupEntry {
    /// The same group, for entries that take `weight` seats.
    pub fn weighted(&self, weight: i64) -> Result<Self> {
        let group = self.group.weighted(count("weight of an entry", weight)?)?;
        Ok(Self {
            group,
            gate: self.gate,
            hook: self.hook.clone(),
        })
    }

    #[inline]
    pub fn seat(&self) -> Seat {
        Seat::in_group(self.gate.id, &self.group)
    }
}

/// Each slot's notes are the group's `Shortcut`, which the fast path reads without borrowing it.
pub(crate) static GROUPS: Table<GroupEntry, 2> = Table::new(kinds::GROUP);

fn get(gate: gate_t, name: &str, options: In<gate_group_options>) -> Result<gate_group_t> {
    let slot = GROUPS.reserve()?;
    let entry = GATES.get(gate.id)?;
    let group = entry.gate.group_with(name, options.read()?.parse()?)?;
    let (notes, hook) = (group.shortcut().to_words(), entry.hook.clone());
    let id = slot.fill_with_notes(GroupEntry { group, gate, hook }, notes);
    Ok(gate_group_t { id })
}

/// Finds or creates the group with this name, which lives as long as the gate. Each call gives a new
/// handle to free. `options` may be NULL; one that differs from what an existing group has gives
/// GATE_INVALID_ARGUMENT. The limit may be the group's first one or its present one.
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

/// The group's present limit, or GATE_UNLIMITED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_limit(group: gate_group_t, out: Out<i64>) -> gate_status {
    produce(out, || Ok(limit_to_c(GROUPS.get(group.id)?.group.limit())))
}

/// Whether the group is reentrant.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_is_reentrant(group: gate_group_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || {
        Ok(GROUPS.get(group.id)?.group.is_reentrant().into())
    })
}

/// The group's `max_waiting`, or GATE_UNLIMITED if it has none.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_max_waiting(group: gate_group_t, out: Out<i64>) -> gate_status {
    produce(out, || {
        Ok(limit_to_c(GROUPS.get(group.id)?.group.max_waiting()))
    })
}

/// Changes the limit at once, to at least 1 or to GATE_UNLIMITED. Raising it admits waiters, and
/// lowering it evicts nobody.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_set_limit(group: gate_group_t, limit: i64) -> gate_status {
    call(|| {
        let entry = GROUPS.get(group.id)?;
        sanitizer::before_limit_change(entry.gate.id);
        Ok(entry.group.set_limit(limit_from_c(limit)?)?)
    })
}

/// gate_cancel_waiters for one group.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_cancel_waiters(group: gate_group_t, count: Out<usize>) -> gate_status {
    call(|| {
        Clock::STOPS.release();
        count.put(GROUPS.get(group.id)?.group.cancel_waiters());
        Ok(())
    })
}
