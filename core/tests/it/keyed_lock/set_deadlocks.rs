//! Deadlocks through the keys that a call for several has taken so far.

use crate::support::*;
use gate_core::Access::Write;
use gate_core::ErrorKind::Deadlock;
use gate_core::{KeyedLock, Wait, host};
use std::task::Poll;
use std::thread;
use std::time::Duration;

#[test]
fn k3_a_blocked_detached_call_is_part_of_a_cycle() {
    own_process!();
    detect_deadlocks_at_once();
    let locks = KeyedLock::new();
    let b = locks.write("b").unwrap();
    thread::scope(|threads| {
        let both = threads.spawn(|| locks.acquire_all(["a", "b"], Write).map(drop));
        wait_until(|| locks.len() == 2 && locks.try_acquire("a", Write).unwrap().is_none());
        let a = locks.write("a").map(drop);
        drop(b);
        let failures = [a, both.join().unwrap()].map(|outcome| outcome.err().map(|it| it.kind()));
        assert!(failures == [Some(Deadlock), None] || failures == [None, Some(Deadlock)]);
    });
    assert!(locks.is_empty());
}

#[test]
fn k3_a_pending_request_belongs_to_its_event_loop_and_a_finished_one_to_nobody() {
    own_process!();
    let locks = KeyedLock::new();
    host::bind_requests_to_thread();
    let b = locks.acquire("b", Write).unwrap();
    let mut request = locks.acquire_all_async(["a", "b"], Write);
    assert!(poll_once(&mut request).is_pending());
    assert_eq!(failure(locks.write("a")), Deadlock);

    drop(b);
    let Poll::Ready(both) = poll_once(&mut request) else {
        panic!("both keys are free");
    };
    let release_later = drop_after_slices(3, both.unwrap());
    let a = locks.acquire_with("a", Write, Wait::forever().through(&release_later));
    assert!(a.is_ok());
}

#[test]
fn g7_a_key_that_the_thread_holds_is_noticed_before_waiting_for_another() {
    let _watchdog = watchdog();
    let locks = KeyedLock::new();
    let _held = (
        locks.acquire("a", Write).unwrap(),
        locks.write("b").unwrap(),
    );
    let both = locks.enter_all_with(["a", "b"], Write, Duration::from_millis(1));
    assert_eq!(failure(both), Deadlock);
}
