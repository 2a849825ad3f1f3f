//! What the test files share.
#![allow(dead_code, reason = "each test file uses a part")]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

/// Far longer than any test needs, even on a busy machine.
const HANG: Duration = Duration::from_secs(120);

/// Aborts the process, naming the test, unless the result is dropped in time.
#[must_use]
pub fn watchdog() -> impl Drop {
    struct Watchdog(mpsc::Sender<()>);
    impl Drop for Watchdog {
        fn drop(&mut self) {
            self.0.send(()).ok();
        }
    }
    let test = thread::current().name().unwrap_or("a test").to_owned();
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        if finished.recv_timeout(HANG) == Err(RecvTimeoutError::Timeout) {
            // Written directly, since the harness would capture and lose `eprintln!`.
            let message = format!("watchdog: {test} hangs\n");
            std::io::Write::write_all(&mut std::io::stderr(), message.as_bytes()).ok();
            std::process::abort();
        }
    });
    Watchdog(done)
}

/// Returns once `condition` holds.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < HANG, "the condition never held");
        thread::sleep(Duration::from_micros(50));
    }
}

/// Polls once, with a waker that does nothing.
pub fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// Runs `child` in a forked process, and fails if it panics, crashes or hangs.
#[track_caller]
pub fn in_forked_child(child: impl FnOnce()) {
    // SAFETY: the child runs only the closure and leaves by `_exit`; `status` is a valid place.
    unsafe {
        let pid = libc::fork();
        assert!(pid >= 0, "fork failed");
        if pid == 0 {
            libc::alarm(HANG.as_secs() as u32 / 2);
            libc::_exit(catch_unwind(AssertUnwindSafe(child)).is_err().into());
        }
        let mut status = 0;
        assert_eq!(libc::waitpid(pid, &mut status, 0), pid);
        assert_eq!(status, 0, "the forked child failed");
    }
}
