//! The two things that have seats: a group, and one side of a key's lock.

use crate::package::OrRaise;
use gate_core::{Access, Group, Key, KeyedLock, Permit, PermitId, Result, Wait};
use pyo3::PyResult;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

#[derive(Clone)]
pub enum Lockable {
    Group(Group),
    Key(KeyedLock, Key<'static>, Access),
}

impl Lockable {
    /// Tells the keys of one lock apart, mostly. The core has the last word.
    #[inline]
    pub fn key_hash(&self) -> u64 {
        match self {
            Self::Group(_) => 0,
            Self::Key(_, key, _) => BuildHasherDefault::<DefaultHasher>::new().hash_one(key),
        }
    }

    /// Tells the groups of one gate apart, or the two sides of a key.
    pub fn group_id(&self) -> usize {
        match self {
            Self::Group(group) => group.name().as_ptr().addr(),
            Self::Key(_, _, access) => usize::from(*access == Access::Write),
        }
    }

    pub fn is_reentrant(&self) -> bool {
        matches!(self, Self::Group(group) if group.is_reentrant())
    }

    /// Whether it has only one seat.
    pub fn is_exclusive(&self) -> bool {
        match self {
            Self::Group(group) => group.limit() == Some(1),
            Self::Key(_, _, access) => *access == Access::Write,
        }
    }

    #[inline]
    pub fn acquire_fast(&self) -> Option<Permit> {
        match self {
            Self::Group(group) => group.shortcut().acquire(),
            Self::Key(..) => None,
        }
    }

    pub fn acquire(&self, wait: Wait<'_>) -> Result<Permit> {
        match self {
            Self::Group(group) => group.acquire_with(wait),
            Self::Key(locks, key, access) => locks.acquire_with(key.clone(), *access, wait),
        }
    }

    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        match self {
            Self::Group(group) => group.try_acquire(),
            Self::Key(locks, key, access) => locks.try_acquire(key.clone(), *access),
        }
    }

    pub async fn acquire_async(self) -> PyResult<Permit> {
        match self {
            Self::Group(group) => group.acquire_async().await,
            Self::Key(locks, key, access) => locks.acquire_async(key, access).await,
        }
        .or_raise()
    }

    /// See [`Group::reenter`].
    pub fn reenter(&self, outer: PermitId) -> Result<Option<Permit>> {
        match self {
            Self::Group(group) => group.reenter(outer),
            Self::Key(locks, key, access) => {
                (locks.check_reentry(key.clone(), *access, outer)).map(|()| None)
            }
        }
    }
}
