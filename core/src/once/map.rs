//! A Once for each key.
//!
//! A key's own `Hash` and `Eq` never run under a lock. They are user code. So entries are ordered by
//! hash and then by age, and a lookup takes one candidate at a time and compares it after unlocking.
//! An entry added meanwhile comes later in that order, so the lookup still finds it.

use super::shard::{Entry, Position, Shards, Slot};
use super::{Cell, KeyInUse, Once, OnceError, OnceOptions, Settings};
use crate::Result;
use crate::shared_value::Ref;
use foldhash::fast::RandomState;
use std::borrow::Borrow;
use std::convert::Infallible;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

type Factory<K, T, E> = Box<dyn Fn(&K) -> Result<T, E> + Send + Sync>;

/// A [`Once`] for each key. Keys never block each other, and one that failed or was reset takes no
/// memory. Clones are the same map.
///
/// With a [`ttl`](OnceOptions::ttl), each lookup of any key also removes up to 256 expired keys, and
/// [`len`](Self::len) removes them all. There is no background thread, so a map that nobody uses keeps
/// its memory.
///
/// ```
/// use gate_core::OnceMap;
///
/// let lengths = OnceMap::<String, usize>::new();
/// assert_eq!(*lengths.get_or_init("four", || 4)?, 4);
/// assert_eq!(*lengths.get_or_init("four", || unreachable!())?, 4);
/// lengths.reset("four");
/// assert!(lengths.is_empty());
/// # Ok::<(), gate_core::Error>(())
/// ```
pub struct OnceMap<K, T, E = Infallible>(Arc<Shared<K, T, E>>);

struct Shared<K, T, E> {
    shards: Shards<K, T, E>,
    hasher: RandomState,
    settings: Arc<Settings>,
    factory: Option<Factory<K, T, E>>,
}

fn is_equal_to<K: Borrow<Q>, Q: Eq + ?Sized>(key: &Q) -> impl Fn(&K) -> Result<bool, Infallible> {
    move |stored| Ok(stored.borrow() == key)
}

/// Keeps an entry in the map. The last one out removes it if it is empty.
struct InUse<K, T, E> {
    map: OnceMap<K, T, E>,
    position: Position,
    entry: Arc<Entry<K, T, E>>,
}

impl<K: Send + Sync, T: Send + Sync, E: Send + Sync> KeyInUse<T, E> for InUse<K, T, E> {
    fn make(&self) -> Option<Result<T, E>> {
        Some(self.map.0.factory.as_ref()?(&self.entry.key))
    }
}

impl<K, T, E> Drop for InUse<K, T, E> {
    fn drop(&mut self) {
        self.map.0.shards.release(self.position);
    }
}

impl<K, T, E> OnceMap<K, T, E> {
    /// Makes an empty map, whose factories are given at each call.
    pub fn new() -> Self {
        Self::build(Settings::standard(true), None)
    }

    /// [`new`](Self::new) with options. Fails only if the name or the ttl is too long.
    pub fn with_options(options: OnceOptions<'_>) -> Result<Self> {
        Ok(Self::build(Settings::new(options, true)?, None))
    }

    /// Makes an empty map with a factory of its own, for [`get`](Self::get).
    pub fn with_factory(
        options: OnceOptions<'_>,
        factory: impl Fn(&K) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<Self> {
        Ok(Self::build(
            Settings::new(options, true)?,
            Some(Box::new(factory)),
        ))
    }

    fn build(settings: Arc<Settings>, factory: Option<Factory<K, T, E>>) -> Self {
        Self(Arc::new(Shared {
            shards: Shards::new(settings.ttl.is_some()),
            hasher: crate::fork::random_hasher(),
            settings,
            factory,
        }))
    }

    /// The name used in messages.
    pub fn name(&self) -> Option<&str> {
        self.0.settings.label.name()
    }

    /// The number of keys that hold a result or are in use. It first removes all expired keys.
    pub fn len(&self) -> usize {
        self.0.shards.sweep_all();
        let shards = self.0.shards.all.iter();
        shards.map(|shard| shard.lock().slots.len()).sum()
    }

    /// Whether no key holds a result or is in use.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Resets every key.
    pub fn clear(&self) {
        let start_using = |position, slot: &mut _| self.start_using(position, slot);
        self.for_each_slot(start_using, |in_use| in_use.entry.cell.reset());
    }

    /// [`Once::reset_after_fork`] for every key.
    pub fn reset_after_fork(&self) {
        let cell = |_, slot: &mut Slot<K, T, E>| slot.entry.cell.clone();
        self.for_each_slot(cell, |cell| cell.reset_after_fork());
    }

    /// For a binding's garbage collector: visits each key with what `Once::stored` gives for it. No
    /// lock is held during `visit`.
    #[doc(hidden)]
    pub fn for_each_stored(&self, mut visit: impl FnMut(&K, Vec<Result<Arc<T>, Arc<E>>>)) {
        let entry = |_, slot: &mut Slot<K, T, E>| slot.entry.clone();
        self.for_each_slot(entry, |entry| {
            visit(&entry.key, Once::over(entry.cell.clone()).stored());
        });
    }

    /// Runs `copy` under the lock and `visit` outside it, a few keys at a time, so that a `peek` never
    /// waits for the whole walk. Keys that are added to a shard after its walk began are left out.
    fn for_each_slot<R>(
        &self,
        copy: impl Fn(Position, &mut Slot<K, T, E>) -> R,
        mut visit: impl FnMut(R),
    ) {
        const BATCH: usize = 64;
        for shard in &self.0.shards.all {
            let first_new_serial = shard.lock().next_serial;
            let mut from = Some((0, 0));
            while let Some(start) = from {
                let mut locked = shard.lock();
                let mut rest = locked.slots.range_mut(start..);
                let copies: Vec<_> = (rest.by_ref().take(BATCH))
                    .filter(|((_, serial), _)| *serial < first_new_serial)
                    .map(|(&position, slot)| copy(position, slot))
                    .collect();
                from = rest.next().map(|(&position, _)| position);
                drop(locked);
                copies.into_iter().for_each(&mut visit);
            }
        }
    }

    fn start_using(&self, position: Position, slot: &mut Slot<K, T, E>) -> InUse<K, T, E> {
        slot.users += 1;
        InUse {
            map: self.clone(),
            position,
            entry: slot.entry.clone(),
        }
    }

    /// The value of a key, if it has one. It never waits.
    pub fn peek<Q>(&self, key: &Q) -> Option<Ref<T>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let Ok(value) = self.peek_by(self.0.hasher.hash_one(key), is_equal_to(key));
        value
    }

    /// For bindings: [`peek`](Self::peek) for the keys of `once_by`.
    #[doc(hidden)]
    pub fn peek_by<F>(
        &self,
        hash: u64,
        is_key: impl FnMut(&K) -> Result<bool, F>,
    ) -> Result<Option<Ref<T>>, F> {
        if self.0.shards.has_ttl() {
            return Ok(self.peek_expiring(hash, is_key)?.map(Ref::from));
        }
        self.find_value(hash, is_key, Cell::peek_lasting)
    }

    /// It is out of line, so that it costs a map without a ttl one branch.
    #[cold]
    #[inline(never)]
    fn peek_expiring<F>(
        &self,
        hash: u64,
        is_key: impl FnMut(&K) -> Result<bool, F>,
    ) -> Result<Option<Arc<T>>, F> {
        self.0.shards.sweep_some();
        self.find_value(hash, is_key, Cell::peek_expiring)
    }

    #[inline]
    fn find_value<V, F>(
        &self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> Result<bool, F>,
        peek: impl Fn(&Cell<T, E>) -> Option<V>,
    ) -> Result<Option<V>, F> {
        // This does not count as a user. An entry that is removed meanwhile is empty or expired, and
        // stays so.
        let next = |serial| {
            let mut shard = self.0.shards.for_hash(hash).lock();
            let (position, slot) = shard.oldest(hash, serial)?;
            Some((position.1, slot.entry.clone()))
        };
        let mut from = 0;
        while let Some((serial, entry)) = next(from) {
            // An empty one may have been removed, and the key stored again in a later entry.
            if is_key(&entry.key)?
                && let Some(value) = peek(&entry.cell)
            {
                return Ok(Some(value));
            }
            from = serial + 1;
        }
        Ok(None)
    }

    /// The oldest entry with this hash from `serial` on. If there is none, `new` becomes one.
    fn candidate(
        &self,
        hash: u64,
        serial: u64,
        new: &mut Option<Arc<Entry<K, T, E>>>,
    ) -> Option<InUse<K, T, E>> {
        let mut shard = self.0.shards.for_hash(hash).lock();
        if let Some((position, slot)) = shard.oldest(hash, serial) {
            return Some(self.start_using(position, slot));
        }
        let (position, slot) = shard.insert(hash, new.take()?);
        Some(self.start_using(position, slot))
    }
}

impl<K, T, E> OnceMap<K, T, E>
where
    K: Send + Sync + 'static,
    T: Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    /// The Once of a key, with all of its methods. The key counts as in use until that is dropped.
    pub fn once<Q>(&self, key: &Q) -> Once<T, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.0.hasher.hash_one(key);
        let Ok(once) = self.once_by(hash, is_equal_to(key), || key.to_owned());
        once
    }

    /// For bindings: [`once`](Self::once) for keys that the runtime hashes and compares, which may
    /// fail. Do not mix it with `once` on one map, since their hashes differ.
    #[doc(hidden)]
    pub fn once_by<F>(
        &self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> Result<bool, F>,
        make_key: impl FnOnce() -> K,
    ) -> Result<Once<T, E>, F> {
        self.0.shards.sweep_some();
        let (mut serial, mut new, mut make_key) = (0, None, Some(make_key));
        loop {
            let had_new = new.is_some();
            match self.candidate(hash, serial, &mut new) {
                Some(in_use) if (had_new && new.is_none()) || is_key(&in_use.entry.key)? => {
                    return Ok(Once {
                        cell: in_use.entry.cell.clone(),
                        key_in_use: Some(Arc::new(in_use)),
                    });
                }
                Some(other) => serial = other.position.1 + 1,
                None => {
                    new = make_key.take().map(|make_key| {
                        let cell = Cell::new(self.0.settings.clone(), None);
                        Arc::new(Entry {
                            key: make_key(),
                            cell,
                        })
                    });
                }
            }
        }
    }

    /// The value of a key, made if need be by the factory given to
    /// [`with_factory`](Self::with_factory).
    pub fn get<Q>(&self, key: &Q) -> Result<Ref<T>, OnceError<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.peek(key).map_or_else(|| self.once(key).get(), Ok)
    }

    /// [`Once::reset`] for one key.
    pub fn reset<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.once(key).reset();
    }

    /// [`Once::abandon`] for one key.
    pub fn abandon<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.once(key).abandon();
    }
}

impl<K: Send + Sync + 'static, T: Send + Sync + 'static> OnceMap<K, T> {
    /// [`Once::get_or_init`] for one key.
    pub fn get_or_init<Q>(&self, key: &Q, factory: impl FnOnce() -> T) -> Result<Ref<T>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.peek(key)
            .map_or_else(|| self.once(key).get_or_init(factory), Ok)
    }
}

impl<K, T, E> Clone for OnceMap<K, T, E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, T, E> Default for OnceMap<K, T, E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, T, E> fmt::Debug for OnceMap<K, T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnceMap")
            .field("name", &self.name())
            .field("len", &self.len())
            .finish()
    }
}
