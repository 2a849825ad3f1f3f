//! One interface to the two things that have seats: a group, and one side of a key's lock.

use crate::keyed_lock::{self, acquire_key_uncontended};
use crate::{Access, Group, Key, KeyedLock, Permit, PermitId, Result, Wait, gate};
use std::fmt::{self, Display};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// A group, or the read or write lock on one key. Making one takes nothing.
///
/// Each method is that of [`Group`] with the same name. It is shown as messages show it.
#[derive(Clone, Debug)]
pub struct Lockable(Target);

#[derive(Clone, Debug)]
enum Target {
    Group(Group),
    Key(KeyedLock, Key<'static>, Access),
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

    /// The group, if it is one.
    pub fn as_group(&self) -> Option<&Group> {
        match &self.0 {
            Target::Group(group) => Some(group),
            Target::Key(..) => None,
        }
    }

    /// Equal for equal keys, and zero for a group. A host can index its open scopes by it, and ask
    /// [`reenter`](Self::reenter) about only those that match.
    #[inline]
    pub fn key_hash(&self) -> u64 {
        match &self.0 {
            Target::Group(_) => 0,
            Target::Key(_, key, _) => BuildHasherDefault::<DefaultHasher>::new().hash_one(key),
        }
    }

    /// Tells the groups of one gate apart, or the two sides of a key.
    pub fn group_index(&self) -> usize {
        match &self.0 {
            Target::Group(group) => group.index(),
            Target::Key(_, _, access) => usize::from(*access == Access::Write),
        }
    }

    /// How many may be inside at once, or `None` for any number.
    pub fn limit(&self) -> Option<usize> {
        match &self.0 {
            Target::Group(group) => group.limit(),
            Target::Key(_, _, access) => (*access == Access::Write).then_some(1),
        }
    }

    /// Whether an owner who is inside may enter again.
    pub fn is_reentrant(&self) -> bool {
        self.as_group().is_some_and(Group::is_reentrant)
    }

    /// A seat with no owner, if that takes no lock and nobody waits. `None` may be spurious.
    #[inline]
    pub fn acquire_fast(&self) -> Option<Permit> {
        self.as_group()?.shortcut().acquire()
    }

    /// A seat with no owner, if there is one and nobody waits. Unlike a try it passes no waiter, so it
    /// suits async callers. `None` may be spurious: go on to make a request.
    pub fn acquire_uncontended(&self) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => gate::acquire_uncontended(group),
            Target::Key(locks, key, access) => acquire_key_uncontended(locks, key, *access),
        }
    }

    /// Waits for a seat that belongs to this thread.
    pub fn enter_owned(&self, wait: Wait<'_>) -> Result<Permit> {
        match &self.0 {
            Target::Group(group) => group.enter_owned(wait),
            Target::Key(locks, key, access) => locks.enter_owned(key.borrowed(), *access, wait),
        }
    }

    /// Waits for a seat that has no owner.
    pub fn acquire_with(&self, wait: Wait<'_>) -> Result<Permit> {
        match &self.0 {
            Target::Group(group) => group.acquire_with(wait),
            Target::Key(locks, key, access) => locks.acquire_with(key.borrowed(), *access, wait),
        }
    }

    /// Acquires a seat only if that takes no waiting.
    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => group.try_acquire(),
            Target::Key(locks, key, access) => locks.try_acquire(key.borrowed(), *access),
        }
    }

    /// [`acquire_with`](Self::acquire_with) as a future. Dropping it cancels it.
    pub async fn acquire_async(self) -> Result<Permit> {
        match self.0 {
            Target::Group(group) => group.into_acquire().await,
            Target::Key(locks, key, access) => keyed_lock::acquire(locks, key, access).await,
        }
    }

    /// Applies the re-entry rule to an owner that is not a thread, such as a task that holds `outer`.
    ///
    /// Gives a nested permit on the same seat where that is allowed, and otherwise `Deadlock`. Gives
    /// `None` if `outer` is no seat in this gate or key: acquire one as usual.
    pub fn reenter(&self, outer: PermitId) -> Result<Option<Permit>> {
        match &self.0 {
            Target::Group(group) => group.reenter(outer),
            Target::Key(locks, key, access) => {
                (locks.check_reentry(key.borrowed(), *access, outer)).map(|()| None)
            }
        }
    }
}

impl Display for Lockable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Target::Group(group) => group.fmt(f),
            Target::Key(locks, key, access) => keyed_lock::describe(f, locks, key, *access),
        }
    }
}
