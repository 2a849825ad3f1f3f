//! The blocking way to a seat.

use super::{PermitId, inherited, local, poll_for_seat};
use crate::deadlock::Watch;
use crate::engine::{
    AcquireError, BACKOFF, Parker, Progress, Subject, Ticket, WaitTarget, stop_deferring,
};
use crate::sys::{self, NEVER};
use crate::wait::Fiber;
use crate::{Blocker, CancelToken, Wait, fork};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

/// Nanoseconds between a [`Blocker`]'s chances to interrupt.
pub const SLICE: u64 = 50_000_000;

/// Returns with the seats taken, or with an error and nothing changed.
pub fn block_for_seat(target: &dyn WaitTarget, wait: &Wait<'_>) -> Result<(), AcquireError> {
    let (gate, claim) = (target.gate(), target.claim());
    if wait.is_try() {
        return (gate.try_enter(claim)?.then_some(())).ok_or(AcquireError::Timeout);
    }
    if gate.enter_or_spin(claim)? {
        return Ok(());
    }
    let outcome = match wait.fiber() {
        Some(fiber) => suspend(target, wait, fiber),
        None => sleep(target, wait),
    };
    if matches!(outcome, Err(AcquireError::Timeout)) {
        gate.count_timeout(claim.group);
    }
    outcome
}

/// When a wait that starts or goes on at `now` should next look for inherited seats in its way.
fn next_fork_check(now: u64) -> u64 {
    match fork::epoch() {
        0 => NEVER,
        _ => now + inherited::GRACE,
    }
}

/// Waits as a task does, so that the fiber's thread can run its others meanwhile.
#[cold]
fn suspend(
    target: &dyn WaitTarget,
    wait: &Wait<'_>,
    fiber: &dyn Fiber,
) -> Result<(), AcquireError> {
    let (deadline, waker, mut ticket) = (wait.deadline(), fiber.waker(), None);
    local::bind_requests_to_thread();
    loop {
        if let Poll::Ready(outcome) = poll_for_seat(target, &mut ticket, &waker) {
            return outcome;
        }
        wait.check_cancelled()?;
        let now = sys::now();
        if now >= deadline {
            return Err(AcquireError::Timeout);
        }
        // A token can only unpark threads, so a fiber looks at it between slices.
        let token_check = wait.cancel.map_or(NEVER, |_| now + SLICE);
        let alarm = deadline.min(token_check).min(next_fork_check(now));
        if fiber.suspend((alarm != NEVER).then(|| Duration::from_nanos(alarm - now))) {
            return Err(AcquireError::Cancelled);
        }
    }
}

/// The detached permits that stay held for as long as a call is blocked.
fn held_permits(earlier: Vec<u64>, blocker: Option<&dyn Blocker>) -> Vec<PermitId> {
    let mut permits = blocker.map_or_else(Vec::new, Blocker::held_permits);
    permits.extend(earlier.into_iter().map(PermitId));
    permits
}

#[cold]
fn sleep(target: &dyn WaitTarget, wait: &Wait<'_>) -> Result<(), AcquireError> {
    let deadline = wait.deadline();
    let endless = deadline == NEVER && wait.cancel.is_none();
    let _undeferred = stop_deferring();
    // Asked before queueing, since foreign code could keep a queued thread from competing.
    let held_permits = match endless {
        true => held_permits(target.earlier_permits(), wait.blocker),
        false => Vec::new(),
    };
    let parker = Arc::new(Parker::default());
    let Some(ticket) = Ticket::for_thread(target, parker.clone(), local::thread_id(), endless)?
    else {
        return Ok(());
    };
    let _listening = wait.cancel.map(|token| token.unpark_on_cancel(&parker));
    let mut sleeper = Sleeper {
        watch: endless
            .then(|| Watch::start(target.subject(), held_permits))
            .flatten(),
        subject: target.subject(),
        fork_check: next_fork_check(sys::now()),
        ticket,
        parker,
        deadline,
        endless,
        cancel: wait.cancel,
    };
    match wait.blocker {
        Some(blocker) => sleeper.sleep_in_slices(target, blocker),
        None => sleeper
            .sleep_until(NEVER)
            .unwrap_or(Err(AcquireError::Timeout)),
    }
}

/// A thread that is queued and parks until its wait ends.
struct Sleeper<'a> {
    ticket: Ticket,
    parker: Arc<Parker>,
    deadline: u64,
    /// It has no timeout and no cancel token, so deadlock detection watches it.
    endless: bool,
    cancel: Option<&'a CancelToken>,
    watch: Option<Watch<'a>>,
    subject: &'a dyn Subject,
    fork_check: u64,
}

impl Sleeper<'_> {
    fn sleep_in_slices(
        &mut self,
        target: &dyn WaitTarget,
        blocker: &dyn Blocker,
    ) -> Result<(), AcquireError> {
        let slice = if blocker.is_interruptible() {
            SLICE
        } else {
            NEVER
        };
        let mut outcome = None;
        loop {
            blocker.block(&mut || {
                if outcome.is_none() {
                    outcome = self.sleep_until(sys::now().saturating_add(slice));
                }
            });
            if let Some(outcome) = outcome {
                return outcome;
            }
            self.ticket.stop_competing();
            if local::with_wait_suspended(|| blocker.interrupted()) {
                return Err(AcquireError::Cancelled);
            }
            if self.endless && blocker.held_permits_may_change() {
                let held = || held_permits(target.earlier_permits(), Some(blocker));
                self.update_watch(local::with_wait_suspended(held));
            }
            // That foreign code may have forked, and a child must not use an inherited parker.
            if let Some(outcome) = self.ticket.check() {
                return outcome;
            }
        }
    }

    fn update_watch(&mut self, held_permits: Vec<PermitId>) {
        if held_permits != self.watch.as_ref().map_or(&[][..], Watch::held_permits) {
            self.watch = Watch::start(self.subject, held_permits);
        }
    }

    /// Gives `None` if the wait is still on at `pause`.
    fn sleep_until(&mut self, pause: u64) -> Option<Result<(), AcquireError>> {
        let mut backoff_end = NEVER;
        loop {
            let alarm = self
                .deadline
                .min(pause)
                .min(backoff_end)
                .min(self.fork_check);
            match &mut self.watch {
                None => self.parker.park_until(alarm),
                Some(watch) => {
                    if let Err(deadlock) = watch.park_until(&self.ticket, &self.parker, alarm) {
                        return Some(Err(deadlock.into()));
                    }
                }
            }
            let progress = self.ticket.compete();
            let now = sys::now();
            backoff_end = match progress {
                Progress::Done(outcome) => return Some(outcome),
                Progress::BackOff => now + BACKOFF,
                Progress::Park => NEVER,
            };
            if self.cancel.is_some_and(CancelToken::is_cancelled) {
                return Some(Err(AcquireError::Cancelled));
            }
            if now >= self.deadline {
                return Some(Err(AcquireError::Timeout));
            }
            if now >= self.fork_check {
                self.fork_check = next_fork_check(now);
                if let Err(forked) = inherited::check_wait(self.subject, &self.ticket, true) {
                    return Some(Err(forked.into()));
                }
            }
            if now >= pause {
                return None;
            }
        }
    }
}
