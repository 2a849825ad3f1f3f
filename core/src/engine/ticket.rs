//! A request's place in the queue. Dropping it leaves no trace.

use super::admission::Desk;
use super::queue::{Key, Outcome, Stance, Waiter};
use super::wake::Wake;
use super::word::FORKED;
use super::{Door, RawGate, Stop};
use crate::hold;
use crate::sync::atomic::{Ordering::SeqCst, fence};
use std::sync::Arc;
use std::task::{Poll, Waker};

pub struct Ticket {
    gate: Arc<RawGate>,
    /// `None` once the outcome has been collected.
    key: Option<Key>,
}

/// What a thread finds when it wakes.
pub(super) enum Progress {
    Done(Result<(), Stop>),
    Nap,
    Sleep,
}

impl Ticket {
    /// Takes a seat, which gives `None`, or else queues for one.
    pub(super) fn join(door: &dyn Door, waiter: Waiter) -> Result<Option<Self>, Stop> {
        let (gate, lane) = (door.gate(), door.lane());
        let is_task = waiter.is_task;
        // Stays out here unless it is queued, so that a waker is not dropped under the lock.
        let mut waiter = Some(waiter);
        let queued = gate.with_queue(|desk| {
            let seated = desk.admit(lane, is_task)?;
            let key = waiter
                .take_if(|_| !seated)
                .map(|waiter| desk.enqueue(waiter));
            Ok::<_, Stop>(key.and_then(|key| {
                waiter = collect(desk, key);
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
        if door.is_moot() {
            return Err(Stop::Dismissed);
        }
        Ok(Some(ticket))
    }

    fn key(&self) -> Key {
        self.key.expect("a ticket is not used after its outcome")
    }

    /// Gives the outcome if there is one, after letting `update` work on a waiter that has none.
    fn outcome(&mut self, update: impl FnOnce(&mut Desk<'_>, Key)) -> Option<Result<(), Stop>> {
        let key = self.key();
        let settled = self.gate.with_queue(|desk| {
            if desk.queue[key].outcome.is_none() {
                update(desk, key);
            }
            collect(desk, key)
        });
        if settled.is_some() {
            self.key = None;
        }
        if self.gate.load().has(FORKED) {
            return Some(Err(Stop::Forked));
        }
        Some(match settled?.outcome? {
            Outcome::Granted => Ok(()),
            Outcome::Closed => Err(Stop::Closed),
            Outcome::Dismissed => Err(Stop::Dismissed),
        })
    }

    /// Lets a thread that has woken compete for its seat.
    pub(super) fn compete(&mut self) -> Progress {
        let mut stance = Stance::Asleep;
        let outcome = self.outcome(|desk, key| {
            stance = match desk.queue[key].stance {
                // Holds only if it loses below.
                Stance::Called => Stance::Napping,
                Stance::Asleep | Stance::Napping => Stance::Asleep,
                Stance::Handed => Stance::Handed,
            };
            desk.queue[key].stance = stance;
            desk.serve(Some(key));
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
        self.gate.with_queue(|desk| {
            desk.queue[key].stance = Stance::Handed;
            desk.serve(None);
        });
    }

    pub(super) fn look(&mut self) -> Option<Result<(), Stop>> {
        self.outcome(|_, _| ())
    }

    fn poll(&mut self, waker: &Waker) -> Option<Result<(), Stop>> {
        let mut wake = Some(Wake::Task(waker.clone()));
        let thread = hold::request_thread();
        self.outcome(|desk, key| {
            std::mem::swap(&mut desk.queue[key].wake, &mut wake);
            desk.queue[key].thread = thread;
        })
    }

    pub fn place(&self) -> Place {
        Place {
            gate: self.gate.clone(),
            key: self.key(),
        }
    }
}

fn collect(desk: &mut Desk<'_>, key: Key) -> Option<Waiter> {
    desk.queue[key].outcome.map(|_| desk.queue.remove(key))
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let Some(key) = self.key else { return };
        let waiter = self.gate.with_queue(|desk| {
            if desk.queue[key].outcome.is_none() {
                desk.unlink(key);
                desk.serve(None);
            }
            desk.queue.remove(key)
        });
        if waiter.outcome == Some(Outcome::Granted) {
            self.gate.leave();
        }
    }
}

/// The async way to a seat. `ticket` starts as `None`, and keeps the place between polls.
pub fn poll_for_seat(
    door: &dyn Door,
    ticket: &mut Option<Ticket>,
    waker: &Waker,
) -> Poll<Result<(), Stop>> {
    if let Some(queued) = ticket {
        let Some(outcome) = queued.poll(waker) else {
            return Poll::Pending;
        };
        *ticket = None;
        return Poll::Ready(outcome);
    }
    if !door.gate().enter_quickly(door.lane()) {
        let wake = Wake::Task(waker.clone());
        *ticket = Ticket::join(
            door,
            Waiter::new(door.lane(), wake, hold::request_thread(), false),
        )?;
    }
    match ticket {
        Some(_) => Poll::Pending,
        None => Poll::Ready(Ok(())),
    }
}

/// The deadlock detector's view of a blocked thread's ticket. It must not outlast that wait.
#[derive(Clone)]
pub struct Place {
    gate: Arc<RawGate>,
    key: Key,
}

impl Place {
    pub fn gate_id(&self) -> u64 {
        self.gate.id
    }

    /// How many of the seats now held would, if never given back, keep this waiter out for good.
    /// `None` if no number would. `has_requests` says that its thread may have others queued.
    pub fn seats_to_starve(&self, has_requests: bool) -> Option<u32> {
        Desk::seats_to_starve(&self.gate, &self.gate.queue.lock(), self.key, has_requests)
    }

    /// Notes that the waiter is about to withdraw, so that it is no obstacle to those behind it.
    pub fn give_up(&self) {
        self.gate.queue.lock()[self.key].endless = false;
    }
}
