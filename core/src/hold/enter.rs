//! Taking a seat and recording it, in each of the forms that the tools offer.

use super::record::{Record, Vacant, Witness};
use super::{Permit, PermitId, Shortcut, local, polled};
use crate::engine::{Door, RawGate, Stop, Ticket, block_for_seat, poll_for_seat};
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
    fn open(vacant: Vacant, door: &(impl Door + ?Sized)) -> Self {
        Self {
            record: vacant.open_scope(door.lane()),
            _stays_on_its_thread: PhantomData,
        }
    }

    /// The way in that takes no lock. `None` says nothing: go on to `enter`.
    #[inline]
    pub fn enter_quickly(door: &impl Door) -> Option<Self> {
        let lane = door.lane();
        let vacant = local::vacant_resident(lane.gate_id)?;
        door.gate()
            .enter_unqueued(lane)
            .then(|| Self::open(vacant, door))
    }

    #[inline]
    pub fn enter(door: &impl Door, wait: &Wait<'_>) -> Result<Self, Stop> {
        wait.check_cancelled()?;
        match Self::enter_quickly(door) {
            Some(scope) => Ok(scope),
            None => enter_slowly(door, wait, |vacant| Self::open(vacant, door)),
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
    door: &impl Door,
    wait: &Wait<'_>,
    baggage: Option<Box<dyn Send>>,
) -> Result<Permit, Stop> {
    wait.check_cancelled()?;
    if baggage.is_none()
        && let Some(permit) = Shortcut(door.lane()).enter()
    {
        return Ok(permit);
    }
    let mut baggage = baggage;
    enter_slowly(door, wait, |vacant| {
        open_permit(vacant, door, baggage.take())
    })
}

#[inline(never)]
fn enter_slowly<R>(
    door: &dyn Door,
    wait: &Wait<'_>,
    mut open: impl FnMut(Vacant) -> R,
) -> Result<R, Stop> {
    let gate = door.gate();
    loop {
        if let Some(outer) = local::find_scope(gate.id())
            && let Some(vacant) = nest(door, outer)?
        {
            return Ok(open(vacant));
        }
        if gate.enter_quickly(door.lane()) {
            break;
        }
        if polled::includes(gate.id()) {
            return Err(door.reentry_error().into());
        }
        block_for_seat(door, wait)?;
        if local::find_scope(gate.id()).is_none() {
            break;
        }
        // A waker or an interrupt handler went inside on this thread while we waited.
        gate.leave();
    }
    Ok(local::open_scope(gate.id(), open).inspect_err(|_| gate.leave())?)
}

/// A record on the seat of `outer`, or `None` if that has just been given up.
fn nest(door: &dyn Door, outer: Witness) -> Result<Option<Vacant>, Stop> {
    door.gate().check_open()?;
    if !door.is_reentrant() || outer.lane != door.lane().index {
        return Err(reentry_error(door, outer).into());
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

fn reentry_error(door: &dyn Door, outer: Witness) -> Error {
    let error = door.reentry_error();
    if !outer.is_inherited() {
        return error;
    }
    error!(
        Deadlock,
        "{error}. It went in before this process was forked; reset_after_fork() forgets that"
    )
}

/// Applies the re-entry rule to a task that holds `outer`. `None` if that is no seat in this gate.
pub fn reenter(door: &dyn Door, outer: PermitId) -> Result<Option<Permit>, Stop> {
    let Some(outer) = outer
        .witness()
        .filter(|hold| hold.gate_id == door.gate().id())
    else {
        return Ok(None);
    };
    Ok(nest(door, outer)?.map(|vacant| open_permit(vacant, door, None)))
}

/// A seat with no owner.
#[inline]
pub fn acquire(
    door: &impl Door,
    wait: &Wait<'_>,
    baggage: Option<Box<dyn Send>>,
) -> Result<Permit, Stop> {
    wait.check_cancelled()?;
    if !door.gate().enter_quickly(door.lane()) {
        block_for_seat(door, wait)?;
    }
    record_detached(door, baggage)
}

/// A seat with no owner, if there is one and nobody waits. `None` may be spurious.
#[inline]
pub fn acquire_uncontended(
    door: &impl Door,
    baggage: Option<Box<dyn Send>>,
) -> Result<Option<Permit>, Error> {
    let is_seated = door.gate().enter_quickly(door.lane());
    let permit = is_seated.then(|| record_detached(door, baggage));
    permit.transpose().map_err(|stop| stop.explain(door))
}

/// The async form of `acquire`. `ticket` starts as `None`; `baggage` is taken only on success.
pub fn poll_acquire(
    door: &dyn Door,
    ticket: &mut Option<Ticket>,
    waker: &Waker,
    baggage: &mut Option<Box<dyn Send>>,
) -> Poll<Result<Permit, Stop>> {
    ready!(poll_for_seat(door, ticket, waker))?;
    Poll::Ready(record_detached(door, baggage.take()))
}

/// `poll_acquire` as a future.
pub async fn acquire_async(door: &impl Door) -> Result<Permit, Stop> {
    acquire_async_with(door, None).await
}

pub async fn acquire_async_with(
    door: &impl Door,
    baggage: Option<Box<dyn Send>>,
) -> Result<Permit, Stop> {
    // In this order, so that a cancelled request leaves the queue before its baggage is dropped.
    let mut baggage = baggage;
    let mut ticket = None;
    poll_fn(|context| poll_acquire(door, &mut ticket, context.waker(), &mut baggage)).await
}

/// Refuses a detached request from a thread or future that is inside, which could only wait for itself.
pub fn check_not_inside(door: &dyn Door) -> Result<(), Error> {
    check_outside(door, polled::includes)
}

/// `check_not_inside` for a request that is awaited, and so lets futures further up the stack go on.
pub fn check_task_not_inside(door: &dyn Door) -> Result<(), Error> {
    check_outside(door, polled::task_includes)
}

fn check_outside(door: &dyn Door, is_polled: fn(u64) -> bool) -> Result<(), Error> {
    match local::find_scope(door.gate().id()) {
        Some(outer) => Err(reentry_error(door, outer)),
        None if is_polled(door.gate().id()) => Err(door.reentry_error()),
        None => Ok(()),
    }
}

#[inline]
fn record_detached(door: &dyn Door, baggage: Option<Box<dyn Send>>) -> Result<Permit, Stop> {
    let vacant = local::take().inspect_err(|_| door.gate().leave())?;
    Ok(open_permit(vacant, door, baggage))
}

#[inline]
fn open_permit(mut vacant: Vacant, door: &dyn Door, baggage: Option<Box<dyn Send>>) -> Permit {
    vacant.keep_gate(door.gate());
    if let Some(baggage) = baggage {
        vacant.carry(baggage);
    }
    Permit::open(vacant, door.lane())
}
