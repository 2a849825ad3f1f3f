//! Who goes in next. Every such decision is made here, under the queue's lock.
//!
//! Waiters of one lane always enter in arrival order, so only the oldest waiter of the active lane
//! and the oldest of all are ever candidates.

use super::queue::{Key, Outcome, Queue, Stance, Waiter};
use super::wake::Wakes;
use super::word::{QUEUED, SERVE_ANY, SERVE_LAST, Word};
use super::{AcquireError, GroupSpec, RawGate};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{LockGuard, expect_steps};
use crate::sys;

/// A gate with its queue locked.
pub(super) struct LockedQueue<'a> {
    gate: &'a RawGate,
    pub queue: LockGuard<'a, Queue>,
    wakes: &'a mut Wakes,
}

/// Who serves the queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Server {
    /// One who has given up a seat or a place, and so stands in nobody's way.
    Leaver,
    /// One on the way in, with its own waiter if it has queued.
    ///
    /// It seats no other task, since that task's waker would run while this caller has a place or a
    /// seat, and might block behind it. Only a departure frees a seat for a queued task, so the
    /// leaver is already on its way to serve.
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
    /// Seats a newcomer if it need not queue.
    pub fn admit(&mut self, lane: GroupSpec, is_task: bool) -> Result<bool, AcquireError> {
        self.gate.load().check_open()?;
        // Somebody may have left and not yet got here.
        self.serve(Server::Entrant(None));
        let behind_own_lane = is_task && self.queue.oldest_in(lane.index).is_some();
        let may_go = self.queue.oldest().is_none() || (!behind_own_lane && self.gate.is_patient());
        let seated = may_go && self.gate.take_seat(lane, |_| true);
        if seated {
            self.serve(Server::Entrant(None));
        }
        Ok(seated)
    }

    pub fn enqueue(&mut self, waiter: Waiter) -> Key {
        self.expect_steps(self.queue.steps_to_push());
        let key = self.queue.push(waiter);
        if self.queue.oldest() == Some(key) {
            self.extend_patience(self.queue[key].since);
        }
        self.serve(Server::Entrant(Some(key)));
        key
    }

    /// Takes a waiter that has no outcome out of the queue.
    pub fn withdraw(&mut self, key: Key) {
        self.queue.unlink(key);
        // The next oldest gets no fresh patience, or a stream of timeouts would starve its group.
        if let Some(oldest) = self.queue.oldest() {
            self.extend_patience(self.queue[oldest].since);
        }
        self.serve(Server::Leaver);
    }

    pub fn expect_steps(&mut self, steps: usize) {
        expect_steps(&mut self.queue, steps);
    }

    /// Fills the free seats, and leaves the word's flags saying who must serve next.
    ///
    /// The flags are stored against the very word they were worked out from, so a leaver either sees
    /// them or makes us look again.
    pub fn serve(&mut self, server: Server) {
        for round in 0.. {
            self.expect_steps(round);
            let word = self.gate.load();
            let mut flags = 0;
            if let Some(oldest) = self.queue.oldest() {
                let patient = self.gate.is_patient();
                let eligible = self.eligible(word.active(), oldest, patient);
                let next = eligible.unwrap_or(oldest);
                if let Some(seated) = word.seating(self.queue[next].lane) {
                    let is_own = server == Server::Entrant(Some(next));
                    if !is_own && self.competes(next, patient) {
                        self.call(next);
                    } else if is_own || server == Server::Leaver || !self.queue[next].is_task {
                        self.grant(next, word, seated, is_own);
                        continue;
                    }
                }
                flags = match eligible {
                    _ if self.competes(next, patient) && self.queue[next].is_alert() => QUEUED,
                    Some(_) => QUEUED | SERVE_ANY,
                    None => QUEUED | SERVE_LAST,
                };
            }
            let flagged = word.with_queue_flags(flags);
            if flagged == word || self.gate.replace(word, flagged) {
                return;
            }
        }
    }

    /// Whether a waiter is woken to try for its seat, and not handed it.
    fn competes(&self, key: Key, patient: bool) -> bool {
        // A winner serves those behind it, and should not run their wakers from inside its own wait.
        patient && self.queue[key].stance != Stance::Handed && !self.queue.has_tasks()
    }

    /// The waiter that continues the active lane's turn, if any.
    fn eligible(&self, active: u32, oldest: Key, patient: bool) -> Option<Key> {
        let first = self.queue.oldest_in(active)?;
        (patient || first == oldest || self.queue.predates_turn(first)).then_some(first)
    }

    /// Does nothing if the word has moved on from `word`.
    fn grant(&mut self, key: Key, word: Word, seated: Word, is_own: bool) {
        if !self.gate.replace(word, seated) {
            return;
        }
        if seated.active() != word.active() {
            self.queue.start_turn(seated.active());
        }
        let was_oldest = self.queue.oldest() == Some(key);
        self.queue.unlink(key);
        if was_oldest && self.queue.oldest().is_some() && self.gate.patience != 0 {
            self.extend_patience(sys::now());
        }
        self.queue[key].outcome = Some(Outcome::Granted);
        if !is_own {
            self.wakes.extend(self.queue[key].wake.take());
        }
    }

    /// Wakes a sleeping thread to compete for a seat.
    fn call(&mut self, key: Key) {
        let waiter = &mut self.queue[key];
        if waiter.stance == Stance::Asleep {
            waiter.stance = Stance::Called;
            // A sleeper's wake is a parker, whose clone runs no foreign code.
            self.wakes.extend(waiter.wake.clone());
        }
    }

    /// Makes the oldest waiter patient until at least the gate's patience after `start`.
    fn extend_patience(&self, start: u64) {
        let until = start.saturating_add(self.gate.patience);
        if until > self.gate.patient_until.load(Relaxed) {
            self.gate.patient_until.store(until, Relaxed);
        }
    }

    /// Ends every wait without a seat.
    pub fn settle_all(&mut self, outcome: Outcome) {
        self.expect_steps(self.queue.len());
        while let Some(key) = self.queue.oldest() {
            self.queue.unlink(key);
            self.queue[key].outcome = Some(outcome);
            self.wakes.extend(self.queue[key].wake.take());
        }
        self.serve(Server::Leaver);
    }
}
