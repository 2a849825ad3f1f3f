//! The storage of a registry: entries in order of joining, found by key or by id.
//!
//! Entries sit in a vector, so their ids are sorted. Removal leaves a gap. When gaps outnumber the
//! entries they are squeezed out and spare memory is returned, at constant cost per removal.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

/// Spares a small registry from being compacted at every other removal.
const TOLERATED_GAPS: usize = 16;

/// The identity of a member.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Handle(u64),
    Object(u64),
}

/// A place in one walk over the members of one [`Members`](super::Members).
///
/// It holds nothing, so it may be kept for any time or abandoned.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    visited_id: u64,
    /// Members that join during the walk are left out, so that it ends.
    last_id: u64,
    /// Where to go on, unless the roll has been compacted since.
    place: usize,
}

struct Slot<E> {
    id: u64,
    entry: Option<(Key, E)>,
}

pub struct Roll<E> {
    slots: Vec<Slot<E>>,
    /// The place of the newest entry with each key. The seed is fixed because keys are not chosen
    /// by users, and because a random one is set up under a lock that `fork` knows nothing of.
    places: HashMap<Key, usize, FixedState>,
    len: usize,
    last_id: u64,
}

impl<E> Roll<E> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            places: HashMap::default(),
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

    /// The steps that adding or removing one entry may take, if that makes the storage grow or shrink.
    pub fn steps_to_change(&self) -> usize {
        let gaps = self.slots.len() - self.len;
        let may_resize = gaps + 1 >= self.len + TOLERATED_GAPS
            || self.slots.len() == self.slots.capacity()
            || self.places.len() == self.places.capacity();
        if may_resize { self.slots.len() } else { 1 }
    }

    /// Adds an entry and gives its id. An older one with this key can now be reached only by id.
    pub fn push(&mut self, key: Key, entry: E) -> u64 {
        self.last_id += 1;
        self.len += 1;
        self.places.insert(key, self.slots.len());
        self.slots.push(Slot {
            id: self.last_id,
            entry: Some((key, entry)),
        });
        self.last_id
    }

    pub fn get(&self, key: Key) -> Option<(u64, &E)> {
        let slot = &self.slots[*self.places.get(&key)?];
        Some((slot.id, &slot.entry.as_ref()?.1))
    }

    pub fn remove(&mut self, key: Key) -> Option<(u64, E)> {
        self.remove_at(*self.places.get(&key)?)
    }

    pub fn remove_id(&mut self, id: u64) -> Option<(u64, E)> {
        self.remove_at(self.slots.binary_search_by_key(&id, |slot| slot.id).ok()?)
    }

    fn remove_at(&mut self, place: usize) -> Option<(u64, E)> {
        let id = self.slots[place].id;
        let (key, entry) = self.slots[place].entry.take()?;
        if self.places.get(&key) == Some(&place) {
            self.places.remove(&key);
        }
        self.len -= 1;
        if self.slots.len() - self.len > self.len + TOLERATED_GAPS {
            self.compact();
        }
        Some((id, entry))
    }

    #[cold]
    fn compact(&mut self) {
        let room = 2 * (self.len + TOLERATED_GAPS);
        self.slots.retain(|slot| slot.entry.is_some());
        self.slots.shrink_to(room);
        self.places.clear();
        self.places.shrink_to(room);
        for (place, slot) in self.slots.iter().enumerate() {
            if let Some((key, _)) = slot.entry {
                self.places.insert(key, place);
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
            place: 0,
        }
    }

    pub fn next(&self, cursor: &mut Cursor) -> Option<(u64, &E)> {
        let previous = cursor.place.checked_sub(1);
        if previous.is_some_and(|at| {
            self.slots
                .get(at)
                .is_none_or(|it| it.id != cursor.visited_id)
        }) {
            cursor.place = (self.slots).partition_point(|slot| slot.id <= cursor.visited_id);
        }
        loop {
            let slot = (self.slots.get(cursor.place)).filter(|slot| slot.id <= cursor.last_id)?;
            cursor.place += 1;
            cursor.visited_id = slot.id;
            if let Some((_, entry)) = &slot.entry {
                return Some((slot.id, entry));
            }
        }
    }
}
