//! Leases: how every tool hands a value to C.
//!
//! A tool stores one lease of the core, and its readers share that. So a read cannot fail, whoever
//! closes the handle or replaces the value meanwhile.

use crate::context::Owned;
use crate::fault::Result;
use crate::kinds;
use crate::sanitizer::Clock;
use crate::status::{call, gate_status};
use gate_core::OwnedLease;
use gate_core::host::{Reservation, Table};
use std::ffi::c_void;
use std::sync::Arc;

/// Keeps a value from being finalized, until gate_lease_release.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_lease_t {
    pub id: u64,
}

/// A value, and the lease that keeps it valid. Where there is no value, `lease.id` is 0.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_view {
    pub lease: gate_lease_t,
    pub value: *mut c_void,
}

// SAFETY: Rust never follows the pointer.
unsafe impl Send for gate_view {}

pub(crate) type Stored = OwnedLease<Owned>;

pub(crate) static LEASES: Table<Arc<Stored>> = Table::new(kinds::LEASE);

impl Default for gate_view {
    fn default() -> Self {
        Self {
            lease: gate_lease_t { id: 0 },
            value: std::ptr::null_mut(),
        }
    }
}

/// Room for one lease, taken before a step that cannot be undone.
pub(crate) struct LeaseSlot(Reservation<'static, Arc<Stored>>);

impl LeaseSlot {
    #[inline(always)]
    pub fn reserve() -> Result<Self> {
        Ok(Self(LEASES.reserve()?))
    }

    #[inline(always)]
    pub fn fill(self, stored: Arc<Stored>) -> gate_view {
        let value = stored.get();
        Clock::published(value).acquire();
        let id = self.0.fill(stored);
        let lease = gate_lease_t { id };
        gate_view { lease, value }
    }
}

impl gate_view {
    pub(crate) fn issue(stored: Arc<Stored>) -> Result<Self> {
        Ok(LeaseSlot::reserve()?.fill(stored))
    }

    pub(crate) fn issue_if_any(stored: Option<Arc<Stored>>) -> Result<Self> {
        stored.map_or(Ok(Self::default()), Self::issue)
    }
}

/// Ends the lease, from any thread. If that finalizes the handle and a finalizer fails, the result is
/// GATE_CALLBACK_FAILED, and the lease is gone all the same.
#[unsafe(no_mangle)]
pub extern "C" fn gate_lease_release(lease: gate_lease_t) -> gate_status {
    call(|| {
        let last = LEASES.remove(lease.id)?.and_then(|stored| {
            Clock::used(stored.get()).release();
            Arc::into_inner(stored)
        });
        Ok(last.map_or(Ok(()), OwnedLease::release)?)
    })
}
