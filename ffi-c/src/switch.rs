//! An entry in two steps, for callers that run the switch hook themselves.

use crate::context::Owned;
use crate::fault::Result;
use crate::group::{GROUPS, GroupEntry, gate_group_t};
use crate::hook::{SwitchInfo, gate_switch_info};
use crate::kinds;
use crate::permit::{gate_permit_callback, gate_permit_t};
use crate::pointer::{In, Out, missing};
use crate::request::{self, gate_request_t};
use crate::sanitizer::Seat;
use crate::status::{GATE_OK, call, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::{Lockable, Switch, Table};
use gate_core::{Group, Permit, PermitId, Wait};
use std::cell::RefCell;
use std::ffi::c_void;

/// A switch that its caller has to make. All other requests wait until it is ended, from any thread,
/// with gate_switch_commit or gate_switch_abort.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_switch_t {
    pub id: u64,
}

/// What gate_group_begin gives: a switch to make if `pending.id` is not 0, and otherwise `permit`.
#[repr(C)]
pub struct gate_entry {
    pub permit: gate_permit_t,
    pub pending: gate_switch_t,
    /// Valid until the switch ends. NULL if there is none.
    pub info: *const gate_switch_info,
}

impl Default for gate_entry {
    fn default() -> Self {
        Self {
            permit: gate_permit_t::default(),
            pending: gate_switch_t::default(),
            info: std::ptr::null(),
        }
    }
}

/// The end of gate_group_begin_async. What `entry` holds is yours if `status` is GATE_OK.
pub type gate_entry_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, entry: gate_entry)>;

struct OpenSwitch {
    switch: Switch,
    permit: Permit,
    seat: Seat,
    /// Boxed, since C is given its address.
    _info: Box<SwitchInfo>,
}

impl OpenSwitch {
    fn commit(self) -> gate_permit_t {
        self.switch.commit();
        gate_permit_t::issue(self.permit, self.seat)
    }
}

/// Each slot's note is the switch's permit. Nothing borrows an entry, so removing one always gives it.
static SWITCHES: Table<OpenSwitch, 1> = Table::new(kinds::SWITCH);

thread_local! {
    /// The switches that this thread was given by a blocking call. Some may have ended.
    static OF_THREAD: RefCell<Vec<gate_switch_t>> = const { RefCell::new(Vec::new()) };
}

impl gate_switch_t {
    /// The permit behind it, unless it has ended.
    pub(crate) fn permit(self) -> Option<PermitId> {
        SWITCHES.notes(self.id).map(|[permit]| PermitId(permit))
    }

    fn take(self) -> Result<OpenSwitch> {
        let open = SWITCHES
            .remove(self.id)?
            .expect("a switch is never borrowed");
        open.seat.after_switch();
        Ok(open)
    }
}

/// The permits of this thread's unfinished switches. The core marks a thread only for the length of a
/// call, and between gate_group_begin and gate_switch_commit there is none.
pub(crate) fn permits_of_thread() -> Vec<PermitId> {
    let open = OF_THREAD.try_with(|own| own.borrow().iter().filter_map(|it| it.permit()).collect());
    open.unwrap_or_default()
}

/// Fails with Deadlock if this thread is making a switch of the group's gate.
#[inline]
pub(crate) fn check_not_switching(entry: &GroupEntry) -> Result {
    if entry.hook.is_some() {
        for permit in permits_of_thread() {
            entry.group.reenter(permit)?;
        }
    }
    Ok(())
}

/// `is_blocking` says that the calling thread is going to run the hook.
fn issue(entry: &GroupEntry, permit: Permit, is_blocking: bool) -> Result<gate_entry> {
    let (mut issued, seat) = (gate_entry::default(), entry.seat());
    let Some(mut switch) = Lockable::from(entry.group.clone()).begin_switch(permit.id()) else {
        issued.permit = gate_permit_t::issue(permit, seat);
        return Ok(issued);
    };
    if is_blocking {
        switch.bind_to_thread();
    }
    seat.before_switch();
    let (info, PermitId(id)) = (Box::new(SwitchInfo::new(&switch)), permit.id());
    issued.info = &raw const info.raw;
    let open = OpenSwitch {
        switch,
        permit,
        seat,
        _info: info,
    };
    issued.pending.id = SWITCHES.insert_with_notes(open, [id])?;
    Ok(issued)
}

fn begin(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    take: impl FnOnce(&Group, Wait<'_>) -> gate_core::Result<Permit>,
) -> Result<gate_entry> {
    let entry = GROUPS.get(group.id)?.weighted(weight)?;
    check_not_switching(&entry)?;
    let issued = issue(
        &entry,
        waiting(wait, |wait| take(&entry.group, wait))?,
        true,
    )?;
    if issued.pending.id != 0 {
        // A thread that is exiting has no list any more, and goes without the check.
        let _ = OF_THREAD.try_with(|own| {
            let mut own = own.borrow_mut();
            own.retain(|switch| switch.permit().is_some());
            own.push(issued.pending);
        });
    }
    Ok(issued)
}

/// gate_group_enter_weighted for a caller that runs the switch hook itself, such as one whose hook may
/// throw. It works on every gate, and never calls `on_switch`. Until a switch that it gives has ended,
/// this thread gets GATE_DEADLOCK from that gate.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_begin(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    out: Out<gate_entry>,
) -> gate_status {
    produce(out, || {
        begin(group, weight, wait, |group, wait| group.enter_owned(wait))
    })
}

/// Like gate_group_begin, for a seat that has no owner.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_begin_detached(
    group: gate_group_t,
    weight: i64,
    wait: In<gate_wait_options>,
    out: Out<gate_entry>,
) -> gate_status {
    produce(out, || {
        begin(group, weight, wait, |group, wait| group.acquire_with(wait))
    })
}

/// The async form of gate_group_begin_detached, for an async hook. The switch belongs to no thread: see
/// gate_group_check_reentry.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_begin_async(
    group: gate_group_t,
    weight: i64,
    callback: gate_entry_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let entry = GROUPS.get(group.id)?.weighted(weight)?;
        start_entry(entry, callback, context, request, |entry, permit| {
            issue(entry, permit, false)
        })
    })
}

/// Starts a request for a seat. `finish` is given the permit just before the callback.
pub(crate) fn start_entry<T: Default + 'static>(
    entry: GroupEntry,
    callback: Option<extern "C" fn(*mut c_void, gate_status, T)>,
    context: *mut c_void,
    request: Out<gate_request_t>,
    finish: fn(&GroupEntry, Permit) -> Result<T>,
) -> Result {
    let callback = callback.ok_or_else(|| missing(request::CALLBACK))?;
    let lockable = Lockable::from(entry.group.clone());
    let (allowed, acquire) = (check_not_switching(&entry), entry.group.acquire_async());
    let job = request::Job {
        subject: entry.group.clone(),
        wait: async move {
            allowed?;
            Ok(acquire.await?)
        },
        on_timeout: move || lockable.count_timeout(),
        finish: move |permit| finish(&entry, permit),
    };
    job.start(
        move |context, status, grant| callback(context, status, grant),
        context,
        request,
    )
}

/// Ends a switch that succeeded, and gives the seat. The rest of the group may now enter.
#[unsafe(no_mangle)]
pub extern "C" fn gate_switch_commit(
    pending: gate_switch_t,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || Ok(pending.take()?.commit()))
}

/// gate_switch_commit for an async entry. If it succeeds, it gives the seat to `callback` before it
/// returns, and before the callbacks of the requests that waited for the switch. gate_switch_commit runs
/// those first, so they would be out of order, and could block on a seat that nobody has been given yet.
#[unsafe(no_mangle)]
pub extern "C" fn gate_switch_commit_then(
    pending: gate_switch_t,
    callback: gate_permit_callback,
    context: *mut c_void,
) -> gate_status {
    call(|| {
        let callback = callback.ok_or_else(|| missing(request::CALLBACK))?;
        let (open, context) = (pending.take()?, Owned::new(context, None));
        request::before_other_callbacks(move || {
            let permit = open.commit();
            context.with_pointer(|context| callback(context, GATE_OK, permit));
        });
        Ok(())
    })
}

/// Ends a switch that failed, and frees the seat. The next entrant tries again, with no `previous`.
#[unsafe(no_mangle)]
pub extern "C" fn gate_switch_abort(pending: gate_switch_t) -> gate_status {
    call(|| pending.take().map(drop))
}

/// For an async hook that is making `pending`: gives GATE_DEADLOCK if that is a switch of this group's
/// gate. Any other `pending`, also a null or ended one, gives GATE_OK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_group_check_reentry(
    group: gate_group_t,
    pending: gate_switch_t,
) -> gate_status {
    call(|| {
        let entry = GROUPS.get(group.id)?;
        if let Some(permit) = pending.permit() {
            entry.group.reenter(permit)?;
        }
        Ok(())
    })
}

/// Identifies the switch for gate_declare_held_seats. A null or ended switch gives 0. The result is not
/// a permit: never release it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_switch_seat(pending: gate_switch_t) -> u64 {
    pending.permit().map_or(0, |PermitId(seat)| seat)
}
