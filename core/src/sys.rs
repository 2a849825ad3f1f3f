//! Everything that depends on the operating system: the clock, being told of `fork`, and standard error.

/// A time on the clock that never comes.
pub const NEVER: u64 = u64::MAX;

/// A duration in the clock's unit. One too long to represent never ends.
pub fn nanos(duration: std::time::Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(NEVER)
}

#[cfg(all(test, not(gate_loom)))]
thread_local! {
    /// What `now` gives on this thread in place of the real time.
    pub static SIMULATED_TIME: std::cell::Cell<Option<u64>> = const { std::cell::Cell::new(None) };
}

/// Nanoseconds on a clock that never goes back.
#[cfg(not(gate_loom))]
#[inline]
pub fn now() -> u64 {
    #[cfg(test)]
    if let Some(time) = SIMULATED_TIME.get() {
        return time;
    }
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// A model must be repeatable, so its time stands still.
#[cfg(gate_loom)]
pub fn now() -> u64 {
    0
}

/// Has the three functions run around every later `fork`, on the forking thread.
#[cfg(not(gate_loom))]
pub fn on_fork(before: extern "C" fn(), in_parent: extern "C" fn(), in_child: extern "C" fn()) {
    // SAFETY: the handlers are safe functions, and the C library forgets them if we are unloaded.
    let status = unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    assert_eq!(status, 0, "no memory to register a fork handler");
}

/// Not through `std`, whose lock on standard error a forked child can inherit locked.
pub fn write_to_stderr(text: &str) {
    // SAFETY: the pointer and the length are those of `text`.
    unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
}
