//! Expiry, shared results, shielded runs and abandon in a forked child.

use super::{expect_result, expect_run, start};
use crate::support::*;
use gate_core::host::follow_run;
use gate_core::{ErrorKind, Once, OnceMap, OnceOptions};
use std::task::Poll;
use std::time::Duration;

#[test]
fn o11_a_child_can_abandon_a_run_whose_thread_was_lost() {
    own_process!();
    let once = Once::<u32, u8>::with_options(OnceOptions::new().share_errors(true)).unwrap();
    let in_child = || {
        assert_eq!(failure(once.begin(Duration::ZERO)), ErrorKind::Forked);
        once.abandon();
        let run = start(&once);
        assert_eq!(failure(once.begin(Duration::ZERO)), ErrorKind::Timeout);
        let waiter = Task::waiting(once.begin_async());
        run.fail(9);
        assert_eq!(expect_result(waiter.finish()), Err(9));
    };
    while_another_thread_holds(|| start(&once), || in_forked_child(in_child));
}

#[test]
fn o10_a_follower_of_a_lost_run_does_not_hang() {
    own_process!();
    let once = Once::<u32>::new();
    let run = std::thread::scope(|threads| threads.spawn(|| start(&once)).join().unwrap());
    let mut follower = Box::pin(follow_run(&once, run.id()));
    in_forked_child(|| {
        let polled = poll_once(&mut follower).map(failure);
        assert_eq!(polled, Poll::Ready(ErrorKind::Forked));
    });
}

#[test]
fn o10_reset_after_fork_lets_a_follower_begin_again() {
    own_process!();
    let once = Once::<u32>::new();
    let run = start(&once);
    in_forked_child(|| {
        let follower = Task::waiting(follow_run(&once, run.id()));
        once.reset_after_fork();
        drop(expect_run(follower.finish()));
    });
}

#[test]
fn o8_inherited_keys_expire_in_the_child() {
    own_process!();
    let options = OnceOptions::new().ttl(Duration::from_millis(100));
    let map = OnceMap::<u32, u32>::with_options(options).unwrap();
    (0..100).for_each(|key| assert!(map.once(&key).set(key)));
    in_forked_child(|| {
        wait_until(|| map.is_empty());
        assert_eq!(*map.get_or_init(&1, || 7).unwrap(), 7);
    });
}
