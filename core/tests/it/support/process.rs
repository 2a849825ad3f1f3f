//! The watchdog, and tests that need a process to themselves.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, Output};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Far longer than any test needs, even on a busy machine.
pub const HANG: Duration = Duration::from_secs(120);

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

/// Set in a process that was started for one test.
const OWN_PROCESS: &str = "GATE_TEST_OWN_PROCESS";

/// Runs the rest of the test in a new process, under a watchdog. It must be the first statement of
/// a test that forks, changes a process-wide setting, counts allocations or uses up a limit.
macro_rules! own_process {
    () => {
        if !$crate::support::has_own_process() {
            $crate::support::rerun_in_own_process();
            return;
        }
        let _watchdog = $crate::support::watchdog();
    };
}
pub(crate) use own_process;

pub fn has_own_process() -> bool {
    std::env::var_os(OWN_PROCESS).is_some()
}

#[track_caller]
pub fn assert_own_process() {
    assert!(has_own_process(), "begin this test with `own_process!()`");
}

/// Starts the test binary again for the calling test alone, and fails unless that test passes.
#[track_caller]
pub fn rerun_in_own_process() -> Output {
    // The harness names each thread after its test.
    let test = thread::current().name().unwrap().to_owned();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "--include-ignored", "--nocapture", &test])
        .env(OWN_PROCESS, "1")
        .output()
        .unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(
        output.status.success() && stdout.contains(" 1 passed"),
        "the test's own process ended with {}\n{stdout}{stderr}",
        output.status
    );
    output
}

/// Makes every blocked thread look for a deadlock without the usual delay.
#[track_caller]
pub fn detect_deadlocks_at_once() {
    assert_own_process();
    gate_core::set_deadlock_detection(Some(Duration::ZERO));
}

/// Runs `child` in a forked process, and fails if it panics, crashes or hangs.
#[track_caller]
pub fn in_forked_child(child: impl FnOnce()) {
    assert_own_process();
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
