//! Lets a host run code around the tidying up that the core does when a thread exits.

use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

type Wrapper = fn(&dyn Fn());

/// Null or a `Wrapper`. An atomic, since a forked child could inherit a `OnceLock` half set.
static WRAPPER: AtomicPtr<()> = AtomicPtr::new(null_mut());

/// Has `wrapper` called when a thread that has used a gate exits. It must call its argument once.
pub fn wrap_thread_exit(wrapper: Wrapper) {
    WRAPPER.store(wrapper as *mut (), Relaxed);
}

#[cfg(not(gate_loom))]
pub(super) fn run_wrapped(tidy_up: impl Fn()) {
    let wrapper = WRAPPER.load(Relaxed);
    if wrapper.is_null() {
        return tidy_up();
    }
    // SAFETY: only a `Wrapper` is ever stored.
    unsafe { std::mem::transmute::<*mut (), Wrapper>(wrapper)(&tidy_up) }
}
