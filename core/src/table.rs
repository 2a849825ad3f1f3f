//! The generational handle table.
//!
//! Slots are never freed or moved, so any id, however stale, can be checked against its slot with
//! no lock. One compare-and-swap both checks the generation and raises the slot's borrow count.
//! Removal only clears the `LIVE` flag; the last borrower drops the value.

use crate::Result;
use crate::id::{self, Kind};
use crate::limits::MAX_HANDLES;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{Lock, UnsafeCell, const_fn};
use std::mem::ManuallyDrop;
use std::ops::Deref;

// A slot's word:
//
// | field      | set by                        | cleared by      |
// |------------|-------------------------------|-----------------|
// | generation | raised by `free_slot`         |                 |
// | LIVE       | `insert`                      | `remove`        |
// | borrows    | `get`, and only while LIVE    | a `TableRef`    |
const GENERATION_SHIFT: u32 = u64::BITS - id::GENERATION_BITS;
const LIVE: u64 = 1 << (GENERATION_SHIFT - 1);
const BORROWS: u64 = LIVE - 1;

struct Slot<T, const NOTES: usize> {
    word: AtomicU64,
    notes: [AtomicU64; NOTES],
    value: UnsafeCell<Option<T>>,
}

// SAFETY: borrowers share the value, and any thread may be the one to take it out. It is written only
// while the slot is not LIVE and has no borrowers.
unsafe impl<T: Send + Sync, const NOTES: usize> Sync for Slot<T, NOTES> {}

/// Gives values 64-bit ids that are never reused and are safe to accept from foreign code.
///
/// A null, stale, forged or wrong-kind id gives `InvalidHandle`, also while another thread removes
/// it. Each value may carry `NOTES` words of metadata, which can be read without borrowing the value
/// and so without contention.
pub struct Table<T, const NOTES: usize = 0> {
    kind: Kind,
    slots: boxcar::Vec<Slot<T, NOTES>>,
    free_list: Lock<Vec<u32>>,
}

impl<T> Table<T> {
    /// Stores `value` and gives its id.
    pub fn insert(&self, value: T) -> Result<u64> {
        self.insert_with_notes(value, [])
    }
}

impl<T, const NOTES: usize> Table<T, NOTES> {
    const_fn! {
        /// Makes an empty table.
        pub fn new(kind: Kind) -> Self {
            Self { kind, slots: boxcar::Vec::new(), free_list: Lock::new(Vec::new()) }
        }
    }

    /// Stores `value` with its `notes`, and gives its id.
    pub fn insert_with_notes(&self, value: T, notes: [u64; NOTES]) -> Result<u64> {
        Ok(self.reserve()?.fill_with_notes(value, notes))
    }

    /// Takes a slot to be filled later. Call it before a step that cannot be undone, so that a full
    /// table fails the operation before it has changed anything.
    #[inline(always)]
    pub fn reserve(&self) -> Result<Reservation<'_, T, NOTES>> {
        let index = self.take_free_slot().ok_or_else(|| self.kind.exhausted())?;
        Ok(Reservation { table: self, index })
    }

    #[inline(always)]
    fn take_free_slot(&self) -> Option<usize> {
        let mut free_list = self.free_list.lock();
        let reused = free_list.pop().map(|index| index as usize);
        reused.or_else(|| {
            (self.slots.count() < MAX_HANDLES).then(|| {
                self.slots.push_with(|index| Slot {
                    word: AtomicU64::new(id::first_generation(index) << GENERATION_SHIFT),
                    notes: std::array::from_fn(|_| AtomicU64::new(0)),
                    value: UnsafeCell::default(),
                })
            })
        })
    }

    /// The slot that `id` points at, its index, and the word it has if `id` is live and not borrowed.
    #[inline]
    fn locate(&self, id: u64) -> Option<(&Slot<T, NOTES>, usize, u64)> {
        let (index, generation) = self.kind.split(id)?;
        let live = generation << GENERATION_SHIFT | LIVE;
        Some((self.slots.get(index)?, index, live))
    }

    /// Changes the word of a live slot, and gives what it was.
    #[inline]
    fn change(
        &self,
        id: u64,
        change: impl Fn(u64) -> u64,
    ) -> Result<(&Slot<T, NOTES>, usize, u64)> {
        let changed = self.locate(id).and_then(|(slot, index, live)| {
            let if_live = |word| (word & !BORROWS == live).then(|| change(word));
            let before = slot.word.fetch_update(AcqRel, Relaxed, if_live).ok()?;
            Some((slot, index, before))
        });
        changed.ok_or_else(|| self.kind.invalid(id))
    }

    /// Borrows the value. The borrow blocks nobody, so it may last through a wait, and outlive removal.
    #[inline]
    pub fn get(&self, id: u64) -> Result<TableRef<'_, T, NOTES>> {
        let (slot, index, _) = self.change(id, |word| {
            assert!(word & BORROWS != BORROWS, "too many borrows of one handle");
            word + 1
        })?;
        Ok(TableRef {
            table: self,
            slot,
            index,
        })
    }

    /// The notes stored with a value, if `id` is live.
    #[inline]
    pub fn notes(&self, id: u64) -> Option<[u64; NOTES]> {
        let (slot, _, live) = self.locate(id)?;
        let is_live = || slot.word.load(Acquire) & !BORROWS == live;
        if !is_live() {
            return None;
        }
        // As in a seqlock, the second check detects a slot that was reused during the read.
        let notes = std::array::from_fn(|note| slot.notes[note].load(Acquire));
        is_live().then_some(notes)
    }

    /// Makes `id` invalid. Of several racing calls, one succeeds.
    ///
    /// Gives the value, unless it is borrowed. Then the last borrow drops it.
    pub fn remove(&self, id: u64) -> Result<Option<T>> {
        let (slot, index, before) = self.change(id, |word| word & !LIVE)?;
        Ok(match before & BORROWS {
            0 => self.free_slot(slot, index),
            _ => None,
        })
    }

    /// Takes the value out and recycles the slot. It is called once per generation, by the thread that
    /// left the slot neither `LIVE` nor borrowed.
    fn free_slot(&self, slot: &Slot<T, NOTES>, index: usize) -> Option<T> {
        // SAFETY: the slot has no borrowers and can gain none.
        let value = slot.value.with_mut(|place| unsafe { (*place).take() });
        let generation = (slot.word.load(Relaxed) >> GENERATION_SHIFT) + 1;
        slot.word.store(generation << GENERATION_SHIFT, Relaxed);
        if generation != id::RETIRED {
            self.free_list.lock().push(index as u32);
        }
        value
    }
}

/// An empty slot of a [`Table`]. It counts toward the limit, and dropping it gives it back.
#[must_use = "dropping a reservation gives its slot back"]
pub struct Reservation<'a, T, const NOTES: usize = 0> {
    table: &'a Table<T, NOTES>,
    index: usize,
}

impl<T> Reservation<'_, T> {
    /// Stores `value` and gives its id.
    #[inline]
    pub fn fill(self, value: T) -> u64 {
        self.fill_with_notes(value, [])
    }
}

impl<T, const NOTES: usize> Reservation<'_, T, NOTES> {
    /// Stores `value` with its `notes`, and gives its id.
    #[inline]
    pub fn fill_with_notes(self, value: T, notes: [u64; NOTES]) -> u64 {
        let Self { table, index } = *ManuallyDrop::new(self);
        let slot = &table.slots[index];
        // SAFETY: a free slot belongs to whoever took it off the free list.
        slot.value.with_mut(|place| unsafe { *place = Some(value) });
        for (place, note) in slot.notes.iter().zip(notes) {
            // A reader that sees this note must also see that the old generation is over.
            place.store(note, Release);
        }
        let word = slot.word.load(Relaxed);
        slot.word.store(word | LIVE, Release);
        table.kind.id(index, word >> GENERATION_SHIFT)
    }
}

impl<T, const NOTES: usize> Drop for Reservation<'_, T, NOTES> {
    fn drop(&mut self) {
        // No id was issued, so the generation can stay.
        self.table.free_list.lock().push(self.index as u32);
    }
}

/// A value borrowed from a [`Table`].
pub struct TableRef<'a, T, const NOTES: usize = 0> {
    table: &'a Table<T, NOTES>,
    slot: &'a Slot<T, NOTES>,
    index: usize,
}

impl<T, const NOTES: usize> Deref for TableRef<'_, T, NOTES> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this borrow is counted, so nobody writes the value.
        let value = self.slot.value.with(|place| unsafe { (*place).as_ref() });
        value.expect("a borrowed slot has a value")
    }
}

impl<T, const NOTES: usize> Drop for TableRef<'_, T, NOTES> {
    #[inline]
    fn drop(&mut self) {
        if self.slot.word.fetch_sub(1, AcqRel) & (LIVE | BORROWS) == 1 {
            self.table.free_slot(self.slot, self.index);
        }
    }
}

#[cfg(all(test, not(gate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_reserved_slot_is_given_to_nobody_else_until_it_is_dropped() {
        let kind = Kind::new(1, "thing");
        let table = Table::<u8>::new(kind);
        let reserved = table.reserve().unwrap();
        assert!(table.get(kind.id(0, id::first_generation(0))).is_err());
        assert_eq!(kind.split(table.insert(1).unwrap()).unwrap().0, 1);
        drop(reserved);
        assert_eq!(kind.split(table.insert(2).unwrap()).unwrap().0, 0);
    }

    #[test]
    fn a_slot_whose_generation_runs_out_is_retired() {
        let kind = Kind::new(1, "thing");
        let table = Table::<u8>::new(kind);
        table.remove(table.insert(1).unwrap()).unwrap();
        let last = (id::RETIRED - 1) << GENERATION_SHIFT;
        table.slots[0].word.store(last, Relaxed);

        let old = table.insert(2).unwrap();
        assert_eq!(table.remove(old).unwrap(), Some(2));
        let new = table.insert(3).unwrap();
        assert_eq!(kind.split(new).unwrap().0, 1);
        assert!(table.get(old).is_err());
    }
}
