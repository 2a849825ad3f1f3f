//! The record of one seat, or of one nested entry on another record's seat.

use super::{inherited, local};
use crate::Result;
use crate::engine::{GroupSpec, RawGate};
use crate::id::{self, Kind};
use crate::sync::UnsafeCell;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::Arc;

// A record's word:
//
// | field      | meaning                                | set by         | cleared by            |
// |------------|----------------------------------------|----------------|-----------------------|
// | generation | which use of the record this is        | `free`         |                       |
// | RESIDENT   | a thread keeps it; it is not recycled  | `settle`       | `settle`              |
// | BUSY       | in use                                 | opening        | `free`                |
// | OPEN       | it has an id, not yet released         | opening        | `release`             |
// | NESTED     | it stands on `outer`'s seat            | opening        | `free`                |
// | INHERITED  | it was in use at a fork                | the child      | `free`                |
// | users      | its holder, and records nested on it   | opening, `pin` | each of them, on exit |
const GENERATION_SHIFT: u32 = u64::BITS - id::GENERATION_BITS;
const RESIDENT: u64 = 1 << (GENERATION_SHIFT - 1);
const BUSY: u64 = RESIDENT >> 1;
const OPEN: u64 = BUSY >> 1;
const NESTED: u64 = OPEN >> 1;
const INHERITED: u64 = NESTED >> 1;
const USERS: u64 = INHERITED - 1;

/// In `Record::gate_id`: the hold was forgotten after a fork.
const NO_GATE: u64 = 0;

/// In `Record::thread`: only that thread can release it.
const BOUND: u64 = 1 << 63;

#[inline]
fn is_open(word: u64, generation: u64) -> bool {
    word >> GENERATION_SHIFT == generation && word & OPEN != 0
}

#[repr(align(64))]
pub struct Record {
    word: AtomicU64,
    gate_id: AtomicU64,
    /// The thread that took it.
    thread: AtomicU64,
    lane: AtomicU32,
    index: u32,
    kept: UnsafeCell<Kept>,
}

#[derive(Default)]
struct Kept {
    /// Keeps an owned permit's gate alive. It stays afterwards, so that the next permit for the same
    /// gate need not touch a reference count. An idle engine holds nothing of the user's.
    gate: Option<Arc<RawGate>>,
    outer: Option<&'static Record>,
    /// Dropped once the seat is free.
    keep_alive: Option<Box<dyn Send>>,
}

// SAFETY: `kept` is reached only through a `FreeRecord` or a `Finished`. At most one of those exists for
// a record at a time, and the word passes it from each to the next with release and acquire.
unsafe impl Sync for Record {}

impl Record {
    pub fn new(index: usize) -> Self {
        Self {
            word: AtomicU64::new(id::first_generation(index) << GENERATION_SHIFT),
            gate_id: AtomicU64::new(0),
            thread: AtomicU64::new(0),
            lane: AtomicU32::new(0),
            index: index as u32,
            kept: UnsafeCell::default(),
        }
    }

    /// The record, if it is not in use.
    ///
    /// # Safety
    /// The caller has the sole right to open it: it is this thread's resident, or has just been
    /// taken from a pool. No other `FreeRecord` for it exists.
    #[inline]
    pub unsafe fn vacant(&'static self) -> Option<FreeRecord> {
        let word = self.word.load(Acquire);
        (word & BUSY == 0).then_some(FreeRecord { record: self, word })
    }

    pub fn is_retired(&self) -> bool {
        self.word.load(Relaxed) >> GENERATION_SHIFT == id::RETIRED
    }

    pub fn id(&self, generation: u64) -> u64 {
        Kind::PERMIT.id(self.index as usize, generation)
    }

    /// The present use of the record, while it has users.
    pub fn witness(&'static self) -> Option<HoldSnapshot> {
        let word = self.word.load(Acquire);
        let witness = HoldSnapshot {
            record: self,
            generation: word >> GENERATION_SHIFT,
            gate_id: self.gate_id.load(Acquire),
            lane: self.lane.load(Acquire),
            thread: self.thread.load(Acquire),
            word,
        };
        // The fields belong to that generation only if it is still going.
        (word & USERS != 0 && witness.is_held()).then_some(witness)
    }

    /// Does nothing unless `thread` took this generation of the record and still has it.
    #[inline]
    pub fn bind_to(&self, thread: u64, generation: u64) {
        if is_open(self.word.load(Acquire), generation) && self.thread.load(Relaxed) == thread {
            self.thread.store(thread | BOUND, Release);
        }
    }

    /// Sends the end of this hold through the list of inherited ones.
    #[cfg(not(gate_loom))]
    pub fn mark_inherited(&self) {
        self.word.fetch_or(INHERITED, Relaxed);
    }

    /// Makes the hold count as one on no gate.
    pub fn disown(&self) {
        self.gate_id.store(NO_GATE, Release);
    }

    /// Ends a borrowed hold on `gate`.
    #[inline]
    pub fn end_scope(&'static self, gate: &RawGate) {
        // Only this thread can nest on a record that has no id, so a lone user stays alone.
        let word = self.word.load(Acquire);
        if word & (RESIDENT | NESTED | INHERITED | USERS) == RESIDENT | 1 {
            // No id was issued, so the generation can stay.
            self.word.store(word & !(BUSY | USERS), Release);
            gate.leave();
        } else {
            self.end_unusual_scope(gate);
        }
    }

    #[cold]
    fn end_unusual_scope(&'static self, gate: &RawGate) {
        if let Some(finished) = self.drop_user() {
            finished.leave(gate);
            finished.free();
        }
    }

    /// Ends an owned hold. Of all calls with one generation, only the first does, and gives `true`.
    #[inline]
    pub fn release(&'static self, generation: u64) -> bool {
        let close = |word| is_open(word, generation).then(|| word - OPEN - 1);
        let Ok(word) = self.word.fetch_update(AcqRel, Relaxed, close) else {
            return false;
        };
        if word & USERS == 1 {
            let finished = Finished { record: self, word };
            finished.leave(finished.gate());
            finished.free();
        }
        true
    }

    fn drop_user(&'static self) -> Option<Finished> {
        let word = self.word.fetch_sub(1, AcqRel);
        (word & USERS == 1).then_some(Finished { record: self, word })
    }
}

/// The sole right to a record that is not in use.
pub struct FreeRecord {
    record: &'static Record,
    word: u64,
}

impl FreeRecord {
    pub fn record(&self) -> &'static Record {
        self.record
    }

    #[inline]
    fn change<R>(&mut self, change: impl FnOnce(&mut Kept) -> R) -> R {
        // SAFETY: this is the record's only `FreeRecord`.
        self.record
            .kept
            .with_mut(|kept| change(unsafe { &mut *kept }))
    }

    /// Says which thread is about to use the record, and whether it keeps it.
    #[inline]
    pub fn settle(&mut self, thread: u64, resident: bool) {
        self.word = self.word & !RESIDENT | if resident { RESIDENT } else { 0 };
        self.record.word.store(self.word, Relaxed);
        self.record.thread.store(thread, Release);
    }

    pub fn forget_gate(&mut self) {
        self.change(|kept| kept.gate = None);
    }

    /// The gate of the record's last owned permit, if it has this id.
    #[inline]
    pub fn cached_gate(&self, gate_id: u64) -> Option<&RawGate> {
        // SAFETY: this is the record's only `FreeRecord`, and it is borrowed for as long as the result.
        let cached = self
            .record
            .kept
            .with(|kept| unsafe { (*kept).gate.as_deref() });
        cached.filter(|gate| gate.id() == gate_id)
    }

    #[inline]
    pub fn keep_gate(&mut self, gate: &Arc<RawGate>) {
        if self.cached_gate(gate.id()).is_none() {
            self.change(|kept| kept.gate = Some(gate.clone()));
        }
    }

    pub fn carry(&mut self, keep_alive: Box<dyn Send>) {
        self.change(|kept| kept.keep_alive = Some(keep_alive));
    }

    /// Makes it stand on the seat of `outer`, which has been pinned for it.
    pub fn nest_on(&mut self, outer: &'static Record) {
        self.change(|kept| kept.outer = Some(outer));
        self.word |= NESTED;
    }

    /// Opens it for a borrowed hold, to be ended by `end_scope`.
    #[inline]
    pub fn open_scope(self, lane: GroupSpec) -> &'static Record {
        self.record.gate_id.store(lane.gate_id, Release);
        self.record.lane.store(lane.index, Release);
        self.record.word.store(self.word | BUSY | 1, Release);
        self.record
    }

    /// Opens it for an owned hold on the gate it keeps, and gives the generation to `release`.
    #[inline]
    pub fn open_owned(mut self, lane: GroupSpec) -> (&'static Record, u64) {
        self.word |= OPEN;
        let generation = self.word >> GENERATION_SHIFT;
        (self.open_scope(lane), generation)
    }
}

/// The sole right to a record whose last user has gone.
struct Finished {
    record: &'static Record,
    word: u64,
}

impl Finished {
    #[inline]
    fn kept(&self) -> &Kept {
        // SAFETY: this is the record's only `Finished`, and it stays BUSY until `free` consumes it.
        self.record.kept.with(|kept| unsafe { &*kept })
    }

    #[inline]
    fn gate(&self) -> &RawGate {
        self.kept()
            .gate
            .as_deref()
            .expect("an owned permit keeps its gate")
    }

    /// Gives the seat back, unless an outer record still stands on it or it was forgotten.
    #[inline]
    fn leave(&self, gate: &RawGate) {
        if self.word & (NESTED | INHERITED) == 0 || self.unpin_outers(gate) {
            gate.leave();
        }
    }

    fn outer(&self) -> Option<&'static Record> {
        self.kept().outer.filter(|_| self.word & NESTED != 0)
    }

    /// Whether that finished them all, and their seat is now ours to give back.
    #[cold]
    fn unpin_outers(&self, gate: &RawGate) -> bool {
        gate.adopt();
        let (mut is_counted, mut next) = (self.is_counted_in(gate), self.outer());
        while let Some(outer) = next {
            let Some(finished) = outer.drop_user() else {
                return false;
            };
            (is_counted, next) = (finished.is_counted_in(gate), finished.outer());
            finished.free();
        }
        is_counted
    }

    /// Call it once, since it takes an inherited hold off their list.
    fn is_counted_in(&self, gate: &RawGate) -> bool {
        self.word & INHERITED == 0 || inherited::remove(gate.id(), self.record.index)
    }

    #[inline]
    fn free(self) {
        let Self { record, word } = self;
        // SAFETY: this was the record's only `Finished`, and the record is still BUSY.
        let keep_alive = record
            .kept
            .with_mut(|kept| unsafe { (*kept).keep_alive.take() });
        let generation = (word >> GENERATION_SHIFT) + 1;
        let state = if generation == id::RETIRED {
            BUSY
        } else {
            word & RESIDENT
        };
        let gate_id = record.gate_id.load(Relaxed);
        record
            .word
            .store(generation << GENERATION_SHIFT | state, Release);
        if state == 0 {
            local::recycle(
                FreeRecord {
                    record,
                    word: generation << GENERATION_SHIFT,
                },
                gate_id,
            );
        }
        drop(keep_alive);
    }
}

/// One use of a record, as it was when somebody looked.
#[derive(Clone, Copy)]
pub struct HoldSnapshot {
    pub(super) record: &'static Record,
    pub(super) generation: u64,
    pub gate_id: u64,
    pub(super) lane: u32,
    thread: u64,
    word: u64,
}

impl HoldSnapshot {
    fn describes(&self, word: u64) -> bool {
        word >> GENERATION_SHIFT == self.generation && word & USERS != 0
    }

    pub fn is_held(&self) -> bool {
        self.describes(self.record.word.load(Acquire))
            && self.record.gate_id.load(Acquire) != NO_GATE
    }

    /// Whether it counts in the gate, which a nested entry does not.
    pub(super) fn is_seat(&self) -> bool {
        self.word & NESTED == 0
    }

    pub(super) fn is_inherited(&self) -> bool {
        self.word & INHERITED != 0
    }

    /// Whether its id had yet to be released.
    pub(super) fn is_open(&self) -> bool {
        self.word & OPEN != 0
    }

    pub(super) fn is_resident_of(&self, thread: u64) -> bool {
        self.word & RESIDENT != 0 && self.was_taken_by(thread)
    }

    pub(super) fn was_taken_by(&self, thread: u64) -> bool {
        self.thread & !BOUND == thread
    }

    pub(super) fn is_bound_to(&self, thread: u64) -> bool {
        self.thread == thread | BOUND
    }

    pub fn index(&self) -> u32 {
        self.record.index
    }

    /// Adds a user for a nested entry, and gives `false` if the hold has ended.
    pub(super) fn pin(&self) -> Result<bool> {
        let add = |word| (self.describes(word) && word & USERS != USERS).then_some(word + 1);
        match self.record.word.fetch_update(AcqRel, Relaxed, add) {
            Err(word) if self.describes(word) => Err(Kind::PERMIT.exhausted()),
            pinned => Ok(pinned.is_ok()),
        }
    }
}

#[cfg(all(test, not(gate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_resident_whose_generation_runs_out_is_replaced() {
        let group = crate::Gate::new().group("a").unwrap();
        let enter = || group.enter_owned(crate::Wait::forever()).unwrap();
        let worn = enter().record;
        let last = (id::RETIRED - 1) << GENERATION_SHIFT | RESIDENT;
        worn.word.store(last, Relaxed);

        let stale = enter().id();
        assert!(worn.is_retired());
        let fresh = enter();
        assert_ne!(fresh.record.index, worn.index);
        assert_ne!(fresh.record.word.load(Relaxed) & RESIDENT, 0);
        assert!(stale.release().is_err());
    }
}
