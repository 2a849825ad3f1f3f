//! Compare-and-set.
//!
//! Equality is user code, so it runs before the write lock is taken. Under the lock only
//! identity is checked, and a value that was replaced meanwhile is compared again.

use super::{Property, Storable, Write};
use crate::{Error, Result, Wait};
use std::borrow::Borrow;
use std::ops::ControlFlow::{self, Break, Continue};

/// A value that was stored, and whether it was the expected one.
struct Comparison<V: Storable> {
    seen: V::Snapshot,
    is_match: bool,
}

impl<V: Storable> Comparison<V> {
    fn new<E>(
        property: &Property<V>,
        is_expected: impl FnOnce(&V) -> Result<bool, E>,
    ) -> Result<Self, E> {
        let seen = V::load(&property.0.cell);
        let is_match = is_expected(seen.borrow())?;
        Ok(Self { seen, is_match })
    }

    /// Keeps the write lock if the value matched and is still stored. `Continue` means compare again.
    ///
    /// Callers take the lock even after a mismatch, so that `Frozen` and `Deadlock` do not depend on
    /// the value. It is released before `seen` is dropped, which may run the value's destructor.
    fn confirm<R>(self, property: &Property<V>, lock: R) -> ControlFlow<Option<R>> {
        let is_stored = || V::is_identical(self.seen.borrow(), V::load(&property.0.cell).borrow());
        if self.is_match && is_stored() {
            return Break(Some(lock));
        }
        drop(lock);
        if self.is_match {
            Continue(())
        } else {
            Break(None)
        }
    }
}

fn lock_if_expected<V: Storable, R, E>(
    property: &Property<V>,
    mut is_expected: impl FnMut(&V) -> Result<bool, E>,
    take_lock: impl Fn() -> Result<R>,
) -> Result<Result<Option<R>, E>> {
    loop {
        let comparison = match Comparison::new(property, &mut is_expected) {
            Ok(comparison) => comparison,
            Err(error) => return Ok(Err(error)),
        };
        if let Break(lock) = comparison.confirm(property, take_lock()?) {
            return Ok(Ok(lock));
        }
    }
}

/// The first half of [`Property::compare_and_set_by`]: the right to write, if the value is the expected
/// one. The right belongs to this thread. The inner error is the comparison's own.
pub fn write_if<'a, V: Storable, E>(
    property: &Property<V>,
    wait: impl Into<Wait<'a>>,
    is_expected: impl FnMut(&V) -> Result<bool, E>,
) -> Result<Result<Option<Write<V>>, E>> {
    let wait = wait.into();
    lock_if_expected(property, is_expected, || property.write_within(&wait))
}

fn matches<V: Storable + PartialEq>(seen: &V, expected: &V) -> Result<bool> {
    Ok(V::is_identical(seen, expected) || seen == expected)
}

impl<V: Storable> Property<V> {
    /// Replaces the value if it equals `expected`, and says whether it did. The very object or bits
    /// that are stored always match, also where they are NaN.
    ///
    /// The comparison runs under no lock, so it may use the property. It is made again if the value
    /// it found equal has been replaced meanwhile.
    pub fn compare_and_set(&self, expected: &V, value: V) -> Result<bool>
    where
        V: PartialEq,
    {
        self.compare_and_set_by(Wait::forever(), |seen| matches(seen, expected), value)
    }

    /// [`compare_and_set`](Self::compare_and_set) with a [`Wait`], and a comparison that may fail.
    pub fn compare_and_set_by<'a, E: From<Error>>(
        &self,
        wait: impl Into<Wait<'a>>,
        is_expected: impl FnMut(&V) -> Result<bool, E>,
        value: V,
    ) -> Result<bool, E> {
        let wait = wait.into();
        let seat = lock_if_expected(self, is_expected, || self.0.lock_with(&wait))??;
        Ok(seat.map(|seat| self.0.commit(seat, value)).is_some())
    }

    /// [`compare_and_set`](Self::compare_and_set) as a future.
    pub async fn compare_and_set_async(&self, expected: &V, value: V) -> Result<bool>
    where
        V: PartialEq,
    {
        loop {
            let comparison = Comparison::new(self, |seen| matches(seen, expected))?;
            if let Break(write) = comparison.confirm(self, self.write_async().await?) {
                return Ok(write.map(|write| write.commit(value)).is_some());
            }
        }
    }
}
