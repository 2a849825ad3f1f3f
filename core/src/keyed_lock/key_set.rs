//! Locking several keys at once.
//!
//! Every call takes its keys one by one in the same order, so two such calls never wait for each other
//! in a cycle. If one key fails, those already taken are released.

use super::target::KeyTarget;
use super::{Access, AcquireKey, Key, KeyedLock, acquire, acquire_key_uncontended};
use crate::error::error;
use crate::hold::{self, Parts, Permit, PermitId};
use crate::{Result, Wait};
use std::fmt::{self, Display};

impl KeyedLock {
    /// Waits to read all of `keys`. See [`write_all`](Self::write_all).
    pub fn read_all<'k>(&self, keys: impl IntoIterator<Item: Into<Key<'k>>>) -> Result<Permit> {
        self.enter_all_with(keys, Access::Read, Wait::forever())
    }

    /// Waits to write all of `keys`, which belong to this thread until the permit is dropped.
    ///
    /// It takes all of them or, if it fails, none. Such calls never deadlock each other, in whatever
    /// order they list their keys. A repeated key counts once. While it waits for one key it may hold
    /// others, and one timeout covers the whole call.
    ///
    /// ```
    /// let accounts = gate_core::KeyedLock::new();
    /// let transfer = accounts.write_all(["bob", "alice", "bob"])?;
    /// assert_eq!(accounts.len(), 2);
    /// drop(transfer);
    /// assert!(accounts.is_empty());
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn write_all<'k>(&self, keys: impl IntoIterator<Item: Into<Key<'k>>>) -> Result<Permit> {
        self.enter_all_with(keys, Access::Write, Wait::forever())
    }

    /// [`read_all`](Self::read_all) or [`write_all`](Self::write_all) with a timeout or other [`Wait`].
    pub fn enter_all_with<'k, 'a>(
        &self,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
        wait: impl Into<Wait<'a>>,
    ) -> Result<Permit> {
        KeySet::new(self.clone(), keys, access).enter_owned(&wait.into())
    }

    /// [`write_all`](Self::write_all), or its read, for locks that have no owner.
    pub fn acquire_all<'k>(
        &self,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
    ) -> Result<Permit> {
        self.acquire_all_with(keys, access, Wait::forever())
    }

    /// [`acquire_all`](Self::acquire_all) only if that takes no waiting.
    pub fn try_acquire_all<'k>(
        &self,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
    ) -> Result<Option<Permit>> {
        KeySet::new(self.clone(), keys, access).try_acquire()
    }

    /// [`acquire_all`](Self::acquire_all) with a timeout or other [`Wait`].
    pub fn acquire_all_with<'k, 'a>(
        &self,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
        wait: impl Into<Wait<'a>>,
    ) -> Result<Permit> {
        KeySet::new(self.clone(), keys, access).acquire_with(&wait.into())
    }

    /// [`acquire_all`](Self::acquire_all) as a future. Dropping it releases the keys that it has so far.
    pub fn acquire_all_async<'k>(
        &self,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
    ) -> AcquireKey {
        let keys = keys.into_iter().map(|key| key.into().into_static());
        AcquireKey(Box::pin(
            KeySet::new(self.clone(), keys, access).acquire_async(),
        ))
    }
}

/// A request for several keys.
#[derive(Clone, Debug)]
pub struct KeySet<'k> {
    pub locks: KeyedLock,
    /// Distinct, and in the order of locking.
    keys: Vec<Key<'k>>,
    pub access: Access,
    /// The permits that the request's owner already holds.
    outers: Vec<PermitId>,
}

impl<'k> KeySet<'k> {
    pub fn new(
        locks: KeyedLock,
        keys: impl IntoIterator<Item: Into<Key<'k>>>,
        access: Access,
    ) -> Self {
        let mut keys: Vec<_> = keys.into_iter().map(Into::into).collect();
        keys.sort_unstable_by(Key::lock_order);
        keys.dedup();
        Self {
            locks,
            keys,
            access,
            outers: Vec::new(),
        }
    }

    /// Makes it the request of an owner who holds `outers`.
    pub fn inside(mut self, outers: impl IntoIterator<Item = PermitId>) -> Self {
        self.outers.extend(outers);
        self
    }

    pub fn enter_owned(&self, wait: &Wait<'_>) -> Result<Permit> {
        self.check_cancelled(wait)?;
        let enter = |key: &Key<'_>, only_nested: bool| {
            self.locks.owned(key, self.access, |target, in_use| {
                let permit = (!only_nested || hold::is_in_scope(target))
                    .then(|| hold::enter_owned(target, wait, Some(in_use)));
                permit.transpose().map_err(|error| error.explain(target))
            })
        };
        let may_nest = hold::holds_anything();
        let nested =
            self.nest_where_held(|key| if may_nest { enter(key, true) } else { Ok(None) })?;
        take_rest(nested, |key, _| enter(key, false)).map(waited)
    }

    pub fn acquire_with(&self, wait: &Wait<'_>) -> Result<Permit> {
        self.check_cancelled(wait)?;
        let acquire = |key: &Key<'_>, earlier: &[Permit]| {
            self.locks.owned(key, self.access, |target, in_use| {
                let target = KeyTarget { earlier, ..*target };
                let permit = hold::acquire(&target, wait, Some(in_use));
                permit.map(Some).map_err(|error| error.explain(&target))
            })
        };
        take_rest(self.nest_in_outers()?, acquire).map(waited)
    }

    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        take_rest(self.nest_in_outers()?, |key, _| {
            self.locks.try_acquire(key.borrowed(), self.access)
        })
    }

    pub fn acquire_uncontended(&self) -> Result<Option<Permit>> {
        take_rest(self.nest_in_outers()?, |key, _| {
            acquire_key_uncontended(&self.locks, key, self.access)
        })
    }

    /// A permit nested in what the owner holds, if that covers every key.
    pub fn reenter(&self) -> Result<Option<Permit>> {
        take_rest(self.nest_in_outers()?, |_, _| Ok(None))
    }

    /// A set that has no key left to wait for would not notice a cancellation by itself.
    fn check_cancelled(&self, wait: &Wait<'_>) -> Result<()> {
        let cancelled = |_| {
            error!(
                Cancelled,
                "the wait for {self} was cancelled; nothing was taken"
            )
        };
        wait.check_cancelled().map_err(cancelled)
    }

    fn nest_in_outers(&self) -> Result<Nested<'_, 'k>> {
        self.nest_where_held(|_| Ok(None))
    }

    /// Nests in the keys that `outers` hold, or that `nest_in_scope` finds. This reports a bad key or a
    /// re-entry before any waiting.
    fn nest_where_held(
        &self,
        nest_in_scope: impl Fn(&Key<'_>) -> Result<Option<Permit>>,
    ) -> Result<Nested<'_, 'k>> {
        let (mut parts, mut missing) = (Parts::default(), Vec::new());
        for key in &self.keys {
            self.locks.0.check(key)?;
            let mut nested = self.nest_in_outer(key)?;
            if nested.is_none() {
                nested = nest_in_scope(key)?;
            }
            match nested {
                Some(part) => parts.0.push(part),
                None => missing.push(key),
            }
        }
        Ok((parts, missing))
    }

    fn nest_in_outer(&self, key: &Key<'_>) -> Result<Option<Permit>> {
        if self.outers.is_empty() {
            return Ok(None);
        }
        let outer_in = |gate_id| {
            self.outers
                .iter()
                .copied()
                .find(|it| it.is_seat_in(gate_id))
        };
        self.locks.reenter(key, self.access, outer_in)
    }
}

/// The permits for the keys that the owner already holds, and the other keys in order.
type Nested<'a, 'k> = (Parts, Vec<&'a Key<'k>>);

/// Calls `take` with each missing key and the permits so far. Gives up at the first `None`.
fn take_rest(
    (mut parts, missing): Nested<'_, '_>,
    take: impl Fn(&Key<'_>, &[Permit]) -> Result<Option<Permit>>,
) -> Result<Option<Permit>> {
    for key in missing {
        let Some(part) = take(key, &parts.0)? else {
            return Ok(None);
        };
        parts.0.push(part);
    }
    hold::bundle(parts).map(Some)
}

fn waited(permit: Option<Permit>) -> Permit {
    permit.expect("a wait ends with a permit or an error")
}

impl KeySet<'static> {
    pub async fn acquire_async(self) -> Result<Permit> {
        let (mut parts, missing) = self.nest_in_outers()?;
        for key in missing {
            parts.push_polled(acquire(self.locks.clone(), key.clone(), self.access).await?);
        }
        hold::bundle(parts)
    }
}

impl Display for KeySet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.keys[..] {
            [key] => super::describe(f, &self.locks, key, self.access),
            keys => write!(
                f,
                "the {} locks on {} keys of {}",
                self.access.word(),
                keys.len(),
                self.locks
            ),
        }
    }
}
