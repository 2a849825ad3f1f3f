//! The short internal lock.
//!
//! A `fork` must not happen while another thread is inside a lock, or the child would inherit it
//! locked for good. So a [`Lock`] has no mutex of its own: it borrows one of a fixed set, chosen by
//! its address, and the fork handler takes them all.
//!
//! The mutexes are `std`'s, which are a bare futex. parking_lot's sleep in a process-wide table
//! that every other user of that crate shares, and that a fork handler has no way to lock.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

const STRIPE_BITS: u32 = 8;

#[repr(align(64))]
struct Stripe(Mutex<()>);

impl Stripe {
    #[inline]
    fn lock(&'static self) -> MutexGuard<'static, ()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

static OUTERMOST: Stripe = Stripe(Mutex::new(()));
static STRIPES: [Stripe; 1 << STRIPE_BITS] = [const { Stripe(Mutex::new(())) }; 1 << STRIPE_BITS];

thread_local! {
    static HOLDS_A_STRIPE: Cell<bool> = const { Cell::new(false) };
}

/// A mutex for a few instructions' work, which a forked child never inherits locked.
///
/// Locks do not nest, since two may share a mutex. While holding one, call nothing else in libgate
/// and run no foreign code, destructors included.
#[derive(Default)]
pub struct Lock<T> {
    outermost: bool,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a guard. A borrowed lock cannot move, so all of its
// guards come from the same mutex.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> std::panic::RefUnwindSafe for Lock<T> {}

impl<T> Lock<T> {
    /// Makes a lock.
    pub const fn new(value: T) -> Self {
        Self {
            outermost: false,
            value: UnsafeCell::new(value),
        }
    }

    /// Makes the one lock under which others may be taken.
    pub(crate) const fn outermost(value: T) -> Self {
        Self {
            outermost: true,
            value: UnsafeCell::new(value),
        }
    }

    /// Takes the lock.
    ///
    /// # Panics
    /// If this thread holds another. That makes a rare hang a certain failure.
    #[inline]
    pub fn lock(&self) -> LockGuard<'_, T> {
        crate::fork::watch();
        assert!(!HOLDS_A_STRIPE.get(), "internal locks must not nest");
        HOLDS_A_STRIPE.set(!self.outermost);
        LockGuard {
            lock: self,
            _stripe: self.stripe().lock(),
            _access: PhantomData,
        }
    }

    #[inline]
    fn stripe(&self) -> &'static Stripe {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        if self.outermost {
            return &OUTERMOST;
        }
        let hash = (std::ptr::from_ref(self).addr() as u64).wrapping_mul(GOLDEN_RATIO);
        &STRIPES[(hash >> (u64::BITS - STRIPE_BITS)) as usize]
    }
}

/// The guard of a [`Lock`].
pub struct LockGuard<'a, T> {
    lock: &'a Lock<T>,
    _stripe: MutexGuard<'static, ()>,
    /// Sharing the guard shares the value, so it needs `T: Sync`.
    _access: PhantomData<&'a mut T>,
}

impl<T> Deref for LockGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this guard holds the lock's mutex.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for LockGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this guard holds the lock's mutex.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for LockGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        HOLDS_A_STRIPE.set(false);
    }
}

/// Every internal lock of the process, held across a `fork`.
pub struct AllLocks {
    _guards: Vec<MutexGuard<'static, ()>>,
}

impl AllLocks {
    pub fn take() -> Self {
        let in_order = std::iter::once(&OUTERMOST).chain(&STRIPES);
        Self {
            _guards: in_order.map(Stripe::lock).collect(),
        }
    }
}
