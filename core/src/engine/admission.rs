//! Who goes in next. Every such decision is made here, under the queue's lock.
//!
//! Waiters of one lane always enter in arrival order, so only the oldest waiter of the active lane
//! and the oldest of all are ever candidates.

use super::queue::{Key, Outcome, Queue, Stance, Waiter};
use super::wake::Wakes;
use super::word::{FORKED, QUEUED, SERVE_ANY, SERVE_LAST, Word};
use super::{Lane, RawGate, Stop};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys;

/// A gate with its queue locked.
pub(super) struct Desk<'a> {
    gate: &'a RawGate,
    pub queue: &'a mut Queue,
    wakes: &'a mut Wakes,
}

impl RawGate {
    /// Runs `work` under the lock, and then wakes whoever it chose.
    pub(super) fn with_queue<R>(&self, work: impl FnOnce(&mut Desk<'_>) -> R) -> R {
        self.adopt();
        let mut wakes = Wakes::default();
        let result = work(&mut Desk {
            gate: self,
            queue: &mut self.queue.lock(),
            wakes: &mut wakes,
        });
        wakes.deliver();
        result
    }
}

impl Desk<'_> {
    /// Seats a newcomer if it need not queue.
    pub fn admit(&mut self, lane: Lane, is_task: bool) -> Result<bool, Stop> {
        self.gate.load().check_open()?;
        // Somebody may have left and not yet got here.
        self.serve(None);
        let behind_own_lane = is_task && self.queue.oldest_in(lane.index).is_some();
        let may_go = self.queue.oldest().is_none() || (!behind_own_lane && self.gate.is_patient());
        let seated = may_go && self.gate.take_seat(lane, |_| true);
        if seated {
            self.serve(None);
        }
        Ok(seated)
    }

    pub fn enqueue(&mut self, waiter: Waiter) -> Key {
        let key = self.queue.push(waiter);
        if self.queue.oldest() == Some(key) {
            self.restart_patience();
        }
        self.serve(Some(key));
        key
    }

    /// Fills the free seats, and leaves the word's flags saying who must serve next.
    ///
    /// `present` is the caller's own waiter, which needs no waking. The flags are stored against the
    /// very word they were worked out from, so a leaver either sees them or makes us look again.
    pub fn serve(&mut self, present: Option<Key>) {
        loop {
            let word = self.gate.load();
            if word.has(FORKED) {
                return;
            }
            let mut flags = 0;
            if let Some(oldest) = self.queue.oldest() {
                let patient = self.gate.is_patient();
                let eligible = self.eligible(word.active(), oldest, patient);
                let next = eligible.unwrap_or(oldest);
                if let Some(seated) = word.seating(self.queue[next].lane) {
                    if present == Some(next) || !self.competes(next, patient) {
                        self.grant(next, word, seated, present);
                        continue;
                    }
                    self.call(next);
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
    fn grant(&mut self, key: Key, word: Word, seated: Word, present: Option<Key>) {
        if !self.gate.replace(word, seated) {
            return;
        }
        if seated.active() != word.active() {
            self.queue.start_turn(seated.active());
        }
        self.unlink(key);
        self.queue[key].outcome = Some(Outcome::Granted);
        if present != Some(key) {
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

    pub fn unlink(&mut self, key: Key) {
        let was_oldest = self.queue.oldest() == Some(key);
        self.queue.unlink(key);
        if was_oldest && self.queue.oldest().is_some() {
            self.restart_patience();
        }
    }

    fn restart_patience(&self) {
        if self.gate.patience != 0 {
            let until = sys::now().saturating_add(self.gate.patience);
            self.gate.patient_until.store(until, Relaxed);
        }
    }

    /// Ends every wait without a seat.
    pub fn settle_all(&mut self, outcome: Outcome) {
        // Inherited waiters belong to the parent, and must not be woken here.
        if self.gate.load().has(FORKED) {
            return;
        }
        while let Some(key) = self.queue.oldest() {
            self.queue.unlink(key);
            self.queue[key].outcome = Some(outcome);
            self.wakes.extend(self.queue[key].wake.take());
        }
        self.serve(None);
    }

    /// See [`Place::seats_to_starve`](super::Place::seats_to_starve).
    pub fn seats_to_starve(
        gate: &RawGate,
        queue: &Queue,
        key: Key,
        has_requests: bool,
    ) -> Option<u32> {
        let (me, word) = (&queue[key], gate.load());
        if me.outcome.is_some() || me.lane.limit == 0 {
            return None;
        }
        // This thread's other requests take seats that it cannot give back while it is blocked.
        let (mut granted, mut ahead) = (0, 0);
        if has_requests {
            for own in queue.waiters().filter(|other| other.thread == me.thread) {
                granted += u32::from(own.outcome == Some(Outcome::Granted));
                ahead += u32::from(
                    own.outcome.is_none() && own.lane == me.lane && own.arrival < me.arrival,
                );
            }
        }
        if ahead >= me.lane.limit {
            return Some(0);
        }
        // With any patience only the oldest bars the way for good: if it leaves, the clock restarts.
        let may_bar = if gate.patience == 0 { usize::MAX } else { 1 };
        let mut older = queue
            .in_order()
            .take(may_bar)
            .take_while(|other| other.arrival < me.arrival);
        let barred = word.active() == me.lane.index
            && !queue.predates_turn(key)
            && !gate.is_patient()
            && older
                .any(|other| other.lane != me.lane && (other.endless || other.thread == me.thread));
        let needs_an_empty_gate = word.active() != me.lane.index || barred;
        let enough = if needs_an_empty_gate {
            1
        } else {
            me.lane.limit - ahead
        };
        Some(enough.saturating_sub(granted))
    }
}
