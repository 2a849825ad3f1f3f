//! O9: a failure that goes to the run's waiters, and to nobody later.

use super::{expect_result, expect_run, start};
use crate::support::*;
use gate_core::{Once, OnceError, OnceMap, OnceOptions};
use std::sync::Arc;
use std::thread;

fn sharing() -> Once<u32, u8> {
    Once::with_options(OnceOptions::new().share_errors(true)).unwrap()
}

#[test]
fn o9_waiting_threads_and_tasks_get_the_very_error_and_the_next_call_tries_afresh() {
    let _watchdog = watchdog();
    let once = sharing();
    let run = start(&once);
    let task = Task::waiting(once.begin_async());
    thread::scope(|threads| {
        let ask = || spawn_parked(threads, |wait| once.get_or_try_init_with(wait, || Ok(0)));
        let blocked = [ask(), ask(), ask()];
        let error = run.fail(9);
        for thread in blocked {
            let answer = thread.join().unwrap();
            assert!(matches!(answer, Err(OnceError::Factory(it)) if Arc::ptr_eq(&it, &error)));
        }
    });
    assert_eq!(*once.get_or_try_init(|| Ok(1)).unwrap(), 1);
    assert_eq!(expect_result(task.finish()), Err(9));
}

#[test]
fn o9_a_cancelled_run_shares_nothing_and_its_successor_shares_with_those_left() {
    let once = sharing();
    let run = start(&once);
    let [first, second] = [(); 2].map(|()| Task::waiting(once.begin_async()));
    drop(run);
    let successor = expect_run(first.finish());
    assert!(!second.is_woken());
    successor.fail(2);
    assert_eq!(expect_result(second.finish()), Err(2));
}

#[test]
fn o9_a_failure_is_not_shared_across_a_reset() {
    for reset_comes_first in [true, false] {
        let once = sharing();
        let run = start(&once);
        let waiter = Task::waiting(once.begin_async());
        if reset_comes_first {
            once.reset();
        }
        run.fail(1);
        if !reset_comes_first {
            once.reset();
        }
        drop(expect_run(waiter.finish()));
    }
}

#[test]
fn o9_a_failure_is_not_shared_with_those_who_wait_inside_an_override() {
    let once = sharing();
    let run = start(&once);
    let _fake = once.override_with(0);
    once.reset();
    let waiter = Task::waiting(once.begin_async());
    run.fail(1);
    drop(expect_run(waiter.finish()));
}

#[test]
fn o9_a_value_that_was_set_wins_over_the_runs_failure() {
    let once = sharing();
    let run = start(&once);
    let waiter = Task::waiting(once.begin_async());
    once.set(7);
    run.fail(1);
    assert_eq!(expect_result(waiter.finish()), Ok(7));
}

#[test]
fn o9_a_map_shares_within_a_key_and_then_forgets_it() {
    let options = OnceOptions::new().share_errors(true);
    let map = OnceMap::<u8, u32, u8>::with_options(options).unwrap();
    let ask = |key| {
        let once = map.once(&key);
        Task::waiting(async move { once.begin_async().await })
    };
    let [failing, other] = [1, 2].map(|key| start(&map.once(&key)));
    let [waiter, bystander] = [1, 2].map(ask);
    failing.fail(9);
    assert_eq!(expect_result(waiter.finish()), Err(9));
    assert!(!bystander.is_woken());
    drop((bystander, other));
    assert!(map.is_empty());
}

#[test]
fn o9_under_contention_nobody_gets_one_failure_twice() {
    let _watchdog = watchdog();
    let once = Once::<(), usize>::with_options(OnceOptions::new().share_errors(true)).unwrap();
    let (alone, runs) = (Exclusive::default(), Counter::default());
    on_threads(4, |_| {
        let mut last = None;
        for _ in 0..3000 {
            let answer = once.get_or_try_init(|| {
                alone.visit(maybe_yield);
                Err(runs.bump())
            });
            let Err(OnceError::Factory(run)) = answer else {
                panic!("every run fails");
            };
            assert!(last.replace(*run) < Some(*run));
        }
    });
}
