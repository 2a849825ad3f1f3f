//! The ways into a group.

use crate::fault::Result;
use crate::group::{GROUPS, GroupEntry, gate_group_t};
use crate::permit::{gate_permit_callback, gate_permit_t};
use crate::pointer::{In, Out};
use crate::request::gate_request_t;
use crate::sanitizer::{self, Seat};
use crate::status::{GATE_OK, call, gate_status, produce};
use crate::switch::{check_not_switching, start_entry};
use crate::wait::{duration, gate_wait_options, waiting};
use gate_core::host::{Lockable, Shortcut};
use gate_core::{Group, Permit, PermitId, Wait};
use std::ffi::c_void;

/// Hands a seat to C, after the switch hook if that is due.
#[inline]
fn issue(entry: &GroupEntry, permit: Permit) -> Result<gate_permit_t> {
    let seat = entry.seat();
    if let Some(hook) = &entry.hook
        && let Some(switch) = Lockable::from(entry.group.clone()).begin_switch(permit.id())
    {
        hook.complete(switch, &entry.group, &seat)?;
    }
    Ok(gate_permit_t::issue(permit, seat))
}

/// The slow path of every blocking entry.
#[inline]
fn take_slow(
    entry: &GroupEntry,
    take: impl FnOnce(&Group) -> Result<Permit>,
) -> Result<gate_permit_t> {
    check_not_switching(entry)?;
    issue(entry, take(&entry.group)?)
}

/// The fast path, for an uncontended entry. It cannot fail or panic, so it runs outside [`call`]. It
/// is off under ThreadSanitizer, which has to see every entry, and gives nothing on a gate that switches.
#[inline(always)]
fn take_fast(
    group: gate_group_t,
    out: &Out<gate_permit_t>,
    take: impl FnOnce(Shortcut) -> Option<Permit>,
) -> Option<gate_permit_t> {
    let notes = GROUPS
        .notes(group.id)
        .filter(|_| out.is_wanted() && !sanitizer::is_on())?;
    take(Shortcut::from_words(notes)).map(|permit| gate_permit_t::issue(permit, Seat::UNTRACKED))
}

/// Only a cancel token can fail a call that need not wait, so all others try the fast path.
#[inline(always)]
fn take_with(
    group: gate_group_t,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
    fast: impl FnOnce(Shortcut) -> Option<Permit>,
    slow: impl FnOnce(&Group, Wait<'_>) -> gate_core::Result<Permit>,
) -> gate_status {
    if wait.read().is_ok_and(|wait| wait.cancel.id == 0)
        && let Some(permit) = take_fast(group, &out, fast)
    {
        out.put(permit);
        return GATE_OK;
    }
    produce(out, || {
        take_slow(&*GROUPS.get(group.id)?, |group| {
            waiting(wait, |wait| slow(group, wait))
        })
    })
}

/// Waits for a seat, which belongs to this thread: if it enters the same gate again it gets
/// GATE_DEADLOCK, unless the group is reentrant. Any thread may release it.
///
/// A timeout of 0 only tries, and GATE_FOREVER waits as long as it takes.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_enter(
    group: gate_group_t,
    timeout_ns: u64,
    out: Out<gate_permit_t>,
) -> gate_status {
    // `extern "C"` cannot unwind, which lets this be a tail call.
    #[cold]
    #[inline(never)]
    extern "C" fn enter_slow(group: u64, timeout_ns: u64, out: Out<gate_permit_t>) -> gate_status {
        produce(out, || {
            take_slow(&*GROUPS.get(group)?, |group| {
                Ok(group.enter_owned(duration(timeout_ns))?)
            })
        })
    }
    let Some(permit) = take_fast(group, &out, Shortcut::enter) else {
        return enter_slow(group.id, timeout_ns, out);
    };
    out.put(permit);
    GATE_OK
}

/// gate_group_enter with a cancel token or an interrupt callback. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_enter_with(
    group: gate_group_t,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    take_with(group, wait, out, Shortcut::enter, |group, wait| {
        group.enter_owned(wait)
    })
}

/// Like gate_group_enter, for a seat that has no owner. A thread may hold several.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire(
    group: gate_group_t,
    timeout_ns: u64,
    out: Out<gate_permit_t>,
) -> gate_status {
    let Some(permit) = take_fast(group, &out, Shortcut::acquire) else {
        return produce(out, || {
            take_slow(&*GROUPS.get(group.id)?, |group| {
                Ok(group.acquire_with(duration(timeout_ns))?)
            })
        });
    };
    out.put(permit);
    GATE_OK
}

/// gate_group_acquire with a cancel token or an interrupt callback. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire_with(
    group: gate_group_t,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    take_with(group, wait, out, Shortcut::acquire, |group, wait| {
        group.acquire_with(wait)
    })
}

/// The async form of gate_group_acquire. It never overtakes an earlier request of its group.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire_async(
    group: gate_group_t,
    callback: gate_permit_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let entry = GROUPS.get(group.id)?.clone();
        start_entry(entry, callback, context, request, issue)
    })
}

fn take_weighted(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
    take: impl FnOnce(&Group, Wait<'_>) -> gate_core::Result<Permit>,
) -> gate_status {
    produce(out, || {
        let entry = GROUPS.get(group.id)?.weighted(weight)?;
        take_slow(&entry, |group| waiting(wait, |wait| take(group, wait)))
    })
}

/// gate_group_enter_with for `weight` seats in one permit. The limit bounds the sum of the weights inside.
/// A weight below 1 or over the limit gives GATE_INVALID_ARGUMENT. A timeout of 0 in `wait` only tries.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_enter_weighted(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    take_weighted(group, weight, wait, out, |group, wait| {
        group.enter_owned(wait)
    })
}

/// Like gate_group_enter_weighted, for seats that have no owner.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire_weighted(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    take_weighted(group, weight, wait, out, |group, wait| {
        group.acquire_with(wait)
    })
}

/// The async form of gate_group_acquire_weighted.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire_weighted_async(
    group: gate_group_t,
    weight: i64,
    callback: gate_permit_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let entry = GROUPS.get(group.id)?.weighted(weight)?;
        start_entry(entry, callback, context, request, issue)
    })
}

/// A cheap first step before gate_group_acquire_async. Unlike a try, it overtakes nobody.
///
/// Gives a seat that has no owner, or else a null permit. That says nothing about the gate: go on
/// to make the request.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_acquire_uncontended(
    group: gate_group_t,
    out: Out<gate_permit_t>,
) -> gate_status {
    let Some(permit) = take_fast(group, &out, Shortcut::acquire) else {
        return produce(out, || {
            let entry = GROUPS.get(group.id)?;
            let issue = |permit| gate_permit_t::issue(permit, entry.seat());
            let permit = Lockable::from(entry.group.clone()).acquire_uncontended()?;
            Ok(permit.map(issue).unwrap_or_default())
        });
    };
    out.put(permit);
    GATE_OK
}

/// Applies the re-entry rule for an owner that is not a thread, such as a task that holds `outer`.
///
/// Gives a nested permit if this group is reentrant and `outer` is in it, and else GATE_DEADLOCK.
/// Gives a null permit if `outer` is no seat in this gate: acquire one as usual.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_reenter(
    group: gate_group_t,
    outer: gate_permit_t,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || reenter(&*GROUPS.get(group.id)?, outer))
}

/// gate_group_reenter for an entry of this weight. One that is heavier than `outer` gives GATE_DEADLOCK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_reenter_weighted(
    group: gate_group_t,
    weight: i64,
    outer: gate_permit_t,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        reenter(&GROUPS.get(group.id)?.weighted(weight)?, outer)
    })
}

fn reenter(entry: &GroupEntry, outer: gate_permit_t) -> Result<gate_permit_t> {
    let nested = entry.group.reenter(PermitId(outer.id))?;
    let issue = |permit| gate_permit_t::issue(permit, entry.seat());
    Ok(nested.map(issue).unwrap_or_default())
}
