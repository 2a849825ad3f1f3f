//! Taking a seat and recording it, in each of the forms that the tools offer.

use super::record::{FreeRecord, HoldSnapshot, Record, Seat};
use super::{Permit, PermitId, block_for_seat, local, poll_for_seat, polled, seat_in};
use crate::engine::{AcquireError, GroupSpec, RawGate, Ticket, WaitTarget};
use crate::error::error;
use crate::{Error, Wait};
use std::future::poll_fn;
use std::marker::PhantomData;
use std::task::{Poll, Waker, ready};

/// A scoped seat whose holder keeps the gate alive, and must call `end` once.
pub struct Scope {
    record: &'static Record,
    /// `Record::end_scope` relies on being called by the thread that entered.
    _stays_on_its_thread: PhantomData<*const ()>,
}

// SAFETY: a shared `Scope` allows nothing.
unsafe impl Sync for Scope {}

impl Scope {
    #[inline]
    fn open(free: FreeRecord, seat: Seat) -> Self {
        Self {
            record: free.open_scope(seat),
            _stays_on_its_thread: PhantomData,
        }
    }

    /// The way in that takes no lock. It may fail spuriously; call `enter` then.
    #[inline(always)]
    pub fn enter_fast(gate: &RawGate, spec: GroupSpec, weight: u32) -> Option<Self> {
        let free = local::free_cached_record(spec.gate_id)?;
        (gate.enter_unqueued(spec.claim(weight))).then(|| Self::open(free, Seat::new(spec, weight)))
    }

    #[inline]
    pub fn enter(target: &impl WaitTarget, wait: &Wait<'_>) -> Result<Self, AcquireError> {
        wait.check_cancelled()?;
        match Self::enter_fast(target.gate(), target.spec(), target.weight()) {
            Some(scope) => Ok(scope),
            None => enter_slow(target, wait, Self::open),
        }
    }

    pub fn snapshot(&self) -> Option<HoldSnapshot> {
        self.record.snapshot()
    }

    /// # Safety
    /// It is not used again.
    #[inline]
    pub unsafe fn end(&mut self, gate: &RawGate) {
        self.record.end_scope(gate);
    }
}

/// A scoped seat that may be released from anywhere.
#[inline]
pub fn enter_owned(
    target: &impl WaitTarget,
    wait: &Wait<'_>,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    wait.check_cancelled()?;
    if let Some(free) = local::free_cached_record(target.spec().gate_id)
        && target.gate().enter_unqueued(target.claim())
    {
        return Ok(open_permit(free, target, seat_of(target), keep_alive));
    }
    let mut keep_alive = keep_alive;
    enter_slow(target, wait, |free, seat| {
        open_permit(free, target, seat, keep_alive.take())
    })
}

/// `enter_owned` with a cached record that already keeps this gate, which saves a reference count. It
/// may fail spuriously.
#[inline(always)]
pub fn enter_owned_fast(spec: GroupSpec, weight: u32) -> Option<Permit> {
    let free = local::free_cached_record(spec.gate_id)?;
    let gate = free.cached_gate(spec.gate_id)?;
    (gate.enter_unqueued(spec.claim(weight))).then(|| Permit::open(free, Seat::new(spec, weight)))
}

#[inline]
fn seat_of(target: &impl WaitTarget) -> Seat {
    Seat::new(target.spec(), target.weight())
}

#[inline(never)]
fn enter_slow<R>(
    target: &dyn WaitTarget,
    wait: &Wait<'_>,
    mut open: impl FnMut(FreeRecord, Seat) -> R,
) -> Result<R, AcquireError> {
    let (gate, spec, weight) = (target.gate(), target.spec(), target.weight());
    loop {
        if let Some(outer) = local::find_scope(gate.id())
            && let Some(free) = nest(target, outer)?
        {
            return Ok(open(free, outer.seat()));
        }
        if gate.enter_fast(spec.claim(weight)) {
            break;
        }
        if polled::thread_is_inside(gate.id()) {
            return Err(target.reentry_error().into());
        }
        block_for_seat(target, wait)?;
        if local::find_scope(gate.id()).is_none() {
            break;
        }
        // A waker or an interrupt handler went inside on this thread while we waited.
        gate.leave(weight);
    }
    let opened = local::open_scope(gate.id(), |free| open(free, Seat::new(spec, weight)));
    Ok(opened.inspect_err(|_| gate.leave(weight))?)
}

/// A record that shares the seats of `outer`, or `None` if that hold has just ended.
fn nest(target: &dyn WaitTarget, outer: HoldSnapshot) -> Result<Option<FreeRecord>, AcquireError> {
    target.gate().check_open()?;
    // During a switch the only hold is that of the entrant who runs the hook.
    if target.gate().is_switching() && outer.is_held() {
        return Err(switch_reentry_error(target).into());
    }
    if !target.can_nest_in(outer.group) {
        return Err(reentry_error(target, outer).into());
    }
    if target.weight() > outer.weight {
        return Err(AcquireError::Failed(error!(
            Deadlock,
            "cannot enter {} with weight {}: this thread or task is already inside with weight {}, \
             and a nested entry cannot take more; give the outer entry the larger weight",
            target.subject(),
            target.weight(),
            outer.weight
        )));
    }
    let mut free = local::take()?;
    let added = outer.add_user();
    if added != Ok(true) {
        local::put_back(free);
        return Ok(added.map(|_| None)?);
    }
    free.nest_in(outer.record);
    Ok(Some(free))
}

#[cold]
pub fn switch_reentry_error(target: &dyn WaitTarget) -> Error {
    error!(
        Deadlock,
        "cannot enter {} from that gate's switch hook, since every request waits for the hook to \
         end; do that work after entering",
        target.subject()
    )
}

fn reentry_error(target: &dyn WaitTarget, outer: HoldSnapshot) -> Error {
    let error = target.reentry_error();
    if !outer.is_inherited() {
        return error;
    }
    error!(
        Deadlock,
        "{error}. It went in before this process was forked; reset_after_fork() forgets that"
    )
}

/// Applies the re-entry rule to a task that holds `outer`. Gives `None` if that is no hold in this gate.
/// `keep_alive` is taken only for a nested permit.
pub fn reenter(
    target: &dyn WaitTarget,
    outer: PermitId,
    keep_alive: impl FnOnce() -> Option<Box<dyn Send>>,
) -> Result<Option<Permit>, AcquireError> {
    let Some(outer) = seat_in(outer, target.gate().id()) else {
        return Ok(None);
    };
    let nested = nest(target, outer)?;
    Ok(nested.map(|free| open_permit(free, target, outer.seat(), keep_alive())))
}

/// A seat with no owner.
#[inline]
pub fn acquire(
    target: &impl WaitTarget,
    wait: &Wait<'_>,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    wait.check_cancelled()?;
    if !target.gate().enter_fast(target.claim()) {
        block_for_seat(target, wait)?;
    }
    record_detached(target, keep_alive)
}

/// A seat with no owner, if there is one and nobody waits. `None` may be spurious.
#[inline(always)]
pub fn acquire_uncontended(
    target: &impl WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Option<Permit>, Error> {
    let is_seated = target.gate().enter_fast(target.claim());
    let permit = is_seated.then(|| record_detached(target, keep_alive));
    permit.transpose().map_err(|error| error.explain(target))
}

/// The async form of `acquire`. `ticket` starts as `None`; `keep_alive` is taken only on success.
pub fn poll_acquire(
    target: &impl WaitTarget,
    ticket: &mut Option<Ticket>,
    waker: &Waker,
    keep_alive: &mut Option<Box<dyn Send>>,
) -> Poll<Result<Permit, AcquireError>> {
    ready!(poll_for_seat(target, ticket, waker))?;
    Poll::Ready(record_detached(target, keep_alive.take()))
}

/// `poll_acquire` as a future.
pub async fn acquire_async(target: &impl WaitTarget) -> Result<Permit, AcquireError> {
    acquire_async_with(target, None).await
}

pub async fn acquire_async_with(
    target: &impl WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    // In this order, so that a cancelled request leaves the queue before `keep_alive` is dropped.
    let mut keep_alive = keep_alive;
    let mut ticket = None;
    poll_fn(|context| poll_acquire(target, &mut ticket, context.waker(), &mut keep_alive)).await
}

/// Whether this thread has a scoped seat in the target's gate.
pub fn is_in_scope(target: &dyn WaitTarget) -> bool {
    local::find_scope(target.gate().id()).is_some()
}

/// Refuses a detached request from a thread or future that is inside, which could only wait for itself.
pub fn check_not_inside(target: &dyn WaitTarget) -> Result<(), Error> {
    check_outside(target, polled::thread_is_inside)
}

/// `check_not_inside` for a request that is awaited, and so lets futures further up the stack go on.
pub fn check_task_not_inside(target: &dyn WaitTarget) -> Result<(), Error> {
    check_outside(target, polled::task_is_inside)
}

fn check_outside(target: &dyn WaitTarget, is_polled: fn(u64) -> bool) -> Result<(), Error> {
    match local::find_scope(target.gate().id()) {
        Some(outer) => Err(reentry_error(target, outer)),
        None if is_polled(target.gate().id()) => Err(target.reentry_error()),
        None => Ok(()),
    }
}

#[inline(always)]
fn record_detached(
    target: &impl WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    let free = local::take().inspect_err(|_| target.gate().leave(target.weight()))?;
    Ok(open_permit(free, target, seat_of(target), keep_alive))
}

#[inline(always)]
fn open_permit(
    mut free: FreeRecord,
    target: &(impl WaitTarget + ?Sized),
    seat: Seat,
    keep_alive: Option<Box<dyn Send>>,
) -> Permit {
    free.keep_gate(target.gate());
    if let Some(keep_alive) = keep_alive {
        free.keep_alive(keep_alive);
    }
    Permit::open(free, seat)
}
