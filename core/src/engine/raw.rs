//! The gate itself, and the ways in and out that take no lock.

use super::dispatch::Dispatcher;
use super::queue::{Outcome, Queue};
use super::word::{
    CLOSED, DISPATCH_ANY, DISPATCH_LAST, FORKED, LOCKED_ENTRY, QUEUE_FLAGS, QUEUED, Word,
};
use super::{AcquireError, GroupSpec};
use crate::admission::{Claim, Patience};
use crate::sync::Lock;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU32, AtomicU64, fence};
use crate::{fork, sys};
use std::sync::Arc;
use std::time::Duration;

/// How long the oldest waiter lets others go first, unless a gate is told otherwise.
///
/// A direct hand-off to a parked thread leaves the seat empty while that thread wakes, which costs far
/// more than a short hold. So while the oldest waiter is patient, newcomers may barge, and a parked
/// thread is only notified to compete with them. After that, seats are handed off in the exact order
/// until that waiter is in.
pub const DEFAULT_PATIENCE: Duration = Duration::from_millis(1);

/// Rounds of spinning, each twice as long as the last, before a thread queues.
const SPINS: u32 = if cfg!(gate_loom) { 0 } else { 4 };

pub struct RawGate {
    pub(super) word: AtomicU64,
    /// When the oldest waiter's patience ends. Meaningful while `QUEUED`.
    pub(super) patient_until: AtomicU64,
    /// How often the active group has changed. It orders nothing, so loom need not see it.
    pub(super) group_changes: std::sync::atomic::AtomicU64,
    /// The fork epoch in which the word was last known to be true.
    pub(super) epoch: AtomicU32,
    pub(super) patience: u64,
    pub(super) id: u64,
    pub(super) queue: Lock<Queue>,
}

impl RawGate {
    /// A gate that keeps no totals and has no switch hook.
    pub fn new(patience: Duration) -> Arc<Self> {
        Self::with_queue_state(patience, Queue::default())
    }

    /// A gate that keeps totals for [`stats`](Self::stats).
    pub fn with_totals(patience: Duration, has_switch_hook: bool) -> Arc<Self> {
        Self::with_queue_state(patience, Queue::with_totals(has_switch_hook))
    }

    fn with_queue_state(patience: Duration, queue: Queue) -> Arc<Self> {
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        fork::watch();
        Arc::new(Self {
            word: AtomicU64::new(Word::NEW.with_dispatch_flags(queue.extras.flags()).0),
            patient_until: AtomicU64::new(0),
            group_changes: 0.into(),
            epoch: AtomicU32::new(fork::epoch()),
            patience: sys::nanos(patience),
            id: NEXT_ID.fetch_add(1, Relaxed),
            queue: Lock::new(queue),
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

    /// Adds an admitted claim's seats to the word. Gives `false` if the word is no longer `word`.
    #[inline(always)]
    pub(super) fn add_seats(&self, word: Word, claim: Claim) -> bool {
        let turn = word.with_active(claim.group);
        if !self.replace(word, turn.with_more_seats(claim.weight)) {
            return false;
        }
        if turn != word {
            // The group cannot change again until these seats are given back, so no update is lost.
            let changes = self.group_changes.load(Relaxed);
            self.group_changes.store(changes + 1, Relaxed);
        }
        true
    }

    /// One attempt to enter while nobody waits. It may fail spuriously; take the slow path then.
    #[inline(always)]
    pub fn enter_fast(&self, claim: Claim) -> bool {
        if self.is_inherited() {
            return false;
        }
        let word = self.load();
        if word.is_empty() {
            return word.occupancy().admits(claim) && self.add_seats(word, claim);
        }
        word.has_room_in_active_group(claim)
            && self.replace(word, word.with_more_seats(claim.weight))
    }

    /// A blocking caller's attempt to enter without the lock. It too may fail spuriously.
    #[inline(always)]
    pub fn enter_unqueued(&self, claim: Claim) -> bool {
        self.enter_fast(claim) || self.barge(claim.group, claim.weight, claim.limit)
    }

    /// Takes free seats without the lock, ahead of any waiters while they are patient.
    ///
    /// The claim comes in parts so that the fast path need not keep it in memory for this call.
    #[inline(never)]
    fn barge(&self, group: u32, weight: u32, limit: u32) -> bool {
        let claim = Claim {
            group,
            weight,
            limit,
        };
        self.adopt();
        loop {
            let word = self.load();
            let may_enter = word.occupancy().admits(claim)
                && !word.has(LOCKED_ENTRY | CLOSED | FORKED)
                && (!word.has(QUEUED) || self.is_patient());
            if !may_enter || self.add_seats(word, claim) {
                return may_enter;
            }
        }
    }

    /// Enters if that takes no waiting. Unlike the attempts above, it never fails spuriously.
    pub fn try_enter(&self, claim: Claim) -> Result<bool, AcquireError> {
        Ok(self.barge(claim.group, claim.weight, claim.limit)
            || self.with_queue(|locked| locked.admit(claim, false))?)
    }

    /// What a thread tries before it queues: barging, and then spinning to outlast a short hold.
    pub fn enter_or_spin(&self, claim: Claim) -> Result<bool, AcquireError> {
        if self.load().has(LOCKED_ENTRY) {
            return self.with_queue(|locked| locked.admit(claim, false));
        }
        // Spinning is pointless once others have given up and queued.
        let is_worthwhile = || self.patience != 0 && claim.limit != 0 && !self.load().has(QUEUED);
        Ok(self.barge(claim.group, claim.weight, claim.limit)
            || (0..SPINS).take_while(|_| is_worthwhile()).any(|round| {
                for _ in 0..2 << round {
                    std::hint::spin_loop();
                }
                self.enter_fast(claim)
            }))
    }

    pub(super) fn patience(&self) -> Patience {
        Patience {
            length: self.patience,
            ends_at: self.patient_until.load(Relaxed),
        }
    }

    /// Newcomers read the clock themselves, since the oldest waiter may be a task with no timer.
    pub(super) fn is_patient(&self) -> bool {
        self.patience != 0 && self.patience().lasts_at(sys::now())
    }

    /// Gives `weight` seats back. If they were taken before a fork, call [`adopt`](Self::adopt) first.
    #[inline]
    pub fn leave(&self, weight: u32) {
        let before = Word(self.word.fetch_sub(weight.into(), Release));
        if before.has(DISPATCH_ANY | DISPATCH_LAST) {
            self.dispatch_after_leaving(before, weight);
        }
    }

    #[cold]
    fn dispatch_after_leaving(&self, before: Word, weight: u32) {
        if before.has(DISPATCH_ANY) || before.inside() == weight {
            self.with_queue(|locked| locked.dispatch(Dispatcher::Leaver));
        }
    }

    pub fn is_closed(&self) -> bool {
        self.load().has(CLOSED)
    }

    pub fn check_open(&self) -> Result<(), AcquireError> {
        self.adopt();
        self.load().check_open()
    }

    /// Whether nobody is inside or waiting.
    pub fn is_idle(&self) -> bool {
        self.adopt();
        let word = self.load();
        word.inside() == 0 && !word.has(QUEUED | FORKED)
    }

    /// Whether it can stand in for a new gate.
    pub fn is_unused(&self) -> bool {
        let word = self.load();
        word.inside() == 0 && !word.has(QUEUE_FLAGS | CLOSED | FORKED)
    }

    /// Ends every wait without a seat. Call it after making their targets satisfied.
    pub fn dismiss_all(&self) {
        fence(SeqCst);
        self.dismiss_all_after_fence();
    }

    /// As `dismiss_all`, for a caller that has issued a `SeqCst` fence since satisfying the targets.
    /// That fence pairs with the one in `Ticket::join`: we see the waiter, or it sees the change.
    #[inline]
    pub fn dismiss_all_after_fence(&self) {
        if self.load().has(QUEUED) {
            self.with_queue(|locked| locked.end_waits(None, Outcome::Dismissed));
        }
    }
}
