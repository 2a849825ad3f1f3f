//! The gate itself, and the ways in and out that take no lock.

use super::GroupSpec;
use super::dispatch::Server;
use super::queue::{Outcome, Queue};
use super::word::{CLOSED, FORKED, QUEUE_FLAGS, QUEUED, SERVE_ANY, SERVE_LAST, Word};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU32, AtomicU64, fence};
use crate::sync::{Lock, expect_steps};
use crate::{fork, sys};
use std::sync::Arc;
use std::time::Duration;

/// How long the oldest waiter lets others go first, unless a gate is told otherwise.
///
/// Handing each seat to a sleeping thread leaves it empty while that thread wakes, which costs far
/// more than a short hold. So while the oldest waiter is patient, newcomers go straight in, and a
/// sleeper is woken to compete and not handed a seat. After that seats are handed over in the exact
/// order until that waiter is in. Its patience counts from when it asked, or from when the last
/// oldest waiter was admitted, whichever is later.
pub const DEFAULT_PATIENCE: Duration = Duration::from_millis(1);

pub struct RawGate {
    pub(super) word: AtomicU64,
    /// When the oldest waiter's patience ends. Meaningful while `QUEUED`.
    pub(super) patient_until: AtomicU64,
    /// The fork epoch in which the word was last known to be true.
    pub(super) epoch: AtomicU32,
    pub(super) patience: u64,
    pub(super) id: u64,
    pub(super) queue: Lock<Queue>,
}

/// Who is inside and who waits, at one moment.
pub struct RawSnapshot {
    pub inside: u32,
    pub active: u32,
    pub closed: bool,
    /// For each lane with waiters: its index, how many, and the longest wait.
    pub lanes: Vec<(u32, usize, Duration)>,
}

impl RawGate {
    pub fn new(patience: Duration) -> Arc<Self> {
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        fork::watch();
        Arc::new(Self {
            word: AtomicU64::new(0),
            patient_until: AtomicU64::new(0),
            epoch: AtomicU32::new(fork::epoch()),
            patience: sys::nanos(patience),
            id: NEXT_ID.fetch_add(1, Relaxed),
            queue: Lock::default(),
        })
    }

    /// Unique in the process, and never reused.
    #[inline]
    pub fn id(&self) -> u64 {
        self.id
    }

    #[inline]
    pub fn spec(&self, index: u32, limit: u32) -> GroupSpec {
        GroupSpec {
            gate_id: self.id,
            index,
            limit,
        }
    }

    #[inline]
    pub(super) fn load(&self) -> Word {
        Word(self.word.load(Acquire))
    }

    #[inline]
    pub(super) fn replace(&self, old: Word, new: Word) -> bool {
        let swapped = self.word.compare_exchange(old.0, new.0, AcqRel, Relaxed);
        swapped.is_ok()
    }

    /// One attempt at a seat while nobody waits. Failure says nothing: go the long way.
    #[inline]
    pub fn enter_fast(&self, lane: GroupSpec) -> bool {
        if self.is_inherited() {
            return false;
        }
        let word = self.load();
        !word.has(QUEUED | CLOSED | FORKED)
            && word
                .seating(lane)
                .is_some_and(|seated| self.replace(word, seated))
    }

    /// A blocking caller's attempt at a seat without the lock. Failure says nothing.
    #[inline]
    pub fn enter_unqueued(&self, lane: GroupSpec) -> bool {
        self.enter_fast(lane) || self.overtake(lane)
    }

    /// Takes a free seat, ahead of any waiters while they are patient.
    #[inline(never)]
    pub(super) fn overtake(&self, lane: GroupSpec) -> bool {
        self.adopt();
        self.take_seat(lane, |word| {
            !word.has(CLOSED | FORKED) && (!word.has(QUEUED) || self.is_patient())
        })
    }

    pub(super) fn take_seat(&self, lane: GroupSpec, allowed: impl Fn(Word) -> bool) -> bool {
        loop {
            let word = self.load();
            match word.seating(lane) {
                Some(seated) if allowed(word) => {
                    if self.replace(word, seated) {
                        return true;
                    }
                }
                _ => return false,
            }
        }
    }

    /// Newcomers read the clock themselves, since the oldest waiter may be a task with no timer.
    pub(super) fn is_patient(&self) -> bool {
        self.patience != 0 && sys::now() < self.patient_until.load(Relaxed)
    }

    /// Gives a seat back.
    #[inline]
    pub fn leave(&self) {
        self.adopt();
        let before = Word(self.word.fetch_sub(1, Release));
        if before.has(SERVE_ANY | SERVE_LAST) {
            self.serve_after_leaving(before);
        }
    }

    #[cold]
    fn serve_after_leaving(&self, before: Word) {
        if before.has(SERVE_ANY) || before.inside() == 1 {
            self.with_queue(|locked| locked.serve(Server::Leaver));
        }
    }

    /// Fails all waiters and later requests.
    pub fn close(&self) {
        self.with_queue(|locked| {
            self.word.fetch_or(CLOSED, AcqRel);
            locked.settle_all(Outcome::Closed);
        });
    }

    pub fn is_closed(&self) -> bool {
        self.load().has(CLOSED)
    }

    pub fn check_open(&self) -> Result<(), super::AcquireError> {
        self.adopt();
        self.load().check_open()
    }

    /// Whether it is as good as new.
    pub fn is_unused(&self) -> bool {
        let word = self.load();
        word.inside() == 0 && !word.has(QUEUE_FLAGS | CLOSED | FORKED)
    }

    /// Sends every waiter away without a seat. Call it after making their targets moot.
    pub fn dismiss_all(&self) {
        fence(SeqCst);
        self.dismiss_all_after_fence();
    }

    /// As `dismiss_all`, for a caller that has issued a `SeqCst` fence since making the targets moot.
    /// It pairs with the one in `Ticket::join`: we see the waiter, or it sees the change.
    #[inline]
    pub fn dismiss_all_after_fence(&self) {
        if self.load().has(QUEUED) {
            self.with_queue(|locked| locked.settle_all(Outcome::Dismissed));
        }
    }

    pub fn census(&self) -> RawSnapshot {
        self.adopt();
        let mut queue = self.queue.lock();
        let steps = queue.len();
        expect_steps(&mut queue, steps);
        let (word, now) = (self.load(), sys::now());
        let waited = |since| Duration::from_nanos(now.saturating_sub(since));
        RawSnapshot {
            inside: word.inside(),
            active: word.active(),
            closed: word.has(CLOSED),
            lanes: queue
                .lanes()
                .map(|(index, count, first)| (index, count, waited(first.since)))
                .collect(),
        }
    }
}
