//! The table of keys in use, each with a gate. The last user of a key removes it.

use super::Key;
use crate::engine::RawGate;
use crate::error::Label;
use crate::sync::{Lock, expect_steps, steps_to_insert};
use crate::{Result, fork, limits};
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use std::hash::BuildHasher;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

const SHARDS: usize = if cfg!(gate_loom) { 1 } else { 16 };

/// A shard with less room than this is not worth shrinking.
const KEPT_CAPACITY: usize = 8;

pub struct Keys {
    pub label: Label,
    pub patience: Duration,
    pub is_reentrant: bool,
    hasher: RandomState,
    shards: [Lock<Shard>; SHARDS],
}

#[derive(Default)]
struct Shard {
    slots: HashTable<Slot>,
    /// The gate of a key that has gone, which saves the next one an allocation.
    spare: Option<Arc<RawGate>>,
}

struct Slot {
    key: Key<'static>,
    hash: u64,
    gate: Arc<RawGate>,
    /// Holders and waiters.
    users: usize,
    /// How many of them came in the fork epoch `epoch`, and so not from a parent process.
    recent_users: u32,
    epoch: u32,
}

impl Keys {
    pub fn new(label: Label, patience: Duration, is_reentrant: bool) -> Self {
        Self {
            label,
            patience,
            is_reentrant,
            hasher: fork::random_hasher(),
            shards: Default::default(),
        }
    }

    #[inline]
    pub fn check(&self, key: &Key<'_>) -> Result<()> {
        if let Some(text) = key.text() {
            limits::check_text(format_args!("a key of {}", self.label), text)?;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.shards
            .iter()
            .map(|shard| shard.lock().slots.len())
            .sum()
    }

    pub fn reset_after_fork(&self) {
        for shard in &self.shards {
            let mut shard = shard.lock();
            let steps = shard.slots.len();
            expect_steps(&mut shard, steps);
            let gates: Vec<_> = shard.slots.iter().map(|slot| slot.gate.clone()).collect();
            // The users of a lost thread would keep their keys for ever.
            (shard.slots).retain(|slot| slot.epoch == fork::epoch() && slot.recent_users != 0);
            drop(shard);
            gates.iter().for_each(|gate| gate.reset_after_fork());
        }
    }

    #[inline]
    fn shard(&self, hash: u64) -> &Lock<Shard> {
        // The table uses the lowest and the highest bits.
        &self.shards[(hash >> 32) as usize % self.shards.len()]
    }
}

/// Keeps a key's gate in the table. Drop it only after leaving that gate and its queue.
pub struct InUse<K: Deref<Target = Keys>> {
    keys: K,
    hash: u64,
    epoch: u32,
    pub gate: Arc<RawGate>,
}

impl<K: Deref<Target = Keys>> InUse<K> {
    #[inline]
    pub fn new(keys: K, key: &Key<'_>) -> Result<Self> {
        keys.check(key)?;
        let hash = keys.hasher.hash_one(key);
        let mut shard = keys.shard(hash).lock();
        let steps = steps_to_insert(shard.slots.len(), shard.slots.capacity());
        expect_steps(&mut shard, steps);
        let epoch = fork::epoch();
        let Shard { slots, spare } = &mut *shard;
        let slot = match slots.entry(hash, |slot| slot.key == *key, |slot| slot.hash) {
            Entry::Occupied(found) => found,
            Entry::Vacant(room) => room.insert(Slot {
                key: key.to_static(),
                hash,
                gate: spare.take().unwrap_or_else(|| RawGate::new(keys.patience)),
                users: 0,
                recent_users: 0,
                epoch,
            }),
        };
        let slot = slot.into_mut();
        if slot.epoch != epoch {
            (slot.epoch, slot.recent_users) = (epoch, 0);
        }
        slot.users += 1;
        slot.recent_users += 1;
        let gate = slot.gate.clone();
        drop(shard);
        Ok(Self {
            keys,
            hash,
            epoch,
            gate,
        })
    }
}

impl<K: Deref<Target = Keys>> Drop for InUse<K> {
    #[inline]
    fn drop(&mut self) {
        let mut shard = self.keys.shard(self.hash).lock();
        let Shard { slots, spare } = &mut *shard;
        let Ok(mut found) = slots.find_entry(self.hash, |slot| Arc::ptr_eq(&slot.gate, &self.gate))
        else {
            // It was forgotten after a fork.
            return;
        };
        let slot = found.get_mut();
        slot.users -= 1;
        slot.recent_users -= u32::from(slot.epoch == self.epoch);
        if slot.users == 0 {
            let gate = found.remove().0.gate;
            if gate.is_unused() {
                spare.get_or_insert(gate);
            }
            let keys = slots.len();
            if slots.capacity() > KEPT_CAPACITY.max(4 * keys) {
                expect_steps(&mut shard, keys);
                shard.slots.shrink_to(2 * keys, |slot| slot.hash);
            }
        }
    }
}
