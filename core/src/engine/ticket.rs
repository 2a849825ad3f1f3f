//! A request's place in the queue. Dropping it withdraws the request.

use super::dispatch::{Dispatcher, LockedQueue};
use super::queue::{Key, Outcome, Waiter, WaiterState};
use super::wake::Wake;
use super::{AcquireError, Parker, RawGate, WaitTarget, WaiterRef};
use crate::sync::atomic::{Ordering::SeqCst, fence};
use crate::sys;
use std::sync::Arc;
use std::task::Waker;

/// How a wait ended. `Ok` means that the seats are taken.
type Ended = Result<(), AcquireError>;

pub struct Ticket {
    gate: Arc<RawGate>,
    /// `None` once the outcome has been collected.
    key: Option<Key>,
}

/// What a thread should do after it has woken and competed.
pub enum Progress {
    Done(Ended),
    /// Park for [`BACKOFF`](super::BACKOFF), and compete again.
    BackOff,
    /// Park until it is woken.
    Park,
}

impl Ticket {
    /// Queues `thread`, which will sleep on `parker`. Gives `None` if it entered at once.
    pub fn for_thread(
        target: &dyn WaitTarget,
        parker: Arc<Parker>,
        thread: u64,
        endless: bool,
    ) -> Result<Option<Self>, AcquireError> {
        let waiter = Waiter::new(target.claim(), Wake::Thread(parker), Some(thread), endless);
        Self::join(target, waiter)
    }

    /// Queues a task, which only `thread` can poll if that is given. Gives `None` if it entered at once.
    pub fn for_task(
        target: &dyn WaitTarget,
        waker: Waker,
        thread: Option<u64>,
    ) -> Result<Option<Self>, AcquireError> {
        let waiter = Waiter::new(target.claim(), Wake::Task(waker), thread, false);
        Self::join(target, waiter)
    }

    fn join(target: &dyn WaitTarget, waiter: Waiter) -> Result<Option<Self>, AcquireError> {
        let (gate, max_waiting) = (target.gate(), target.max_waiting());
        let (claim, is_task) = (waiter.claim, waiter.is_task);
        // The waiter is owned out here unless it is queued, so its waker is never dropped under the lock.
        let mut waiter = Some(waiter);
        let key = gate.with_queue(|locked| {
            if locked.admit(claim, is_task)? {
                return Ok(None);
            }
            if let Some(max_waiting) = max_waiting {
                locked.check_not_full(claim.group, max_waiting)?;
            }
            let key = locked.enqueue(waiter.take().expect("it is queued only here"));
            waiter = collect(locked, key);
            match waiter.as_ref().and_then(|waiter| waiter.outcome) {
                Some(outcome) => ended(outcome).map(|()| None),
                None => Ok(Some(key)),
            }
        })?;
        if key.is_none() {
            return Ok(None);
        }
        let gate = gate.clone();
        let ticket = Self { gate, key };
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

    /// Runs `update` if the waiter has no outcome, and then collects the outcome if there is one.
    fn update(&mut self, update: impl FnOnce(&mut LockedQueue<'_>, Key)) -> Option<Ended> {
        let key = self.key();
        let collected = self.gate.with_queue(|locked| {
            if locked.queue[key].outcome.is_none() {
                update(locked, key);
            }
            collect(locked, key)
        })?;
        self.key = None;
        collected.outcome.map(ended)
    }

    /// Lets a thread that has woken compete for its seats.
    pub fn compete(&mut self) -> Progress {
        let mut state = WaiterState::Parked;
        let outcome = self.update(|locked, key| {
            // The state that it will be in if it loses.
            state = match locked.queue[key].state {
                WaiterState::Notified => WaiterState::Backoff,
                WaiterState::Parked | WaiterState::Backoff => WaiterState::Parked,
                WaiterState::Handoff => WaiterState::Handoff,
            };
            locked.queue[key].state = state;
            locked.dispatch(Dispatcher::Entrant(Some(key)));
        });
        match (outcome, state) {
            (Some(outcome), _) => Progress::Done(outcome),
            (None, WaiterState::Backoff) => Progress::BackOff,
            (None, _) => Progress::Park,
        }
    }

    /// Asks for a hand-off. A thread calls this before it runs foreign code, which could keep it from
    /// competing for a long time.
    pub fn stop_competing(&self) {
        let key = self.key();
        self.gate.with_queue(|locked| {
            locked.queue[key].state = WaiterState::Handoff;
            locked.dispatch(Dispatcher::Entrant(None));
        });
    }

    /// Collects the outcome, if there is one.
    pub fn check(&mut self) -> Option<Ended> {
        self.update(|_, _| ())
    }

    /// Collects the outcome, or else registers `waker` and the one `thread` that can collect a grant.
    pub fn poll(&mut self, waker: &Waker, thread: Option<u64>) -> Option<Ended> {
        let mut wake = Some(Wake::Task(waker.clone()));
        self.update(|locked, key| {
            std::mem::swap(&mut locked.queue[key].wake, &mut wake);
            locked.queue[key].thread = thread;
        })
    }

    /// Nanoseconds since it was queued.
    pub fn age(&self) -> u64 {
        let since = self.gate.queue.lock()[self.key()].since;
        sys::now().saturating_sub(since)
    }

    pub fn waiter(&self) -> WaiterRef {
        WaiterRef {
            gate: self.gate.clone(),
            key: self.key(),
        }
    }
}

/// Removes the waiter if it has an outcome.
fn collect(locked: &mut LockedQueue<'_>, key: Key) -> Option<Waiter> {
    locked.queue[key].outcome.map(|_| locked.queue.remove(key))
}

fn ended(outcome: Outcome) -> Ended {
    match outcome {
        Outcome::Granted => Ok(()),
        Outcome::Closed => Err(AcquireError::Closed),
        Outcome::Cancelled => Err(AcquireError::Cancelled),
        Outcome::Dismissed => Err(AcquireError::Dismissed),
        Outcome::Inherited => Err(AcquireError::InheritedWait),
    }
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
            self.gate.leave(waiter.claim.weight);
        }
    }
}
