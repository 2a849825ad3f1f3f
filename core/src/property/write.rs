//! Writing to a property.

use super::{Property, Shared, Storable, Summable, checked_sum};
use crate::engine::{AcquireError, WaitTarget};
use crate::error::error;
use crate::hold::{self, Permit, PermitId, Scope};
use crate::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use crate::sync::atomic::fence;
use crate::{Error, ErrorKind, Guard, Result, Wait};
use std::borrow::Borrow;
use std::fmt;

impl<V: Storable> Shared<V> {
    #[cold]
    fn explain(&self, stop: AcquireError) -> Error {
        match stop {
            AcquireError::Closed => error!(
                Frozen,
                "cannot write to {}: it is frozen, and stays so; use a new property", self.label
            ),
            stop => stop.explain(self),
        }
    }

    #[inline]
    fn lock(&self) -> Result<Guard<'_>> {
        self.lock_with(&Wait::forever())
    }

    #[inline]
    pub(super) fn lock_with(&self, wait: &Wait<'_>) -> Result<Guard<'_>> {
        self.wait_for_subscribers(wait)?;
        let scope = Scope::enter(self, wait).map_err(|stop| self.explain(stop))?;
        Ok(Guard::new(&self.writers, scope))
    }

    /// Stores `value`, releases the write lock `seat`, notifies waiters and subscribers, and gives the
    /// old value. No user code runs before the lock is released.
    #[inline]
    pub(super) fn commit(&self, seat: impl Sized, value: V) -> V {
        let old = value.replace(&self.cell);
        let version = self.version.load(Relaxed) + 1;
        self.version.store(version, Release);
        // This pairs with the fences in joining a queue and in `Subscribers::add`: either we see a new
        // waiter or subscriber, or it sees this version.
        fence(SeqCst);
        // This may hold a skipped value, which must not be dropped under the write lock.
        let queued = (self.subscribers.any())
            .then(|| self.subscribers.enqueue(version, V::load(&self.cell)));
        drop(seat);
        self.changes.dismiss_all_after_fence();
        if queued.is_some() {
            self.subscribers.deliver(|| self.enter_as_deliverer());
        }
        old
    }

    fn sum(&self, amount: V) -> Result<V>
    where
        V: Summable,
    {
        checked_sum(&self.label, *V::load(&self.cell).borrow(), amount)
    }
}

/// Every write waits for one under way, fails with `Frozen` after [`freeze`](Self::freeze), and
/// fails with `Deadlock` inside an update of the same property. For a timed or cancellable write, go
/// through [`write`](Self::write). In an async task use the `_async` forms.
impl<V: Storable> Property<V> {
    /// Replaces the value.
    #[inline]
    pub fn set(&self, value: V) -> Result<()> {
        self.swap(value).map(drop)
    }

    /// Replaces the value, and gives the old one.
    #[inline]
    pub fn swap(&self, value: V) -> Result<V> {
        Ok(self.0.commit(self.0.lock()?, value))
    }

    /// Adds to the value, and gives the sum. An overflow is `LimitExceeded`, and changes nothing.
    #[inline]
    pub fn add(&self, amount: V) -> Result<V>
    where
        V: Summable,
    {
        let seat = self.0.lock()?;
        let sum = self.0.sum(amount)?;
        self.0.commit(seat, sum);
        Ok(sum)
    }

    /// Replaces the value with what `change` makes of it, and gives that. `change` runs once, with
    /// other writers held off; if it panics, nothing changes.
    pub fn update(&self, change: impl FnOnce(&V) -> V) -> Result<V> {
        self.try_update(|value| Ok(change(value)))
    }

    /// [`update`](Self::update) with a function that may fail, and then changes nothing.
    pub fn try_update<E: From<Error>>(
        &self,
        change: impl FnOnce(&V) -> Result<V, E>,
    ) -> Result<V, E> {
        let seat = self.0.lock()?;
        let new = change(V::load(&self.0.cell).borrow())?;
        self.0.commit(seat, new.clone());
        Ok(new)
    }

    /// Makes every later write fail with `Frozen`. It waits for a write under way, and does nothing
    /// the second time.
    pub fn freeze(&self) -> Result<()> {
        self.freeze_with(Wait::forever())
    }

    /// [`freeze`](Self::freeze) with a timeout or other [`Wait`].
    pub fn freeze_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<()> {
        freeze(self.finish_locking(hold::enter_owned(&*self.0, &wait.into(), None)))
    }

    /// Waits for the right to write, which then belongs to this thread.
    pub fn write<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Write<V>> {
        self.write_within(&wait.into())
    }

    pub(super) fn write_within(&self, wait: &Wait<'_>) -> Result<Write<V>> {
        self.0.wait_for_subscribers(wait)?;
        self.finish_locking(hold::enter_owned(&*self.0, wait, None))
    }

    /// For bindings: fails with `Deadlock` if `write` is under way in this property. A task that runs
    /// inside `write` calls it before it writes, since the core only recognises threads.
    #[doc(hidden)]
    pub fn check_reentry(&self, write: PermitId) -> Result<()> {
        if write.is_seat_in(self.0.writers.id()) {
            return Err(self.0.reentry_error());
        }
        Ok(())
    }

    pub(super) fn finish_locking(&self, seat: Result<Permit, AcquireError>) -> Result<Write<V>> {
        Ok(Write {
            seat: seat.map_err(|stop| self.0.explain(stop))?,
            property: self.clone(),
        })
    }
}

/// [`Property::write`] for a right that belongs to no thread.
pub fn write_detached<'a, V: Storable>(
    property: &Property<V>,
    wait: impl Into<Wait<'a>>,
) -> Result<Write<V>> {
    let wait = wait.into();
    property.0.wait_for_subscribers(&wait)?;
    property.finish_locking(hold::acquire(&*property.0, &wait, None))
}

/// Freezing a property that is frozen already is no error.
pub(super) fn freeze<V: Storable>(write: Result<Write<V>>) -> Result<()> {
    match write {
        Err(error) if error.kind() == ErrorKind::Frozen => Ok(()),
        write => write.map(Write::freeze),
    }
}

/// The sole right to write to a [`Property`]. Dropping it changes nothing.
#[must_use = "dropping a write abandons it"]
pub struct Write<V: Storable> {
    seat: Permit,
    property: Property<V>,
}

impl<V: Storable> Write<V> {
    /// The value, which nobody else can change meanwhile.
    pub fn get(&self) -> V::Read {
        self.property.get()
    }

    /// Stores `value`, and gives the old one.
    pub fn commit(self, value: V) -> V {
        self.property.0.commit(self.seat, value)
    }

    /// Ends the write by adding to the value, as [`Property::add`] does.
    #[allow(
        clippy::should_implement_trait,
        reason = "it is named after `Property::add`"
    )]
    pub fn add(self, amount: V) -> Result<V>
    where
        V: Summable,
    {
        let sum = self.property.0.sum(amount)?;
        self.commit(sum);
        Ok(sum)
    }

    /// Ends by freezing the property as it is.
    pub fn freeze(self) {
        // `writers` closes first, because the waiters woken from `changes` then check it.
        self.property.0.writers.close();
        self.property.0.changes.close();
        self.property.0.subscribers.deliveries.dismiss_all();
    }

    /// For bindings: identifies the write to `Property::check_reentry`.
    #[doc(hidden)]
    pub fn id(&self) -> PermitId {
        self.seat.id()
    }

    /// For bindings: see `Permit::bind_to_thread`.
    #[doc(hidden)]
    pub fn bind_to_thread(&self) {
        self.seat.bind_to_thread();
    }
}

impl<V: Storable> fmt::Debug for Write<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Write").finish_non_exhaustive()
    }
}
