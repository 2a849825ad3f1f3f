//! Groups and permits.

use crate::gate::{GATES, gate_t};
use crate::kinds;
use crate::pointer::{In, Options, Out, flag};
use crate::request::{self, gate_request_t};
use crate::sanitizer::{self, Seat};
use crate::status::{
    Fault, GATE_OK, Result, call, call_without_sanitizer, free, gate_bool, gate_status, produce,
};
use crate::wait::{duration, gate_wait_options, waiting};
use gate_core::host::{Lockable, Shortcut, Table};
use gate_core::{Group, GroupOptions, Permit, PermitId, Wait};
use std::ffi::{c_char, c_void};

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

/// One seat in a gate, or one lock on a key, until gate_permit_release.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_permit_t {
    pub id: u64,
}

impl gate_permit_t {
    #[inline]
    pub(crate) fn issue(permit: Permit, seat: Seat) -> Self {
        let PermitId(id) = permit.into_id();
        seat.after_grant(id);
        Self { id }
    }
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

/// The end of an async request for a permit. The permit is yours if `status` is GATE_OK.
pub type gate_permit_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, permit: gate_permit_t)>;

/// Each slot's notes are the group's [`Shortcut`], which the fast path reads without borrowing it.
static GROUPS: Table<Group, 2> = Table::new(kinds::GROUP);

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

/// The fast path, for an uncontended entry. It cannot fail or panic, so it runs outside [`call`]. It
/// is off under ThreadSanitizer, which has to see every entry.
#[inline(always)]
fn take_fast(
    group: gate_group_t,
    out: &Out<gate_permit_t>,
    take: impl FnOnce(Shortcut) -> Option<Permit>,
) -> Option<gate_permit_t> {
    let notes = GROUPS
        .notes(group.id)
        .filter(|_| out.is_wanted() && !sanitizer::is_on())?;
    take(Shortcut::from_words(notes)).map(|permit| gate_permit_t::issue(permit, Seat::Untracked))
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
        let group = GROUPS.get(group.id)?;
        let permit = waiting(wait, |wait| slow(&group, wait))?;
        Ok(gate_permit_t::issue(permit, Seat::in_group(&group)))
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
            let group = GROUPS.get(group)?;
            let permit = group.enter_owned(duration(timeout_ns))?;
            Ok(gate_permit_t::issue(permit, Seat::in_group(&group)))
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
            let group = GROUPS.get(group.id)?;
            let permit = group.acquire_with(duration(timeout_ns))?;
            Ok(gate_permit_t::issue(permit, Seat::in_group(&group)))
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
        let group = GROUPS.get(group.id)?.clone();
        let (permit, seat) = (group.acquire_async(), Seat::in_group(&group));
        request::start(callback, context, request, group, async move {
            Ok(gate_permit_t::issue(permit.await?, seat))
        })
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
            let group = GROUPS.get(group.id)?;
            let issue = |permit| gate_permit_t::issue(permit, Seat::in_group(&group));
            let permit = Lockable::from(group.clone()).acquire_uncontended()?;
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
    produce(out, || {
        let group = GROUPS.get(group.id)?;
        let nested = group.reenter(PermitId(outer.id))?;
        let issue = |permit| gate_permit_t::issue(permit, Seat::in_group(&group));
        Ok(nested.map(issue).unwrap_or_default())
    })
}

/// Whether the permit has yet to be released. It cannot fail: a null, stale or forged one gives 0. As a
/// permit's id, what gate_run_seat or gate_write_seat gave is held until that run or write ends.
#[unsafe(no_mangle)]
pub extern "C" fn gate_permit_is_held(permit: gate_permit_t) -> gate_bool {
    PermitId(permit.id).is_held().into()
}

/// Gives the seat or lock back, from any thread. A second release, through any copy of the permit,
/// gives GATE_INVALID_HANDLE and frees nothing.
#[unsafe(no_mangle)]
pub extern "C" fn gate_permit_release(permit: gate_permit_t) -> gate_status {
    #[cold]
    #[inline(never)]
    extern "C" fn under_sanitizer(permit: u64) -> gate_status {
        call(|| {
            sanitizer::before_release(permit);
            Ok(PermitId(permit).release()?)
        })
    }
    if sanitizer::is_on() {
        return under_sanitizer(permit.id);
    }
    call_without_sanitizer(|| Ok(PermitId(permit.id).release()?))
}
