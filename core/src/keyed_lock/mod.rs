//! A reader/writer lock for each key: a gate with two groups, which exists while it is in use.

mod key;
mod key_set;
mod keys;
mod target;

pub use key::Key;
pub use key_set::KeySet;
pub use target::describe;

use crate::engine::{AcquireError, DEFAULT_PATIENCE, RawGate, WaitTarget};
use crate::error::Label;
use crate::hold::{self, Permit, PermitId, Scope};
use crate::{GateOptions, Result, Wait};
use keys::{InUse, Keys};
use std::fmt::{self, Display};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use target::KeyTarget;

/// How a key is locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// Together with any number of other readers.
    Read,
    /// Alone.
    Write,
}

impl Access {
    fn word(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
        }
    }
}

/// A reader/writer lock for each integer or string. A key that nobody holds or awaits takes no
/// memory, and distinct keys never block each other. Clones are the same locks.
///
/// Each key behaves as a [`Gate`](crate::Gate) with an unlimited group and a group of one, in the
/// same order and with the same scoped and detached forms. A thread that locks a key it already
/// holds in a scope gets `Deadlock`, even to read it twice, unless the locks are
/// [`reentrant`](Self::reentrant).
///
/// ```
/// use gate_core::{Access, KeyedLock};
///
/// let locks = KeyedLock::new();
/// let writing = locks.write("alice")?;
/// let _other = locks.read(42)?;
/// assert!(locks.try_acquire("alice", Access::Read)?.is_none());
/// drop(writing);
/// assert_eq!(locks.len(), 1);
/// # Ok::<(), gate_core::Error>(())
/// ```
#[derive(Clone)]
pub struct KeyedLock(Arc<Keys>);

impl KeyedLock {
    /// Makes unnamed locks with a patience of 1 ms.
    pub fn new() -> Self {
        Self(Arc::new(Keys::new(
            Label::unnamed("KeyedLock"),
            DEFAULT_PATIENCE,
            false,
        )))
    }

    /// Makes the locks. Fails only if the name is too long.
    pub fn with_options(options: GateOptions<'_>) -> Result<Self> {
        Self::build(options, false)
    }

    /// Makes locks on which an owner may nest a read in a read, and a read or a write in a write. A write
    /// in a read is still `Deadlock`, since two such owners would wait for each other.
    ///
    /// ```
    /// use gate_core::{GateOptions, KeyedLock};
    ///
    /// let locks = KeyedLock::reentrant(GateOptions::new())?;
    /// let _writing = locks.write("alice")?;
    /// let _reading = locks.read("alice")?;
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn reentrant(options: GateOptions<'_>) -> Result<Self> {
        Self::build(options, true)
    }

    fn build(options: GateOptions<'_>, is_reentrant: bool) -> Result<Self> {
        let label = Label::new("KeyedLock", options.name)?;
        Ok(Self(Arc::new(Keys::new(
            label,
            options.patience,
            is_reentrant,
        ))))
    }

    /// Whether an owner may lock a key that it holds.
    pub fn is_reentrant(&self) -> bool {
        self.0.is_reentrant
    }

    /// The name used in messages.
    pub fn name(&self) -> Option<&str> {
        self.0.label.name()
    }

    /// The number of keys held or awaited.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether no key is held or awaited.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// [`Gate::reset_after_fork`](crate::Gate::reset_after_fork) for every key.
    pub fn reset_after_fork(&self) {
        self.0.reset_after_fork();
    }

    /// Waits to read `key`, which it holds until the guard is dropped.
    pub fn read<'k>(&self, key: impl Into<Key<'k>>) -> Result<KeyGuard<'_>> {
        self.enter_with(key, Access::Read, Wait::forever())
    }

    /// Waits to write `key`, which it holds until the guard is dropped.
    pub fn write<'k>(&self, key: impl Into<Key<'k>>) -> Result<KeyGuard<'_>> {
        self.enter_with(key, Access::Write, Wait::forever())
    }

    /// [`read`](Self::read) only if that takes no waiting.
    pub fn try_read<'k>(&self, key: impl Into<Key<'k>>) -> Result<Option<KeyGuard<'_>>> {
        self.try_enter(&key.into(), Access::Read)
    }

    /// [`write`](Self::write) only if that takes no waiting.
    pub fn try_write<'k>(&self, key: impl Into<Key<'k>>) -> Result<Option<KeyGuard<'_>>> {
        self.try_enter(&key.into(), Access::Write)
    }

    /// [`read`](Self::read) or [`write`](Self::write) with a timeout or other [`Wait`].
    #[inline]
    pub fn enter_with<'k, 'a>(
        &self,
        key: impl Into<Key<'k>>,
        access: Access,
        wait: impl Into<Wait<'a>>,
    ) -> Result<KeyGuard<'_>> {
        let key = key.into();
        let in_use = InUse::new(&*self.0, &key)?;
        let target = self.target(&in_use.gate, &key, access);
        let scope = Scope::enter(&target, &wait.into()).map_err(|error| error.explain(&target))?;
        Ok(KeyGuard { scope, in_use })
    }

    fn try_enter(&self, key: &Key<'_>, access: Access) -> Result<Option<KeyGuard<'_>>> {
        let in_use = InUse::new(&*self.0, key)?;
        let target = self.target(&in_use.gate, key, access);
        let scope = AcquireError::tried(Scope::enter(&target, &Duration::ZERO.into()), &target)?;
        Ok(scope.map(|scope| KeyGuard { scope, in_use }))
    }

    /// See [`Group::enter_owned`](crate::Group::enter_owned).
    pub fn enter_owned<'k, 'a>(
        &self,
        key: impl Into<Key<'k>>,
        access: Access,
        wait: impl Into<Wait<'a>>,
    ) -> Result<Permit> {
        self.owned(&key.into(), access, |target, in_use| {
            hold::enter_owned(target, &wait.into(), Some(in_use))
                .map_err(|error| error.explain(target))
        })
    }

    /// Waits for a lock that has no owner.
    pub fn acquire<'k>(&self, key: impl Into<Key<'k>>, access: Access) -> Result<Permit> {
        self.acquire_with(key, access, Wait::forever())
    }

    /// [`acquire`](Self::acquire) only if that takes no waiting.
    pub fn try_acquire<'k>(
        &self,
        key: impl Into<Key<'k>>,
        access: Access,
    ) -> Result<Option<Permit>> {
        self.owned(&key.into(), access, |target, in_use| {
            AcquireError::tried(
                hold::acquire(target, &Duration::ZERO.into(), Some(in_use)),
                target,
            )
        })
    }

    /// [`acquire`](Self::acquire) with a timeout or other [`Wait`].
    pub fn acquire_with<'k, 'a>(
        &self,
        key: impl Into<Key<'k>>,
        access: Access,
        wait: impl Into<Wait<'a>>,
    ) -> Result<Permit> {
        self.owned(&key.into(), access, |target, in_use| {
            hold::acquire(target, &wait.into(), Some(in_use)).map_err(|error| error.explain(target))
        })
    }

    /// See [`Group::acquire_async`](crate::Group::acquire_async). The future borrows neither the locks
    /// nor the key, so it can be spawned or stored.
    pub fn acquire_async<'k>(&self, key: impl Into<Key<'k>>, access: Access) -> AcquireKey {
        let key = key.into().into_static();
        AcquireKey(Box::pin(acquire(self.clone(), key, access)))
    }

    /// Fails as `host::Lockable::reenter` does, which replaces it.
    #[doc(hidden)]
    pub fn check_reentry<'k>(
        &self,
        key: impl Into<Key<'k>>,
        access: Access,
        outer: PermitId,
    ) -> Result<()> {
        let key = key.into();
        let in_use = InUse::new(&*self.0, &key)?;
        if outer.is_seat_in(in_use.gate.id()) {
            return Err(self.target(&in_use.gate, &key, access).reentry_error());
        }
        Ok(())
    }

    /// Applies the re-entry rule to an owner whose hold on a gate, if any, `outer_in` gives.
    pub(crate) fn reenter(
        &self,
        key: &Key<'_>,
        access: Access,
        outer_in: impl FnOnce(u64) -> Option<PermitId>,
    ) -> Result<Option<Permit>> {
        let in_use = InUse::new(self.0.clone(), key)?;
        let Some(outer) = outer_in(in_use.gate.id()) else {
            return Ok(None);
        };
        let gate = in_use.gate.clone();
        let target = self.target(&gate, key, access);
        let nested = hold::reenter(&target, outer, || Some(Box::new(in_use)));
        nested.map_err(|error| error.explain(&target))
    }

    fn owned<R>(
        &self,
        key: &Key<'_>,
        access: Access,
        take: impl FnOnce(&KeyTarget<'_>, Box<dyn Send>) -> Result<R>,
    ) -> Result<R> {
        let in_use = InUse::new(self.0.clone(), key)?;
        let gate = in_use.gate.clone();
        take(&self.target(&gate, key, access), Box::new(in_use))
    }

    #[inline]
    fn target<'a>(
        &'a self,
        gate: &'a Arc<RawGate>,
        key: &'a Key<'a>,
        access: Access,
    ) -> KeyTarget<'a> {
        KeyTarget {
            gate,
            key,
            access,
            keys: &self.0,
            earlier: &[],
        }
    }
}

/// [`Lockable::acquire_uncontended`](crate::host::Lockable::acquire_uncontended) without a copy of the key.
pub fn acquire_key_uncontended(
    lock: &KeyedLock,
    key: &Key<'_>,
    access: Access,
) -> Result<Option<Permit>> {
    lock.owned(key, access, |target, in_use| {
        hold::acquire_uncontended(target, Some(in_use))
    })
}

pub async fn acquire(locks: KeyedLock, key: Key<'static>, access: Access) -> Result<Permit> {
    let in_use = InUse::new(locks.0.clone(), &key)?;
    let gate = in_use.gate.clone();
    let target = locks.target(&gate, &key, access);
    let seat = hold::acquire_async_with(&target, Some(Box::new(in_use))).await;
    seat.map_err(|error| error.explain(&target))
}

impl Default for KeyedLock {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows it as messages do: `KeyedLock "rows"`.
impl Display for KeyedLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.label.fmt(f)
    }
}

impl fmt::Debug for KeyedLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedLock")
            .field("name", &self.name())
            .field("len", &self.len())
            .finish()
    }
}

/// A lock on one key that belongs to this thread, until it is dropped.
#[must_use = "dropping a guard unlocks the key at once"]
pub struct KeyGuard<'a> {
    scope: Scope,
    in_use: InUse<&'a Keys>,
}

impl Drop for KeyGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the guard is going away.
        unsafe { self.scope.end(&self.in_use.gate) };
    }
}

impl fmt::Debug for KeyGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyGuard").finish_non_exhaustive()
    }
}

/// The future of [`KeyedLock::acquire_async`] and [`KeyedLock::acquire_all_async`].
#[must_use = "a future does nothing until it is polled"]
pub struct AcquireKey(Pin<Box<dyn Future<Output = Result<Permit>> + Send>>);

impl Future for AcquireKey {
    type Output = Result<Permit>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(context)
    }
}

impl fmt::Debug for AcquireKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AcquireKey").finish_non_exhaustive()
    }
}
