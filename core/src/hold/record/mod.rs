//! The record of one entry: the seats that it took, or the record that it is nested in.

mod snapshot;

pub use snapshot::HoldSnapshot;

use super::{local, pool};
use crate::engine::{GroupSpec, RawGate, inherit};
use crate::id::{self, Kind};
use crate::sync::UnsafeCell;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::Arc;

// A record's word:
//
// | field      | meaning                                 | set by              | cleared by            |
// |------------|-----------------------------------------|---------------------|-----------------------|
// | generation | which use of the record this is         | `free`              |                       |
// | CACHED     | a thread caches it; it is not recycled  | `assign`            | `assign`              |
// | BUSY       | in use                                  | opening             | `free`                |
// | OPEN       | it has an id that is not yet released   | opening             | `release`             |
// | NESTED     | it shares the seats of `outer`          | opening             | `free`                |
// | INHERITED  | it was in use at a fork                 | the child           | `free`                |
// | users      | its holder, and records nested in it    | opening, `add_user` | each of them, on exit |
const GENERATION_SHIFT: u32 = u64::BITS - id::GENERATION_BITS;
const CACHED: u64 = 1 << (GENERATION_SHIFT - 1);
const BUSY: u64 = CACHED >> 1;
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

/// Where a hold is, and how many seats it has there.
#[derive(Clone, Copy)]
pub struct Seat {
    pub gate_id: u64,
    pub group: u32,
    pub weight: u32,
}

impl Seat {
    #[inline]
    pub fn new(spec: GroupSpec, weight: u32) -> Self {
        Self {
            gate_id: spec.gate_id,
            group: spec.index,
            weight,
        }
    }
}

/// One cache line. A nested record repeats the group and the weight of the outermost one.
#[repr(align(64))]
pub struct Record {
    word: AtomicU64,
    gate_id: AtomicU64,
    /// The thread that took it.
    thread: AtomicU64,
    group: AtomicU32,
    weight: AtomicU32,
    /// While NESTED, the index of the record that it is nested in.
    outer: AtomicU32,
    index: u32,
    kept: UnsafeCell<Kept>,
}

#[cfg(not(gate_loom))]
const _: () = assert!(size_of::<Record>() == 64);

#[derive(Default)]
struct Kept {
    /// Keeps an owned permit's gate alive. It stays afterwards, so that the next permit for the same
    /// gate need not touch a reference count. An idle engine holds nothing of the user's.
    gate: Option<Arc<RawGate>>,
    /// Dropped once the seats are free.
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
            group: AtomicU32::new(0),
            weight: AtomicU32::new(0),
            outer: AtomicU32::new(0),
            index: index as u32,
            kept: UnsafeCell::default(),
        }
    }

    /// The record, if it is not in use.
    ///
    /// # Safety
    /// The caller has the sole right to open it: it is in this thread's cache, or has just been
    /// taken from a pool. No other `FreeRecord` for it exists.
    #[inline]
    pub unsafe fn as_free(&'static self) -> Option<FreeRecord> {
        let word = self.word.load(Acquire);
        (word & BUSY == 0).then_some(FreeRecord { record: self, word })
    }

    pub fn is_retired(&self) -> bool {
        self.word.load(Relaxed) >> GENERATION_SHIFT == id::RETIRED
    }

    pub fn id(&self, generation: u64) -> u64 {
        Kind::PERMIT.id(self.index as usize, generation)
    }

    /// Does nothing unless `thread` took this generation of the record and still has it.
    #[inline]
    pub fn bind_to(&self, thread: u64, generation: u64) {
        if is_open(self.word.load(Acquire), generation) {
            // Another thread may release the permit by its id, and take the record, at any moment.
            let _ = (self.thread).compare_exchange(thread, thread | BOUND, Release, Relaxed);
        }
    }

    /// Undoes `bind_to`. Only the holder of an id that nobody else knows may call it.
    pub fn unbind(&self) {
        self.thread.fetch_and(!BOUND, Release);
    }

    /// Makes the end of this hold consult the engine's list of inherited holds.
    #[cfg(not(gate_loom))]
    pub fn mark_inherited(&self) {
        self.word.fetch_or(INHERITED, Relaxed);
    }

    /// Whether it is a bundle of permits. Only its holder may ask.
    #[inline]
    pub fn is_bundle(&self) -> bool {
        self.weight.load(Relaxed) == 0
    }

    /// Ends a borrowed hold on `gate`.
    #[inline]
    pub fn end_scope(&'static self, gate: &RawGate) {
        // Only this thread can nest in a record that has no id, so no user can be added meanwhile.
        let word = self.word.load(Acquire);
        if word & (CACHED | NESTED | INHERITED | USERS) == CACHED | 1 {
            let weight = self.weight.load(Relaxed);
            // No id was issued, so the generation can stay.
            self.word.store(word & !(BUSY | USERS), Release);
            gate.leave(weight);
        } else {
            self.end_scope_slow(gate);
        }
    }

    #[cold]
    fn end_scope_slow(&'static self, gate: &RawGate) {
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

impl inherit::Disown for Record {
    fn disown(&self) {
        self.gate_id.store(NO_GATE, Release);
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

    /// Says which thread is about to use the record, and whether it goes in that thread's cache.
    #[inline]
    pub fn assign(&mut self, thread: u64, is_cached: bool) {
        self.word = self.word & !CACHED | if is_cached { CACHED } else { 0 };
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

    pub fn keep_alive(&mut self, keep_alive: Box<dyn Send>) {
        self.change(|kept| kept.keep_alive = Some(keep_alive));
    }

    /// Nests it in `outer`, to which a user has been added for it.
    pub fn nest_in(&mut self, outer: &'static Record) {
        self.record.outer.store(outer.index, Relaxed);
        self.word |= NESTED;
    }

    /// Opens it for a borrowed hold, to be ended by `end_scope`.
    #[inline]
    pub fn open_scope(self, seat: Seat) -> &'static Record {
        self.record.gate_id.store(seat.gate_id, Release);
        self.record.group.store(seat.group, Release);
        self.record.weight.store(seat.weight, Release);
        self.record.word.store(self.word | BUSY | 1, Release);
        self.record
    }

    /// Opens it for an owned hold on the gate it keeps, and gives the generation to `release`.
    #[inline]
    pub fn open_owned(mut self, seat: Seat) -> (&'static Record, u64) {
        self.word |= OPEN;
        let generation = self.word >> GENERATION_SHIFT;
        (self.open_scope(seat), generation)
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

    /// Gives the seats back, unless an outer record is still in use or a reset has forgotten them.
    #[inline]
    fn leave(&self, gate: &RawGate) {
        if self.word & (NESTED | INHERITED) == 0 || self.leave_outers(gate) {
            gate.leave(self.record.weight.load(Relaxed));
        }
    }

    fn outer(&self) -> Option<&'static Record> {
        (self.word & NESTED != 0).then(|| pool::get(self.record.outer.load(Relaxed) as usize))?
    }

    /// Drops a user of each outer record in turn. Gives `true` if that ended them all, so that the seats
    /// are now ours to give back.
    #[cold]
    fn leave_outers(&self, gate: &RawGate) -> bool {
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

    /// Whether the gate still counts this hold. Call it once: it takes an inherited hold off the list.
    fn is_counted_in(&self, gate: &RawGate) -> bool {
        self.word & INHERITED == 0 || inherit::remove(gate.id(), self.record.index)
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
            word & CACHED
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

#[cfg(all(test, not(gate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_cached_record_whose_generation_runs_out_is_replaced() {
        let group = crate::Gate::new().group("a").unwrap();
        let enter = || group.enter_owned(crate::Wait::forever()).unwrap();
        let worn = enter().record;
        let last = (id::RETIRED - 1) << GENERATION_SHIFT | CACHED;
        worn.word.store(last, Relaxed);

        let stale = enter().id();
        assert!(worn.is_retired());
        let fresh = enter();
        assert_ne!(fresh.record.index, worn.index);
        assert_ne!(fresh.record.word.load(Relaxed) & CACHED, 0);
        assert!(stale.release().is_err());
    }
}
