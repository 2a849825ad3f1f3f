//! The storage of a OnceMap: its entries, and the order in which they expire.

use super::cell::Cell;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{Lock, per_thread};
use crate::sys::{self, NEVER};
use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::sync::Arc;

const SHARDS: usize = if cfg!(gate_loom) { 1 } else { 16 };

/// How many expired entries one lookup removes at most.
const SWEEP_BATCH: usize = 256;

/// A key's hash, and its entry's serial number.
pub type Position = (u64, u64);

pub struct Entry<K, T, E> {
    pub key: K,
    pub cell: Arc<Cell<T, E>>,
}

pub struct Slot<K, T, E> {
    pub entry: Arc<Entry<K, T, E>>,
    /// Only users change the cell, so an entry with none can change only by expiring.
    pub users: usize,
    /// The time under which it is listed in `Shard::expiries`, or `NEVER` if it is not.
    expires: u64,
}

/// B-trees free their nodes as they empty, so a shard needs no step to shrink it.
pub struct Shard<K, T, E> {
    pub slots: BTreeMap<Position, Slot<K, T, E>>,
    pub next_serial: u64,
    expiries: BTreeSet<(u64, Position)>,
}

impl<K, T, E> Shard<K, T, E> {
    /// The oldest entry with this hash, from `serial` on.
    pub fn oldest(&mut self, hash: u64, serial: u64) -> Option<(Position, &mut Slot<K, T, E>)> {
        let (&position, slot) = self.slots.range_mut((hash, serial)..).next()?;
        (position.0 == hash).then_some((position, slot))
    }

    pub fn insert(
        &mut self,
        hash: u64,
        entry: Arc<Entry<K, T, E>>,
    ) -> (Position, &mut Slot<K, T, E>) {
        let position = (hash, self.next_serial);
        self.next_serial += 1;
        let slot = Slot {
            entry,
            users: 0,
            expires: NEVER,
        };
        (position, self.slots.entry(position).or_insert(slot))
    }

    fn next_expiry(&self) -> u64 {
        self.expiries.first().map_or(NEVER, |&(expires, _)| expires)
    }
}

pub struct Shards<K, T, E> {
    pub all: [Lock<Shard<K, T, E>>; SHARDS],
    /// Each shard's `next_expiry`, so that a lookup finds one to sweep without taking locks. It is
    /// written under that shard's lock. Only a map with a ttl has these.
    next_expiries: Option<Box<[AtomicU64; SHARDS]>>,
}

per_thread! {
    /// Whether this thread is dropping what a lookup swept.
    static IS_SWEEPING: std::cell::Cell<bool> = std::cell::Cell::new(false);
}

impl<K, T, E> Shards<K, T, E> {
    pub fn new(has_ttl: bool) -> Self {
        let shard = |_| {
            Lock::new(Shard {
                slots: BTreeMap::new(),
                next_serial: 0,
                expiries: BTreeSet::new(),
            })
        };
        let next_expiries = || Box::new(std::array::from_fn(|_| AtomicU64::new(NEVER)));
        Self {
            all: std::array::from_fn(shard),
            next_expiries: has_ttl.then(next_expiries),
        }
    }

    #[inline]
    pub fn has_ttl(&self) -> bool {
        self.next_expiries.is_some()
    }

    fn index(&self, hash: u64) -> usize {
        hash as usize % self.all.len()
    }

    pub fn for_hash(&self, hash: u64) -> &Lock<Shard<K, T, E>> {
        &self.all[self.index(hash)]
    }

    /// Ends one use of an entry. The last user removes it if it is empty, and else lists its expiry.
    /// The caller must hold a reference to the entry, so that it is not dropped under the lock.
    #[inline]
    pub fn release(&self, position: Position) {
        let shard = &mut *self.for_hash(position.0).lock();
        let slot = (shard.slots.get_mut(&position)).expect("an entry in use stays");
        slot.users -= 1;
        let is_unchanged = slot.expires == NEVER && slot.entry.cell.has_lasting_result();
        if slot.users == 0 && !is_unchanged {
            self.remove_or_list(shard, position);
        }
    }

    #[inline(never)]
    fn remove_or_list(&self, shard: &mut Shard<K, T, E>, position: Position) {
        let btree_map::Entry::Occupied(mut slot) = shard.slots.entry(position) else {
            unreachable!("the caller has just found it");
        };
        let fresh_until = slot.get().entry.cell.fresh_until();
        let expires = fresh_until.unwrap_or(NEVER);
        let listed = std::mem::replace(&mut slot.get_mut().expires, expires);
        if fresh_until.is_none() {
            slot.remove();
        }
        if listed != expires {
            shard.expiries.remove(&(listed, position));
            if expires != NEVER {
                shard.expiries.insert((expires, position));
            }
            self.publish_next_expiry(self.index(position.0), shard);
        }
    }

    fn publish_next_expiry(&self, index: usize, shard: &Shard<K, T, E>) {
        if let Some(next_expiries) = &self.next_expiries {
            next_expiries[index].store(shard.next_expiry(), Relaxed);
        }
    }

    /// The first shard that has something to sweep at `now`.
    fn first_due(&self, now: u64) -> Option<usize> {
        let mut next_expiries = self.next_expiries.as_ref()?.iter();
        next_expiries.position(|expires| expires.load(Relaxed) <= now)
    }

    /// Moves up to a batch of expired entries to `swept`, for the caller to drop outside the lock.
    fn take_expired(&self, index: usize, now: u64, swept: &mut Vec<Arc<Entry<K, T, E>>>) {
        let shard = &mut *self.all[index].lock();
        for _ in 0..SWEEP_BATCH {
            if shard.next_expiry() > now {
                break;
            }
            let (_, position) = shard.expiries.pop_first().expect("one is due");
            let slot = (shard.slots.get_mut(&position)).expect("a listed entry is in the map");
            slot.expires = NEVER;
            // One that is in use is removed or listed again by its last user.
            if slot.users == 0 {
                swept.extend(shard.slots.remove(&position).map(|slot| slot.entry));
            }
        }
        self.publish_next_expiry(index, shard);
    }

    /// Removes up to a batch of expired entries, from whichever shard has some. Every lookup calls it.
    #[inline]
    pub fn sweep_some(&self) {
        if self.has_ttl() {
            self.sweep_one_batch();
        }
    }

    #[cold]
    #[inline(never)]
    fn sweep_one_batch(&self) {
        struct Sweeping;
        impl Drop for Sweeping {
            fn drop(&mut self) {
                IS_SWEEPING.with(|flag| flag.set(false));
            }
        }
        let now = sys::now();
        // A destructor may look a key up. If that swept too, each batch would nest inside the last.
        if let Some(index) = self.first_due(now)
            && !IS_SWEEPING.with(|flag| flag.replace(true))
        {
            let _sweeping = Sweeping;
            let mut swept = Vec::new();
            self.take_expired(index, now, &mut swept);
        }
    }

    /// Removes every expired entry. All are taken out before any is dropped, so that a destructor which
    /// calls this again finds none and does not recurse.
    pub fn sweep_all(&self) {
        if !self.has_ttl() {
            return;
        }
        let (now, mut swept) = (sys::now(), Vec::new());
        while let Some(index) = self.first_due(now) {
            self.take_expired(index, now, &mut swept);
        }
    }
}
