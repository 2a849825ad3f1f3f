//! Surviving `fork`.
//!
//! The forking thread takes every internal lock first, so the child inherits no half-made change.
//! The child then starts a new *epoch*. An object remembers the epoch it was last used in, and so
//! learns on its first use in the child that the other threads of its past are gone.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

static EPOCH: AtomicU32 = AtomicU32::new(0);

/// How many forks lie between the first process and this one. Meaningful after [`watch`].
#[inline]
pub fn epoch() -> u32 {
    // Written only while the child has a single thread.
    EPOCH.load(Relaxed)
}

#[cfg(gate_loom)]
pub fn watch() {}

#[cfg(not(gate_loom))]
pub use handlers::{run_in_every_child, watch};

#[cfg(not(gate_loom))]
mod handlers {
    use super::EPOCH;
    use crate::sync::AllLocks;
    use std::cell::Cell;
    use std::mem::ManuallyDrop;
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
    use std::sync::atomic::{AtomicBool, AtomicPtr};

    thread_local! {
        // No destructor, so that a thread may fork while it exits.
        static TAKEN: Cell<Option<ManuallyDrop<AllLocks>>> = const { Cell::new(None) };
    }

    /// A `std::sync::Once` could be inherited half run. Racing threads install twice instead, and the
    /// handlers allow for that.
    static INSTALLED: AtomicBool = AtomicBool::new(false);

    /// Makes sure that the fork handlers are installed. Taking any internal lock does so too.
    #[inline]
    pub fn watch() {
        if !INSTALLED.load(Acquire) {
            crate::sys::on_fork(before, in_parent, in_child);
            INSTALLED.store(true, Release);
        }
    }

    /// Null or a `fn()`.
    static CHILD_HOOK: AtomicPtr<()> = AtomicPtr::new(std::ptr::null_mut());

    /// Has `hook` called in every later child, while that has one thread. There is only one such hook.
    pub fn run_in_every_child(hook: fn()) {
        CHILD_HOOK.store(hook as *mut (), Release);
    }

    extern "C" fn before() {
        // The installing thread may not have said so yet, and the child must not install again.
        INSTALLED.store(true, Release);
        let locks = TAKEN.take();
        TAKEN.set(locks.or_else(|| Some(ManuallyDrop::new(AllLocks::take()))));
    }

    fn unlock() -> bool {
        TAKEN.take().map(ManuallyDrop::into_inner).is_some()
    }

    extern "C" fn in_parent() {
        unlock();
    }

    extern "C" fn in_child() {
        if unlock() {
            EPOCH.fetch_add(1, Relaxed);
            let hook = CHILD_HOOK.load(Acquire);
            if !hook.is_null() {
                // SAFETY: only a `fn()` is ever stored.
                unsafe { std::mem::transmute::<*mut (), fn()>(hook)() };
            }
        }
    }
}

/// A randomly seeded hasher. The first one spins on a flag of its own, so a fork is held off.
pub fn random_hasher() -> foldhash::fast::RandomState {
    #[cfg(not(gate_loom))]
    let _no_fork = {
        static SEEDING: crate::sync::Lock<()> = crate::sync::Lock::new(());
        SEEDING.lock()
    };
    foldhash::fast::RandomState::default()
}
