//! Applying the rule of admission under the queue's lock: granting seats and waking waiters.

use super::queue::{Key, Outcome, Queue, Waiter, WaiterState};
use super::wake::{Wake, Wakes};
use super::word::{DISPATCH_ANY, DISPATCH_LAST, FORKED, QUEUED, Word};
use super::{AcquireError, GroupSpec, RawGate, Totals};
use crate::admission::{self, Claim, Newcomer, Waiters};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{LockGuard, expect_steps};
use crate::sys;

/// A gate with its queue locked.
pub(super) struct LockedQueue<'a> {
    gate: &'a RawGate,
    pub queue: LockGuard<'a, Queue>,
    wakes: &'a mut Wakes,
}

/// Who calls `dispatch`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dispatcher {
    /// A caller that has made room: it gave up a seat or its place, raised a limit, or ended a switch.
    Leaver,
    /// A caller on its way in, with its own waiter if it has queued.
    ///
    /// It grants nothing to another task, because that task's waker would run on this thread and might
    /// block behind this very request. Nothing is lost: whoever made room is on its way to dispatch.
    Entrant(Option<Key>),
}

impl RawGate {
    /// Runs `work` under the lock, and then wakes whoever it chose.
    pub(super) fn with_queue<R>(&self, work: impl FnOnce(&mut LockedQueue<'_>) -> R) -> R {
        self.adopt();
        let mut wakes = Wakes::default();
        let result = work(&mut LockedQueue {
            gate: self,
            queue: self.queue.lock(),
            wakes: &mut wakes,
        });
        wakes.deliver();
        result
    }
}

impl LockedQueue<'_> {
    /// Gives a newcomer its seats, unless it has to queue.
    pub fn admit(&mut self, claim: Claim, is_task: bool) -> Result<bool, AcquireError> {
        if claim.group == GroupSpec::IDLE {
            // A wait for idle takes no seat, and goes on after `close`.
            let is_forked = self.gate.load().has(FORKED);
            return (!is_forked).then_some(false).ok_or(AcquireError::Forked);
        }
        self.gate.load().check_open()?;
        // A leaver may have freed seats and not yet reached the lock.
        self.dispatch(Dispatcher::Entrant(None));
        let newcomer = Newcomer {
            group: claim.group,
            keeps_group_order: is_task,
            needs_switch: self.queue.extras.needs_switch(claim.group),
        };
        if !admission::may_barge(&*self.queue, newcomer, || self.gate.is_patient()) {
            return Ok(false);
        }
        let claim = self.queue.with_present_limit(claim);
        loop {
            let word = self.gate.load();
            if !self.queue.occupancy(word).admits(claim) {
                return Ok(false);
            }
            // The gate became idle after the dispatch above, and this entry must not hide that.
            self.end_idle_waits(word, Dispatcher::Entrant(None));
            if self.gate.add_seats(word, claim) {
                self.dispatch(Dispatcher::Entrant(None));
                return Ok(true);
            }
        }
    }

    /// Refuses a request whose group already has `max_waiting` waiters.
    pub fn check_not_full(&mut self, group: u32, max_waiting: u32) -> Result<(), AcquireError> {
        if self.queue.waiting_in(group) < max_waiting as usize {
            return Ok(());
        }
        self.count(group, |totals| totals.rejected += 1);
        Err(AcquireError::Full)
    }

    pub fn enqueue(&mut self, waiter: Waiter) -> Key {
        self.expect_steps(self.queue.steps_to_push());
        self.count(waiter.claim.group, |totals| totals.waits += 1);
        let key = self.queue.push(waiter);
        if self.queue.oldest() == Some(key) {
            self.renew_patience(self.queue[key].since);
        }
        self.dispatch(Dispatcher::Entrant(Some(key)));
        key
    }

    /// Takes a waiter that has no outcome out of the queue.
    pub fn withdraw(&mut self, key: Key) {
        self.unlink(key);
        self.dispatch_after_withdrawal();
    }

    /// Ends the waits of one group, or of all, without a seat. Gives their number.
    pub fn end_waits(&mut self, group: Option<u32>, outcome: Outcome) -> usize {
        self.expect_steps(self.queue.len());
        let first = |queue: &Queue| group.map_or(queue.oldest(), |group| queue.oldest_in(group));
        let mut ended = 0;
        while let Some(key) = first(&self.queue) {
            let wake = self.complete(key, outcome).wake.take();
            self.wakes.extend(wake);
            ended += 1;
        }
        self.dispatch_after_withdrawal();
        ended
    }

    fn dispatch_after_withdrawal(&mut self) {
        if let Some(oldest) = self.queue.oldest() {
            self.renew_patience(self.queue[oldest].since);
        }
        self.dispatch(Dispatcher::Leaver);
    }

    pub fn expect_steps(&mut self, steps: usize) {
        expect_steps(&mut self.queue, steps);
    }

    /// Fills the free seats, and sets the flags that say which leaver must dispatch next.
    ///
    /// The flags are stored by a compare-and-swap on the word that they were worked out from. So a
    /// concurrent leaver either sees them, or makes the swap fail and this loop run again.
    pub fn dispatch(&mut self, dispatcher: Dispatcher) {
        for round in 0.. {
            self.expect_steps(round);
            let word = self.gate.load();
            let is_patient = self.queue.oldest().is_some() && self.gate.is_patient();
            let mut flags = 0;
            if let Some(next) =
                admission::next(&*self.queue, self.queue.occupancy(word), is_patient)
            {
                let (key, competes) = (next.waiter, self.competes(next.waiter, is_patient));
                if next.fits {
                    let is_own = dispatcher == Dispatcher::Entrant(Some(key));
                    if competes && !is_own {
                        self.notify(key);
                    } else if is_own || dispatcher == Dispatcher::Leaver || !self.queue[key].is_task
                    {
                        self.grant(key, word, is_own);
                        continue;
                    }
                }
                flags = match next.continues_turn {
                    _ if competes && self.queue[key].will_dispatch() => QUEUED,
                    true => QUEUED | DISPATCH_ANY,
                    false => QUEUED | DISPATCH_LAST,
                };
            }
            self.end_idle_waits(word, dispatcher);
            let flagged = word.with_dispatch_flags(flags | self.queue.extras.flags());
            if flagged == word || self.gate.replace(word, flagged) {
                return;
            }
        }
    }

    /// Whether a waiter is notified to compete for its seats, as opposed to being handed them.
    fn competes(&self, key: Key, is_patient: bool) -> bool {
        is_patient
            && self.queue[key].state != WaiterState::Handoff
            // The winner dispatches for those behind it, and as an entrant it cannot wake tasks.
            && !self.queue.has_tasks()
            // Next to a switch a hand-off costs nothing, and it keeps the number of switches down.
            && self.queue.extras.switch().is_none()
    }

    /// Does nothing if the gate's word is no longer `word`.
    fn grant(&mut self, key: Key, word: Word, is_own: bool) {
        let claim = self.queue[key].claim;
        if !self.gate.add_seats(word, claim) {
            return;
        }
        if claim.group != word.active() {
            self.queue.start_turn(claim.group);
        }
        let was_oldest = self.queue.oldest() == Some(key);
        let wake = self
            .complete(key, Outcome::Granted)
            .wake
            .take_if(|_| !is_own);
        self.wakes.extend(wake);
        if was_oldest && self.queue.oldest().is_some() && self.gate.patience != 0 {
            self.renew_patience(sys::now());
        }
    }

    /// Wakes a parked thread to compete for its seats.
    fn notify(&mut self, key: Key) {
        let waiter = &mut self.queue[key];
        if waiter.state == WaiterState::Parked {
            waiter.state = WaiterState::Notified;
            // A thread's `Wake` is a parker, so cloning it runs no foreign code under the lock.
            self.wakes.extend(waiter.wake.clone());
        }
    }

    /// Ends the waits for idle, if `word` and the queue show an idle gate.
    #[inline]
    fn end_idle_waits(&mut self, word: Word, dispatcher: Dispatcher) {
        let Some(extras) = self.queue.extras.get() else {
            return;
        };
        if extras.idle_waiters.first.is_some() || !extras.owed_wakes.is_empty() {
            self.end_idle_waits_slow(word, dispatcher);
        }
    }

    #[cold]
    fn end_idle_waits_slow(&mut self, word: Word, dispatcher: Dispatcher) {
        let is_idle = word.inside() == 0 && self.queue.oldest().is_none();
        if is_idle {
            self.expect_steps(self.queue.len());
        }
        while let Some(key) = self.queue.oldest_idle_waiter().filter(|_| is_idle) {
            let is_own = dispatcher == Dispatcher::Entrant(Some(key));
            match (self.complete(key, Outcome::Dismissed).wake).take_if(|_| !is_own) {
                Some(task @ Wake::Task(_)) => self.queue.extras.make_mut().owed_wakes.push(task),
                thread => self.wakes.extend(thread),
            }
        }
        if dispatcher == Dispatcher::Leaver {
            for wake in std::mem::take(&mut self.queue.extras.make_mut().owed_wakes) {
                self.wakes.extend(Some(wake));
            }
        }
    }

    /// Takes a waiter out of the queue, and leaves `outcome` for its owner to collect.
    fn complete(&mut self, key: Key, outcome: Outcome) -> &mut Waiter {
        self.unlink(key);
        let waiter = &mut self.queue[key];
        waiter.outcome = Some(outcome);
        waiter
    }

    fn unlink(&mut self, key: Key) {
        let Waiter { claim, since, .. } = self.queue[key];
        self.count(claim.group, |totals| {
            totals.waited += u128::from(sys::now().saturating_sub(since));
        });
        self.queue.unlink(key);
    }

    /// Updates a group's totals, if this gate keeps any.
    pub fn count(&mut self, group: u32, update: impl FnOnce(&mut Totals)) {
        if self.queue.keeps_totals && group != GroupSpec::IDLE {
            self.expect_steps(self.queue.extras.steps_to_count(group));
            update(self.queue.extras.totals(group));
        }
    }

    pub fn renew_patience(&self, start: u64) {
        let ends_at = self.gate.patience().renewed(start).ends_at;
        self.gate.patient_until.store(ends_at, Relaxed);
    }
}
