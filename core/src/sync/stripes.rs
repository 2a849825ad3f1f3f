//! The short internal lock.
//!
//! A `fork` must not happen while another thread is inside a lock, or the child would inherit it
//! locked for good. So a [`Lock`] has no mutex of its own: it borrows one of a fixed set, chosen by
//! its address, and the fork handler takes them all.
//!
//! Long work under a lock must not hold up the unrelated locks that share its mutex. So
//! [`expect_steps`] marks that one lock as busy and frees the mutex, and a fork waits for the mark too.
//!
//! The mutexes are `std`'s, which are a bare futex. parking_lot's sleep in a process-wide table
//! that every other user of that crate shares, and that a fork handler has no way to lock.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

const STRIPE_BITS: u32 = 8;

/// Work of up to this many steps stays on its stripe.
const SHORT_WORK: usize = 256;

#[repr(align(64))]
struct Stripe {
    mutex: Mutex<LongWork>,
    long_work_ended: Condvar,
}

struct LongWork {
    /// Locks of this stripe that are busy without its mutex.
    busy: u32,
    /// Threads that wait for one of those.
    sleepers: u32,
    /// No more may start, so that the fork is not starved.
    is_fork_waiting: bool,
}

type StripeGuard = MutexGuard<'static, LongWork>;

impl Stripe {
    const fn new() -> Self {
        Self {
            mutex: Mutex::new(LongWork {
                busy: 0,
                sleepers: 0,
                is_fork_waiting: false,
            }),
            long_work_ended: Condvar::new(),
        }
    }

    #[inline]
    fn lock(&'static self) -> StripeGuard {
        self.mutex.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cold]
    fn sleep_while(
        &self,
        mut guard: StripeGuard,
        is_busy: impl FnMut(&mut LongWork) -> bool,
    ) -> StripeGuard {
        guard.sleepers += 1;
        let woken = self.long_work_ended.wait_while(guard, is_busy);
        let mut guard = woken.unwrap_or_else(PoisonError::into_inner);
        guard.sleepers -= 1;
        guard
    }

    #[cold]
    #[inline(never)]
    fn wait_for_long_work(&self, guard: StripeGuard, is_busy: &AtomicBool) -> StripeGuard {
        self.sleep_while(guard, |_| is_busy.load(Relaxed))
    }

    #[cold]
    #[inline(never)]
    fn end_long_work(&'static self, is_busy: &AtomicBool) {
        let mut work = self.lock();
        is_busy.store(false, Relaxed);
        work.busy -= 1;
        if work.sleepers != 0 {
            self.long_work_ended.notify_all();
        }
    }

    /// Forks take the outermost stripe first, so only one at a time gets to the others.
    fn lock_for_fork(&'static self) -> StripeGuard {
        let mut guard = self.lock();
        guard.is_fork_waiting = true;
        let mut guard = self.sleep_while(guard, |work| work.busy != 0);
        guard.is_fork_waiting = false;
        guard
    }
}

static OUTERMOST: Stripe = Stripe::new();
static STRIPES: [Stripe; 1 << STRIPE_BITS] = [const { Stripe::new() }; 1 << STRIPE_BITS];

#[derive(Clone, Copy, PartialEq, Eq)]
enum ThreadState {
    /// It has yet to make sure of the fork handlers.
    New,
    Unlocked,
    Locked,
}

thread_local! {
    static THREAD: Cell<ThreadState> = const { Cell::new(ThreadState::New) };
}

#[cold]
#[inline(never)]
fn prepare_to_lock() {
    assert!(
        THREAD.get() != ThreadState::Locked,
        "internal locks must not nest"
    );
    crate::fork::watch();
}

/// A mutex for a few instructions' work, which a forked child never inherits locked.
///
/// Locks do not nest, since two may share a mutex. While holding one, call nothing else in libgate
/// and run no foreign code, destructors included.
#[derive(Default)]
pub struct Lock<T> {
    /// Its guard has let go of the mutex for long work. Changed only under that mutex.
    is_busy: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a guard. A borrowed lock cannot move, so all of its
// guards come from the same mutex, and each keeps that mutex or `is_busy` until it is dropped.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> std::panic::RefUnwindSafe for Lock<T> {}

impl<T> Lock<T> {
    /// Makes a lock.
    pub const fn new(value: T) -> Self {
        Self {
            is_busy: AtomicBool::new(false),
            value: UnsafeCell::new(value),
        }
    }

    /// Takes the lock.
    ///
    /// # Panics
    /// If this thread holds another. That makes a rare hang a certain failure.
    #[inline]
    pub fn lock(&self) -> LockGuard<'_, T> {
        if THREAD.get() != ThreadState::Unlocked {
            prepare_to_lock();
        }
        THREAD.set(ThreadState::Locked);
        let mut stripe = self.stripe().lock();
        if self.is_busy.load(Relaxed) {
            stripe = self.stripe().wait_for_long_work(stripe, &self.is_busy);
        }
        LockGuard {
            lock: self,
            stripe: Some(stripe),
            _access: PhantomData,
        }
    }

    #[inline]
    fn stripe(&self) -> &'static Stripe {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let hash = (std::ptr::from_ref(self).addr() as u64).wrapping_mul(GOLDEN_RATIO);
        &STRIPES[(hash >> (u64::BITS - STRIPE_BITS)) as usize]
    }
}

/// The guard of a [`Lock`].
pub struct LockGuard<'a, T> {
    lock: &'a Lock<T>,
    /// `None` during long work.
    stripe: Option<StripeGuard>,
    /// Sharing the guard shares the value, so it needs `T: Sync`.
    _access: PhantomData<&'a mut T>,
}

impl<T> Deref for LockGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this is the lock's only guard.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for LockGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the lock's only guard.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for LockGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        THREAD.set(ThreadState::Unlocked);
        if self.stripe.is_none() {
            self.lock.stripe().end_long_work(&self.lock.is_busy);
        }
    }
}

/// Call it before work that grows with the size of what is locked. If there is much, locks that share
/// the guard's mutex go on meanwhile.
#[inline]
pub fn expect_steps<T>(guard: &mut LockGuard<'_, T>, steps: usize) {
    if steps > SHORT_WORK
        && let Some(mut work) = guard.stripe.take_if(|work| !work.is_fork_waiting)
    {
        work.busy += 1;
        guard.lock.is_busy.store(true, Relaxed);
    }
}

/// The one lock under which others may be taken.
pub struct OutermostLock<T>(Mutex<T>);

impl<T> OutermostLock<T> {
    pub const fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        prepare_to_lock();
        let _no_fork = OUTERMOST.lock();
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Every internal lock of the process, held across a `fork`.
pub struct AllLocks {
    _guards: Vec<StripeGuard>,
}

impl AllLocks {
    pub fn take() -> Self {
        let in_order = std::iter::once(&OUTERMOST).chain(&STRIPES);
        Self {
            _guards: in_order.map(Stripe::lock_for_fork).collect(),
        }
    }
}
