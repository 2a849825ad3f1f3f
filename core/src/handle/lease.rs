//! Leases: borrows of a handle's value, which delay its finalization.

use super::Handle;
use super::failure::{FailureCollector, Failures};
use super::state::HandleState;
use crate::Result;
use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Deref;

/// The value of a [`Handle`], which is not finalized while this lasts.
#[must_use = "the lease ends as soon as it is dropped"]
pub struct Lease<'a, T: 'static>(&'a HandleState<T>);

impl<'a, T> Lease<'a, T> {
    #[inline]
    pub(super) fn begin(state: &'a HandleState<T>) -> Result<Self> {
        state.begin_lease().map(|()| Self(state))
    }

    /// Ends the lease as dropping it would, but returns the failures if that finalizes the handle.
    ///
    /// Written `Lease::release(lease)`, so that it hides no method of the value.
    #[inline]
    pub fn release(lease: Self) -> Result<(), Failures> {
        // SAFETY: this is a lease, and its destructor will not end it again.
        unsafe { ManuallyDrop::new(lease).0.end_lease() }
    }
}

impl<T> Deref for Lease<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the reference borrows this lease.
        unsafe { self.0.value() }
    }
}

impl<T> Drop for Lease<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is a lease, and it is not used again.
        unsafe { self.0.end_lease() }.unwrap_or_else(Failures::unhandled);
    }
}

/// A [`Lease`] that carries its own strong reference to the handle, and so borrows nothing.
#[must_use = "the lease ends as soon as it is dropped"]
pub struct OwnedLease<T: 'static>(Handle<T>);

impl<T> OwnedLease<T> {
    #[inline]
    pub(super) fn begin(handle: Handle<T>) -> Result<Self> {
        handle.0.begin_lease().map(|()| Self(handle))
    }

    /// The handle that `lease` is on.
    pub fn handle(lease: &Self) -> &Handle<T> {
        &lease.0
    }

    /// Ends the lease as dropping it would, but returns the failures if that finalizes the handle.
    #[inline]
    pub fn release(lease: Self) -> Result<(), Failures> {
        // SAFETY: the lease's destructor never runs, so the handle is moved out once.
        let handle = unsafe { std::ptr::read(&ManuallyDrop::new(lease).0) };
        let mut failures = FailureCollector::default();
        failures.merge(Lease::release(Lease(&handle.0)));
        failures.merge(handle.release());
        failures.finish()
    }
}

impl<T> Deref for OwnedLease<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the reference borrows this lease.
        unsafe { self.0.0.value() }
    }
}

impl<T> Drop for OwnedLease<T> {
    #[inline]
    fn drop(&mut self) {
        // This ends the lease. The strong reference is dropped afterwards, as a field.
        drop(Lease(&self.0.0));
    }
}

impl<T: fmt::Debug> fmt::Debug for Lease<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: fmt::Debug> fmt::Debug for OwnedLease<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
