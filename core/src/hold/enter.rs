//! Taking a seat and recording it, in each of the forms that the tools offer.

use super::record::{FreeRecord, HoldSnapshot, Record};
use super::{Permit, PermitId, Shortcut, local, polled};
use crate::engine::{AcquireError, RawGate, Ticket, WaitTarget, block_for_seat, poll_for_seat};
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
    fn open(vacant: FreeRecord, target: &(impl WaitTarget + ?Sized)) -> Self {
        Self {
            record: vacant.open_scope(target.spec()),
            _stays_on_its_thread: PhantomData,
        }
    }

    /// The way in that takes no lock. `None` says nothing: go on to `enter`.
    #[inline]
    pub fn enter_fast(target: &impl WaitTarget) -> Option<Self> {
        let lane = target.spec();
        let vacant = local::vacant_resident(lane.gate_id)?;
        target
            .gate()
            .enter_unqueued(lane)
            .then(|| Self::open(vacant, target))
    }

    #[inline]
    pub fn enter(target: &impl WaitTarget, wait: &Wait<'_>) -> Result<Self, AcquireError> {
        wait.check_cancelled()?;
        match Self::enter_fast(target) {
            Some(scope) => Ok(scope),
            None => enter_slow(target, wait, |vacant| Self::open(vacant, target)),
        }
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
    if keep_alive.is_none()
        && let Some(permit) = Shortcut(target.spec()).enter()
    {
        return Ok(permit);
    }
    let mut keep_alive = keep_alive;
    enter_slow(target, wait, |vacant| {
        open_permit(vacant, target, keep_alive.take())
    })
}

#[inline(never)]
fn enter_slow<R>(
    target: &dyn WaitTarget,
    wait: &Wait<'_>,
    mut open: impl FnMut(FreeRecord) -> R,
) -> Result<R, AcquireError> {
    let gate = target.gate();
    loop {
        if let Some(outer) = local::find_scope(gate.id())
            && let Some(vacant) = nest(target, outer)?
        {
            return Ok(open(vacant));
        }
        if gate.enter_fast(target.spec()) {
            break;
        }
        if polled::includes(gate.id()) {
            return Err(target.reentry_error().into());
        }
        block_for_seat(target, wait)?;
        if local::find_scope(gate.id()).is_none() {
            break;
        }
        // A waker or an interrupt handler went inside on this thread while we waited.
        gate.leave();
    }
    Ok(local::open_scope(gate.id(), open).inspect_err(|_| gate.leave())?)
}

/// A record on the seat of `outer`, or `None` if that has just been given up.
fn nest(target: &dyn WaitTarget, outer: HoldSnapshot) -> Result<Option<FreeRecord>, AcquireError> {
    target.gate().check_open()?;
    if !target.is_reentrant() || outer.lane != target.spec().index {
        return Err(reentry_error(target, outer).into());
    }
    let mut vacant = local::take()?;
    let pinned = outer.pin();
    if pinned != Ok(true) {
        local::put_back(vacant);
        return Ok(pinned.map(|_| None)?);
    }
    vacant.nest_on(outer.record);
    Ok(Some(vacant))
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

/// Applies the re-entry rule to a task that holds `outer`. `None` if that is no seat in this gate.
pub fn reenter(target: &dyn WaitTarget, outer: PermitId) -> Result<Option<Permit>, AcquireError> {
    let Some(outer) = outer
        .witness()
        .filter(|hold| hold.gate_id == target.gate().id())
    else {
        return Ok(None);
    };
    Ok(nest(target, outer)?.map(|vacant| open_permit(vacant, target, None)))
}

/// A seat with no owner.
#[inline]
pub fn acquire(
    target: &impl WaitTarget,
    wait: &Wait<'_>,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    wait.check_cancelled()?;
    if !target.gate().enter_fast(target.spec()) {
        block_for_seat(target, wait)?;
    }
    record_detached(target, keep_alive)
}

/// A seat with no owner, if there is one and nobody waits. `None` may be spurious.
#[inline]
pub fn acquire_uncontended(
    target: &impl WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Option<Permit>, Error> {
    let is_seated = target.gate().enter_fast(target.spec());
    let permit = is_seated.then(|| record_detached(target, keep_alive));
    permit.transpose().map_err(|error| error.explain(target))
}

/// The async form of `acquire`. `ticket` starts as `None`; `keep_alive` is taken only on success.
pub fn poll_acquire(
    target: &dyn WaitTarget,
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
    // In this order, so that a cancelled request leaves the queue before its keep_alive is dropped.
    let mut keep_alive = keep_alive;
    let mut ticket = None;
    poll_fn(|context| poll_acquire(target, &mut ticket, context.waker(), &mut keep_alive)).await
}

/// Refuses a detached request from a thread or future that is inside, which could only wait for itself.
pub fn check_not_inside(target: &dyn WaitTarget) -> Result<(), Error> {
    check_outside(target, polled::includes)
}

/// `check_not_inside` for a request that is awaited, and so lets futures further up the stack go on.
pub fn check_task_not_inside(target: &dyn WaitTarget) -> Result<(), Error> {
    check_outside(target, polled::task_includes)
}

fn check_outside(target: &dyn WaitTarget, is_polled: fn(u64) -> bool) -> Result<(), Error> {
    match local::find_scope(target.gate().id()) {
        Some(outer) => Err(reentry_error(target, outer)),
        None if is_polled(target.gate().id()) => Err(target.reentry_error()),
        None => Ok(()),
    }
}

#[inline]
fn record_detached(
    target: &dyn WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Result<Permit, AcquireError> {
    let vacant = local::take().inspect_err(|_| target.gate().leave())?;
    Ok(open_permit(vacant, target, keep_alive))
}

#[inline]
fn open_permit(
    mut vacant: FreeRecord,
    target: &dyn WaitTarget,
    keep_alive: Option<Box<dyn Send>>,
) -> Permit {
    vacant.keep_gate(target.gate());
    if let Some(keep_alive) = keep_alive {
        vacant.carry(keep_alive);
    }
    Permit::open(vacant, target.spec())
}
