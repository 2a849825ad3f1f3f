//! The storage of a registry: entries in order of joining, found by key or by id.
//!
//! Entries sit in a vector, so their ids are sorted. Removal leaves a tombstone. When tombstones
//! outnumber the entries, the vector is compacted and shrunk, at amortized constant cost per removal.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

/// Spares a small registry from being compacted at every other removal.
const TOLERATED_TOMBSTONES: usize = 16;

/// The identity of a member.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Handle(u64),
    Object(u64),
}

/// A position in one iteration over the members of one [`Members`](super::Members).
///
/// It holds no lock or reference, so it may be kept for any time or abandoned.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    visited_id: u64,
    /// Members that join during the iteration are left out, so that it always ends.
    last_id: u64,
    /// The next slot to look at. After a compaction it is stale, and is found again from `visited_id`.
    index: usize,
}

struct Slot<E> {
    id: u64,
    entry: Option<(Key, E)>,
}

pub struct MemberList<E> {
    slots: Vec<Slot<E>>,
    /// The slot of the newest entry with each key. The hash seed is fixed: users do not choose the
    /// keys, and foldhash sets up a random seed under a spin lock that a forked child could inherit.
    indices: HashMap<Key, usize, FixedState>,
    len: usize,
    last_id: u64,
}

impl<E> MemberList<E> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            indices: HashMap::default(),
            len: 0,
            last_id: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn entries(&self) -> impl Iterator<Item = &E> {
        (self.slots.iter()).filter_map(|slot| Some(&slot.entry.as_ref()?.1))
    }

    /// An upper bound, for `expect_steps`, on the work of one insertion or removal, which may resize.
    pub fn steps_to_change(&self) -> usize {
        let tombstones = self.slots.len() - self.len;
        let may_resize = tombstones + 1 >= self.len + TOLERATED_TOMBSTONES
            || self.slots.len() == self.slots.capacity()
            || self.indices.len() == self.indices.capacity();
        if may_resize { self.slots.len() } else { 1 }
    }

    /// Adds an entry and gives its id. An older one with this key can now be reached only by id.
    pub fn push(&mut self, key: Key, entry: E) -> u64 {
        self.last_id += 1;
        self.len += 1;
        self.indices.insert(key, self.slots.len());
        self.slots.push(Slot {
            id: self.last_id,
            entry: Some((key, entry)),
        });
        self.last_id
    }

    pub fn get(&self, key: Key) -> Option<(u64, &E)> {
        let slot = &self.slots[*self.indices.get(&key)?];
        Some((slot.id, &slot.entry.as_ref()?.1))
    }

    pub fn remove(&mut self, key: Key) -> Option<(u64, E)> {
        self.remove_at(*self.indices.get(&key)?)
    }

    pub fn remove_id(&mut self, id: u64) -> Option<(u64, E)> {
        self.remove_at(self.slots.binary_search_by_key(&id, |slot| slot.id).ok()?)
    }

    fn remove_at(&mut self, index: usize) -> Option<(u64, E)> {
        let id = self.slots[index].id;
        let (key, entry) = self.slots[index].entry.take()?;
        if self.indices.get(&key) == Some(&index) {
            self.indices.remove(&key);
        }
        self.len -= 1;
        if self.slots.len() - self.len > self.len + TOLERATED_TOMBSTONES {
            self.compact();
        }
        Some((id, entry))
    }

    #[cold]
    fn compact(&mut self) {
        let capacity = 2 * (self.len + TOLERATED_TOMBSTONES);
        self.slots.retain(|slot| slot.entry.is_some());
        self.slots.shrink_to(capacity);
        self.indices.clear();
        self.indices.shrink_to(capacity);
        for (index, slot) in self.slots.iter().enumerate() {
            if let Some((key, _)) = slot.entry {
                self.indices.insert(key, index);
            }
        }
    }

    /// Moves every entry out. Their ids are not used again.
    pub fn take(&mut self) -> Self {
        let taken = std::mem::replace(self, Self::new());
        self.last_id = taken.last_id;
        taken
    }

    pub fn cursor(&self) -> Cursor {
        Cursor {
            visited_id: 0,
            last_id: self.last_id,
            index: 0,
        }
    }

    pub fn next(&self, cursor: &mut Cursor) -> Option<(u64, &E)> {
        let was_compacted = cursor.index.checked_sub(1).is_some_and(|previous| {
            (self.slots.get(previous)).is_none_or(|slot| slot.id != cursor.visited_id)
        });
        if was_compacted {
            cursor.index = (self.slots).partition_point(|slot| slot.id <= cursor.visited_id);
        }
        loop {
            let slot = (self.slots.get(cursor.index)).filter(|slot| slot.id <= cursor.last_id)?;
            cursor.index += 1;
            cursor.visited_id = slot.id;
            if let Some((_, entry)) = &slot.entry {
                return Some((slot.id, entry));
            }
        }
    }
}
