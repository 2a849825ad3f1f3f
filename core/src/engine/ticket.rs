//! A request's place in the queue. Dropping it leaves no trace.

use super::dispatch::{LockedQueue, Server};
use super::queue::{Key, Outcome, Stance, Waiter};
use super::wake::{self, Wake};
use super::{AcquireError, RawGate, WaitTarget, WaiterRef, inherit};
use crate::sync::atomic::{Ordering::SeqCst, fence};
use crate::{hold, sys};
use std::sync::Arc;
use std::task::{Poll, Waker};

pub struct Ticket {
    pub(super) gate: Arc<RawGate>,
    /// `None` once the outcome has been collected.
    key: Option<Key>,
}

/// What a thread finds when it wakes.
pub(super) enum Progress {
    Done(Result<(), AcquireError>),
    Nap,
    Sleep,
}

impl Ticket {
    /// Takes a seat, which gives `None`, or else queues for one.
    pub(super) fn join(
        target: &dyn WaitTarget,
        waiter: Waiter,
    ) -> Result<Option<Self>, AcquireError> {
        let (gate, lane) = (target.gate(), target.spec());
        let is_task = waiter.is_task;
        // Stays out here unless it is queued, so that a waker is not dropped under the lock.
        let mut waiter = Some(waiter);
        let queued = gate.with_queue(|locked| {
            let seated = locked.admit(lane, is_task)?;
            let key = waiter
                .take_if(|_| !seated)
                .map(|waiter| locked.enqueue(waiter));
            Ok::<_, AcquireError>(key.and_then(|key| {
                waiter = collect(locked, key);
                waiter.is_none().then_some(key)
            }))
        })?;
        if queued.is_none() {
            return Ok(None);
        }
        let ticket = Self {
            gate: gate.clone(),
            key: queued,
        };
        // Pairs with the fence before a dismissal.
        fence(SeqCst);
        if target.is_satisfied() {
            return Err(AcquireError::Dismissed);
        }
        Ok(Some(ticket))
    }

    fn key(&self) -> Key {
        self.key.expect("a ticket is not used after its outcome")
    }

    /// Gives the outcome if there is one, after letting `update` work on a waiter that has none.
    fn outcome(
        &mut self,
        update: impl FnOnce(&mut LockedQueue<'_>, Key),
    ) -> Option<Result<(), AcquireError>> {
        let key = self.key();
        let settled = self.gate.with_queue(|locked| {
            if locked.queue[key].outcome.is_none() {
                update(locked, key);
            }
            collect(locked, key)
        });
        if settled.is_some() {
            self.key = None;
        }
        Some(match settled?.outcome? {
            Outcome::Granted => Ok(()),
            Outcome::Closed => Err(AcquireError::Closed),
            Outcome::Dismissed => Err(AcquireError::Dismissed),
            Outcome::Inherited => Err(AcquireError::InheritedWait),
        })
    }

    /// Lets a thread that has woken compete for its seat.
    pub(super) fn compete(&mut self) -> Progress {
        let mut stance = Stance::Asleep;
        let outcome = self.outcome(|locked, key| {
            stance = match locked.queue[key].stance {
                // Holds only if it loses below.
                Stance::Called => Stance::Napping,
                Stance::Asleep | Stance::Napping => Stance::Asleep,
                Stance::Handed => Stance::Handed,
            };
            locked.queue[key].stance = stance;
            locked.serve(Server::Entrant(Some(key)));
        });
        match (outcome, stance) {
            (Some(outcome), _) => Progress::Done(outcome),
            (None, Stance::Napping) => Progress::Nap,
            (None, _) => Progress::Sleep,
        }
    }

    /// For a thread about to run foreign code: nobody should be kept waiting for it to compete.
    pub(super) fn stop_competing(&self) {
        let key = self.key();
        self.gate.with_queue(|locked| {
            locked.queue[key].stance = Stance::Handed;
            locked.serve(Server::Entrant(None));
        });
    }

    pub(super) fn look(&mut self) -> Option<Result<(), AcquireError>> {
        self.outcome(|_, _| ())
    }

    /// Leaves `waker` to be woken, and notes the one `thread` that can collect a grant.
    pub(super) fn poll(
        &mut self,
        waker: &Waker,
        thread: Option<u64>,
    ) -> Option<Result<(), AcquireError>> {
        let mut wake = Some(Wake::Task(waker.clone()));
        self.outcome(|locked, key| {
            std::mem::swap(&mut locked.queue[key].wake, &mut wake);
            locked.queue[key].thread = thread;
        })
    }

    /// A waker that polls may go on to block on the future, so the wakers behind it must run now.
    /// The request's own is set aside meanwhile, since its owner does not expect a call mid-poll.
    #[cold]
    fn run_deferred_wakers(&mut self, waker: &Waker) -> Option<Result<(), AcquireError>> {
        (self.poll(Waker::noop(), Some(hold::thread_id()))).or_else(|| {
            hold::with_wait_suspended(wake::run_deferred);
            self.poll(waker, hold::request_thread())
        })
    }

    /// Nanoseconds since it was queued.
    pub(super) fn age(&self) -> u64 {
        let since = self.gate.queue.lock()[self.key()].since;
        sys::now().saturating_sub(since)
    }

    pub fn place(&self) -> WaiterRef {
        WaiterRef {
            gate: self.gate.clone(),
            key: self.key(),
        }
    }
}

fn collect(locked: &mut LockedQueue<'_>, key: Key) -> Option<Waiter> {
    locked.queue[key].outcome.map(|_| locked.queue.remove(key))
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let Some(key) = self.key else { return };
        let waiter = self.gate.with_queue(|locked| {
            if locked.queue[key].outcome.is_none() {
                locked.withdraw(key);
            }
            locked.queue.remove(key)
        });
        if waiter.outcome == Some(Outcome::Granted) {
            self.gate.leave();
        }
    }
}

/// The async way to a seat. `ticket` starts as `None`, and keeps the place between polls.
pub fn poll_for_seat(
    target: &dyn WaitTarget,
    ticket: &mut Option<Ticket>,
    waker: &Waker,
) -> Poll<Result<(), AcquireError>> {
    let thread = hold::request_thread;
    let is_new = ticket.is_none();
    if is_new && !target.gate().enter_fast(target.spec()) {
        let waiter = Waiter::new(target.spec(), Wake::Task(waker.clone()), thread(), false);
        *ticket = Ticket::join(target, waiter)?;
    }
    let Some(queued) = ticket else {
        return Poll::Ready(Ok(()));
    };
    let outcome = if wake::can_run_deferred() {
        queued.run_deferred_wakers(waker)
    } else if is_new {
        None
    } else {
        queued.poll(waker, thread())
    };
    let outcome = outcome.or_else(|| {
        // Only an event loop is known to poll again without being woken.
        let checked = inherit::check_wait(target.subject(), queued, thread().is_some());
        Some(Err(checked.err()?.into()))
    });
    ticket.take_if(|_| outcome.is_some());
    outcome.map_or(Poll::Pending, Poll::Ready)
}
