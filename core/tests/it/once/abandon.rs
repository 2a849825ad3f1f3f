//! O11: giving up on the run under way.

use super::{expect_result, expect_run, start};
use crate::support::*;
use gate_core::{ErrorKind, Once, OnceMap, OnceOptions};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

#[test]
fn o11_a_waiting_thread_runs_while_the_old_factory_is_still_stuck() {
    let _watchdog = watchdog();
    let once = &Once::<u32>::new();
    let ((started, has_started), (unstick, is_unstuck)) = (mpsc::channel(), mpsc::channel());
    thread::scope(|threads| {
        let stuck = threads.spawn(move || {
            let factory = || {
                started.send(()).unwrap();
                is_unstuck.recv().unwrap()
            };
            let own = *once.get_or_init(factory).unwrap();
            (own, *once.get().unwrap())
        });
        has_started.recv().unwrap();
        let waiter = spawn_parked(threads, |wait| once.get_or_try_init_with(wait, || Ok(2)));
        once.abandon();
        assert_eq!(*waiter.join().unwrap().unwrap(), 2);
        unstick.send(1).unwrap();
        assert_eq!(stuck.join().unwrap(), (1, 2));
    });
}

#[test]
fn o11_however_the_old_run_ends_it_does_not_touch_the_new_one() {
    let plain = OnceOptions::new();
    let keeps_nothing = plain.ttl(Duration::ZERO);
    for options in [
        plain,
        plain.cache_errors(true),
        plain.share_errors(true),
        keeps_nothing,
    ] {
        for ending in ["commit", "fail", "drop"] {
            let once = Once::<u32, u8>::with_options(options).unwrap();
            let old = start(&once);
            let [first, second] = [(); 2].map(|()| Task::waiting(once.begin_async()));
            once.abandon();
            let new = expect_run(first.finish());
            match ending {
                "commit" => assert_eq!(*old.commit(1), 1),
                "fail" => assert_eq!(*old.fail(1), 1),
                _ => drop(old),
            }
            assert!(!second.is_woken());
            assert_eq!(failure(once.begin(Duration::ZERO)), ErrorKind::Timeout);
            new.commit(2);
            assert_eq!(expect_result(second.finish()), Ok(2));
        }
    }
}

#[test]
fn o11_with_no_run_it_is_a_reset() {
    let once = Once::<u32>::new();
    once.abandon();
    once.get_or_init(|| 1).unwrap();
    once.abandon();
    once.abandon();
    assert!(!once.is_set());
    let _run = start(&once);
    assert_eq!(failure(once.begin(Duration::ZERO)), ErrorKind::Timeout);
}

#[test]
fn o11_it_reaches_a_run_from_before_a_reset() {
    let once = Once::<u32>::new();
    let _old = start(&once);
    once.reset();
    once.abandon();
    drop(start(&once));
}

#[test]
fn o11_a_run_under_an_override_is_not_stored_either() {
    let once = Once::<u32>::new();
    let old = start(&once);
    let fake = once.override_with(0);
    once.abandon();
    drop(fake);
    old.commit(1);
    assert!(!once.is_set());
}

#[test]
fn o11_a_factory_that_abandons_itself_is_no_longer_inside() {
    let _watchdog = watchdog();
    let once = Once::<u32>::new();
    let factory = || {
        once.abandon();
        *once.get_or_init(|| 1).unwrap() + 1
    };
    assert_eq!(*once.get_or_init(factory).unwrap(), 2);
    assert_eq!(*once.peek().unwrap(), 1);
}

#[test]
fn o11_a_map_abandons_one_key() {
    let map = OnceMap::<u8, u32>::new();
    let [old, other] = [1, 2].map(|key| start(&map.once(&key)));
    map.abandon(&1);
    drop(start(&map.once(&1)));
    old.commit(1);
    other.commit(2);
    assert_eq!((map.len(), *map.peek(&2).unwrap()), (1, 2));
}

#[test]
fn o11_under_contention_no_value_from_before_an_abandon_is_seen_after_it() {
    let _watchdog = watchdog();
    let (once, clock) = (Once::<usize>::new(), Counter::default());
    on_threads(4, |_| {
        for _ in 0..3000 {
            let mut earliest = 0;
            if fastrand::u8(..4) == 0 {
                earliest = clock.bump() + 1;
                once.abandon();
            }
            let factory = || {
                let started = clock.get();
                maybe_yield();
                started
            };
            assert!(*once.get_or_init(factory).unwrap() >= earliest);
        }
    });
    // No seat was lost, and none was freed twice.
    once.reset();
    let _run = start(&once);
    assert_eq!(failure(once.begin(Duration::ZERO)), ErrorKind::Timeout);
}
