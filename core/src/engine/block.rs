//! The blocking way to a seat.

use super::queue::Waiter;
use super::ticket::Progress;
use super::wake::{self, Wake};
use super::{
    AcquireError, GroupSpec, Parker, RawGate, Subject, Ticket, WaitTarget, inherit, poll_for_seat,
};
use crate::deadlock::Watch;
use crate::sys::{self, NEVER};
use crate::wait::Fiber;
use crate::{Blocker, CancelToken, PermitId, Wait, fork, hold};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

/// Nanoseconds between a [`Blocker`]'s chances to interrupt.
pub const SLICE: u64 = 50_000_000;

/// Nanoseconds for which a thread that lost the race for a seat stays away. Without this, every
/// leaver of a busy gate would pay to wake it.
pub(super) const NAP: u64 = 400_000;

/// Rounds of spinning, each twice as long as the last, before a thread queues.
const SPINS: u32 = if cfg!(gate_loom) { 0 } else { 4 };

/// Returns with a seat taken, or with no trace left.
pub fn block_for_seat(target: &dyn WaitTarget, wait: &Wait<'_>) -> Result<(), AcquireError> {
    let (gate, lane) = (target.gate(), target.spec());
    if gate.overtake(lane) {
        return Ok(());
    }
    if wait.is_try() {
        let seated = gate.with_queue(|locked| locked.admit(lane, false))?;
        return seated.then_some(()).ok_or(AcquireError::Timeout);
    }
    if spin(gate, lane) {
        return Ok(());
    }
    match wait.fiber() {
        Some(fiber) => suspend(target, wait, fiber),
        None => sleep(target, wait),
    }
}

/// When a wait that starts or goes on at `now` should next look for inherited seats in its way.
fn next_fork_check(now: u64) -> u64 {
    match fork::epoch() {
        0 => NEVER,
        _ => now + inherit::GRACE,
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
    hold::bind_requests_to_thread();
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

/// Outlasts a short hold. Pointless once others have given up and queued.
fn spin(gate: &RawGate, lane: GroupSpec) -> bool {
    let worthwhile =
        || gate.patience != 0 && lane.limit != 0 && !gate.load().has(super::word::QUEUED);
    (0..SPINS).take_while(|_| worthwhile()).any(|round| {
        for _ in 0..2 << round {
            std::hint::spin_loop();
        }
        gate.enter_fast(lane)
    })
}

#[cold]
fn sleep(target: &dyn WaitTarget, wait: &Wait<'_>) -> Result<(), AcquireError> {
    let deadline = wait.deadline();
    let endless = deadline == NEVER && wait.cancel.is_none();
    let _undeferred = wake::stop_deferring();
    // Asked before queueing, since it is foreign code.
    let held_permits =
        (wait.blocker.filter(|_| endless)).map_or_else(Vec::new, |it| it.held_permits());
    let parker = Arc::new(Parker::default());
    let wake = Wake::Thread(parker.clone());
    let waiter = Waiter::new(target.spec(), wake, Some(hold::thread_id()), endless);
    let Some(ticket) = Ticket::join(target, waiter)? else {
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
        cancel: wait.cancel,
    };
    match wait.blocker {
        Some(blocker) => sleeper.sleep_in_slices(blocker),
        None => sleeper
            .sleep_until(NEVER)
            .unwrap_or(Err(AcquireError::Timeout)),
    }
}

struct Sleeper<'a> {
    ticket: Ticket,
    parker: Arc<Parker>,
    deadline: u64,
    cancel: Option<&'a CancelToken>,
    watch: Option<Watch<'a>>,
    subject: &'a dyn Subject,
    fork_check: u64,
}

impl Sleeper<'_> {
    fn sleep_in_slices(&mut self, blocker: &dyn Blocker) -> Result<(), AcquireError> {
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
            if hold::with_wait_suspended(|| blocker.interrupted()) {
                return Err(AcquireError::Cancelled);
            }
            if self.deadline == NEVER && self.cancel.is_none() && blocker.held_permits_may_change()
            {
                self.update_watch(hold::with_wait_suspended(|| blocker.held_permits()));
            }
            // It may have forked, and a child must not park on what it inherited.
            if let Some(outcome) = self.ticket.look() {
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
        let mut nap_end = NEVER;
        loop {
            let alarm = self.deadline.min(pause).min(nap_end).min(self.fork_check);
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
            nap_end = match progress {
                Progress::Done(outcome) => return Some(outcome),
                Progress::Nap => now + NAP,
                Progress::Sleep => NEVER,
            };
            if self.cancel.is_some_and(CancelToken::is_cancelled) {
                return Some(Err(AcquireError::Cancelled));
            }
            if now >= self.deadline {
                return Some(Err(AcquireError::Timeout));
            }
            if now >= self.fork_check {
                self.fork_check = next_fork_check(now);
                if let Err(forked) = inherit::check_wait(self.subject, &self.ticket, true) {
                    return Some(Err(forked.into()));
                }
            }
            if now >= pause {
                return None;
            }
        }
    }
}
