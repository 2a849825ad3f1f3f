//! The default hook for failures.

use crate::support::*;
use gate_core::Handle;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::sync::Barrier;
use std::{io, thread};

#[test]
fn x6_a_child_reports_a_failure_though_another_thread_was_printing_at_the_fork() {
    own_process!();
    let (mut printed, pipe) = io::pipe().unwrap();
    let step = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            let _printing = io::stderr().lock();
            step.wait();
            step.wait();
        });
        step.wait();
        let child = std::panic::catch_unwind(|| {
            in_forked_child(|| {
                // SAFETY: both descriptors are open, and the child has no other thread.
                unsafe { libc::dup2(pipe.as_raw_fd(), libc::STDERR_FILENO) };
                Handle::new(()).on_finalize(|_| Err("disk full")).unwrap();
            });
        });
        step.wait();
        child.unwrap();
    });
    drop(pipe);
    let mut text = String::new();
    printed.read_to_string(&mut text).unwrap();
    assert_eq!(
        text,
        "libgate: dropping a handle: 1 callback failed: disk full\n"
    );
}
