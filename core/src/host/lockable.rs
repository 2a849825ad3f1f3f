//! One interface to everything that gives a permit: a group, one key's lock, or the locks on several.

use crate::engine::WaitTarget;
use crate::gate::Switch;
use crate::hold::{self, Shortcut};
use crate::keyed_lock::{self, KeySet, acquire_key_uncontended};
use crate::{Access, Group, Key, KeyedLock, Permit, PermitId, Result, Wait};
use std::fmt::{self, Display};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// A group, or the read or write lock on one key or several. Making one takes nothing.
///
/// Each method is that of [`Group`] with the same name. It is shown as messages show it.
#[derive(Clone, Debug)]
pub struct Lockable(Target);

#[derive(Clone, Debug)]
enum Target {
    Group(Group),
    Key(KeyedLock, Key<'static>, Access),
    Keys(Box<KeySet<'static>>),
}

impl From<Group> for Lockable {
    fn from(group: Group) -> Self {
        Self(Target::Group(group))
    }
}

impl Lockable {
    /// One side of the lock on `key`.
    pub fn key(locks: KeyedLock, key: Key<'static>, access: Access) -> Self {
        Self(Target::Key(locks, key, access))
    }

    /// The same side of the locks on all of `keys`, under one permit.
    pub fn keys(locks: KeyedLock, keys: Vec<Key<'static>>, access: Access) -> Self {
        Self(Target::Keys(Box::new(KeySet::new(locks, keys, access))))
    }

    /// Whether it came from [`keys`](Self::keys). It may then overlap any scope on the same locks,
    /// whatever their [`key_hash`](Self::key_hash).
    #[inline]
    pub fn spans_keys(&self) -> bool {
        matches!(self.0, Target::Keys(_))
    }

    /// For one that [`spans_keys`](Self::spans_keys): makes it the request of an owner, such as a task,
    /// that holds `outers`. Acquiring it then applies the re-entry rule to each key that the owner holds,
    /// and waits for the rest. Any other is returned as it is; use [`reenter`](Self::reenter).
    #[must_use]
    pub fn inside(self, outers: impl IntoIterator<Item = PermitId>) -> Self {
        match self.0 {
            Target::Keys(keys) => Self(Target::Keys(Box::new(keys.inside(outers)))),
            _ => self,
        }
    }

    /// The group, if it is one.
    #[inline]
    pub fn as_group(&self) -> Option<&Group> {
        match &self.0 {
            Target::Group(group) => Some(group),
            _ => None,
        }
    }

    /// Equal for equal keys, and zero for a group. A host can index its open scopes by it, and ask
    /// [`reenter`](Self::reenter) about only those that match.
    #[inline]
    pub fn key_hash(&self) -> u64 {
        match &self.0 {
            Target::Group(_) | Target::Keys(_) => 0,
            Target::Key(_, key, _) => BuildHasherDefault::<DefaultHasher>::new().hash_one(key),
        }
    }

    /// Tells the groups of one gate apart, or the two sides of a key.
    pub fn group_index(&self) -> usize {
        match &self.0 {
            Target::Group(group) => group.spec().index as usize,
            Target::Keys(keys) => usize::from(keys.access == Access::Write),
            Target::Key(_, _, access) => usize::from(*access == Access::Write),
        }
    }

    /// How many may be inside at once, or `None` for any number.
    pub fn limit(&self) -> Option<usize> {
        match &self.0 {
            Target::Group(group) => group.limit(),
            Target::Keys(keys) => (keys.access == Access::Write).then_some(1),
            Target::Key(_, _, access) => (*access == Access::Write).then_some(1),
        }
    }

    /// Whether an owner who is inside may enter again.
    pub fn is_reentrant(&self) -> bool {
        match &self.0 {
            Target::Group(group) => group.is_reentrant(),
            Target::Key(locks, ..) => locks.is_reentrant(),
            Target::Keys(keys) => keys.locks.is_reentrant(),
        }
    }

    /// For a group, the cheapest way to an uncontended permit.
    #[inline]
    pub fn shortcut(&self) -> Option<Shortcut> {
        self.as_group().map(Group::shortcut)
    }

    /// A seat with no owner, if that takes no lock and nobody waits. `None` may be spurious.
    #[inline]
    pub fn acquire_fast(&self) -> Option<Permit> {
        self.shortcut()?.acquire()
    }

    /// A seat with no owner, if there is one and nobody waits. Unlike a try it passes no waiter, so it
    /// suits async callers. `None` may be spurious: go on to make a request.
    pub fn acquire_uncontended(&self) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => hold::acquire_uncontended(group, None),
            Target::Keys(keys) => keys.acquire_uncontended(),
            Target::Key(locks, key, access) => acquire_key_uncontended(locks, key, *access),
        }
    }

    /// Waits for a seat that belongs to this thread.
    pub fn enter_owned(&self, wait: Wait<'_>) -> Result<Permit> {
        match &self.0 {
            Target::Group(group) => group.enter_owned(wait),
            Target::Keys(keys) => keys.enter_owned(&wait),
            Target::Key(locks, key, access) => locks.enter_owned(key.borrowed(), *access, wait),
        }
    }

    /// Waits for a seat that has no owner.
    pub fn acquire_with(&self, wait: Wait<'_>) -> Result<Permit> {
        match &self.0 {
            Target::Group(group) => group.acquire_with(wait),
            Target::Keys(keys) => keys.acquire_with(&wait),
            Target::Key(locks, key, access) => locks.acquire_with(key.borrowed(), *access, wait),
        }
    }

    /// Acquires a seat only if that takes no waiting.
    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => group.try_acquire(),
            Target::Keys(keys) => keys.try_acquire(),
            Target::Key(locks, key, access) => locks.try_acquire(key.borrowed(), *access),
        }
    }

    /// [`acquire_with`](Self::acquire_with) as a future. Dropping it cancels it.
    pub async fn acquire_async(self) -> Result<Permit> {
        match self.0 {
            Target::Group(group) => group.into_acquire().await,
            Target::Keys(keys) => keys.acquire_async().await,
            Target::Key(locks, key, access) => keyed_lock::acquire(locks, key, access).await,
        }
    }

    /// Applies the re-entry rule to an owner that is not a thread, such as a task that holds `outer`.
    ///
    /// Gives a nested permit on the same seat where that is allowed, and otherwise `Deadlock`. Gives
    /// `None` if `outer` is no seat in this gate or key, or does not cover all of these keys: acquire as
    /// usual then. While `outer` is running the gate's switch hook, it always gives `Deadlock`.
    pub fn reenter(&self, outer: PermitId) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => group.reenter(outer),
            Target::Key(locks, key, access) => locks.reenter(key, *access, |_| Some(outer)),
            Target::Keys(keys) => keys.clone().inside([outer]).reenter(),
        }
    }

    /// The switch that a request must complete before it uses `permit`, if any. Call it once for every
    /// permit from a [`gate_with_host_switch`](super::gate_with_host_switch).
    #[inline]
    pub fn begin_switch(&self, permit: PermitId) -> Option<Switch> {
        let group = self.as_group().filter(|group| group.has_switch_hook())?;
        group.begin_switch(permit.snapshot())
    }

    /// Counts in the gate's [`stats`](crate::Gate::stats) an async request that the host has timed out.
    pub fn count_timeout(&self) {
        if let Some(group) = self.as_group() {
            group.gate().count_timeout(group.spec().index);
        }
    }
}

impl Display for Lockable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Target::Group(group) => group.fmt(f),
            Target::Keys(keys) => keys.fmt(f),
            Target::Key(locks, key, access) => keyed_lock::describe(f, locks, key, *access),
        }
    }
}
