//! O10: a run that outlives the caller who started it.

use super::{expect_result, expect_run, start};
use crate::support::*;
use gate_core::host::follow_run;
use gate_core::{ErrorKind, Once, OnceError, OnceMap, OnceOptions, Ref};
use std::future::pending;
use std::task::Poll;
use std::time::Duration;
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};

type Answer = Result<Ref<u32>, OnceError<u8>>;

/// Runs `test` on a clock that moves only when every task is asleep.
fn with_paused_clock<R>(test: impl Future<Output = R>) -> R {
    let _watchdog = watchdog();
    let mut builder = Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(test)
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[track_caller]
fn wait_error(answer: Answer) -> ErrorKind {
    match answer {
        Err(OnceError::Wait(error)) => error.kind(),
        other => panic!("the wait should fail, and gave {other:?}"),
    }
}

/// Thirty callers, 70 ms apart, allow 300 ms each for a load of 600 ms. Gives the number of loads that
/// were started, and of callers who were served.
fn impatient_callers(is_shielded: bool) -> (usize, usize) {
    let (once, loads) = (Once::<u32, u8>::new(), Counter::default());
    let served = with_paused_clock(async {
        let mut callers = Vec::new();
        for _ in 0..30 {
            let (once, loads) = (once.clone(), loads.clone());
            let load = move || {
                let loads = loads.clone();
                async move {
                    loads.bump();
                    sleep(millis(600)).await;
                    Ok(7)
                }
            };
            callers.push(tokio::spawn(timeout(millis(300), async move {
                match is_shielded {
                    true => once.get_or_try_init_shielded(tokio::spawn, load).await,
                    false => once.get_or_try_init_async(load()).await,
                }
            })));
            sleep(millis(70)).await;
        }
        let mut served = 0;
        for caller in callers {
            if let Ok(answer) = caller.await.unwrap() {
                assert_eq!(*answer.unwrap(), 7);
                served += 1;
            }
        }
        served
    });
    (loads.get(), served)
}

#[test]
fn o10_a_slow_load_with_impatient_callers_is_started_once() {
    assert_eq!(impatient_callers(false), (30, 0));
    // The five who come in the first 300 ms give up before the load ends.
    assert_eq!(impatient_callers(true), (1, 25));
}

#[test]
fn o10_the_run_is_stored_and_keeps_its_key_when_nobody_waits_any_more() {
    with_paused_clock(async {
        let map = OnceMap::<u8, u32, u8>::new();
        let load = async || {
            sleep(millis(600)).await;
            Ok(7)
        };
        let get = async {
            map.once(&1)
                .get_or_try_init_shielded(tokio::spawn, load)
                .await
        };
        assert!(timeout(millis(300), get).await.is_err());
        sleep(millis(400)).await;
        assert_eq!(*map.peek(&1).unwrap(), 7);
    });
}

#[test]
fn o10_the_first_caller_gets_its_runs_failure_and_a_waiter_runs_next() {
    let once = Once::<u32, u8>::new();
    let run = start(&once);
    let first = Task::waiting(follow_run(&once, run.id()));
    let waiter = Task::waiting(once.begin_async());
    run.fail(9);
    expect_run(waiter.finish()).commit(1);
    assert_eq!(expect_result(first.finish()), Err(9));
}

#[test]
fn o10_the_first_caller_gets_a_value_that_is_not_stored() {
    let keeps_nothing = OnceOptions::new().ttl(Duration::ZERO);
    for (options, resets) in [(keeps_nothing, false), (OnceOptions::new(), true)] {
        let once = Once::<u32, u8>::with_options(options).unwrap();
        let run = start(&once);
        // The run ends before the follower is first polled.
        let mut first = Box::pin(follow_run(&once, run.id()));
        if resets {
            once.reset();
        }
        run.commit(7);
        assert!(!once.is_set());
        assert_eq!(poll_once(&mut first).map(expect_result), Poll::Ready(Ok(7)));
    }
}

#[test]
fn o10_set_answers_the_first_caller_at_once_and_an_override_does_not() {
    let once = Once::<u32, u8>::new();
    let run = start(&once);
    let first = Task::waiting(follow_run(&once, run.id()));
    drop(once.override_with(1));
    assert!(!first.is_woken());
    once.set(2);
    assert_eq!(expect_result(first.finish()), Ok(2));
    assert_eq!(*run.commit(3), 2);
}

#[test]
fn o10_a_task_that_is_dropped_or_panics_cancels_its_first_caller() {
    with_paused_clock(async {
        let once = Once::<u32, u8>::new();
        let never_spawned = once.get_or_try_init_shielded(drop, pending);
        assert_eq!(wait_error(never_spawned.await), ErrorKind::Cancelled);
        let panicking = once.get_or_try_init_shielded(tokio::spawn, async || panic!("on purpose"));
        assert_eq!(wait_error(panicking.await), ErrorKind::Cancelled);
        let next = once.get_or_try_init_shielded(tokio::spawn, async || Ok(1));
        assert_eq!(*next.await.unwrap(), 1);
    });
}

#[test]
fn o10_the_factory_is_inside_the_run_and_the_first_caller_is_not() {
    with_paused_clock(async {
        let once = Once::<u32, u8>::new();
        let factory = || {
            assert_eq!(wait_error(once.get()), ErrorKind::Deadlock);
            let once = once.clone();
            async move {
                sleep(millis(10)).await;
                let inner = once.get_or_try_init_shielded(tokio::spawn, async || Ok(0));
                assert_eq!(wait_error(inner.await), ErrorKind::Deadlock);
                Ok(7)
            }
        };
        let get = || once.get_or_try_init_shielded(tokio::spawn, factory);
        assert!(timeout(millis(1), get()).await.is_err());
        assert_eq!(*get().await.unwrap(), 7);
    });
}

#[test]
fn o10_after_abandon_the_first_caller_starts_another_run() {
    with_paused_clock(async {
        let (once, runs) = (Once::<u32, u8>::new(), Counter::default());
        let same = once.clone();
        tokio::spawn(async move {
            sleep(millis(100)).await;
            same.abandon();
        });
        let hangs_at_first = || {
            let run = runs.bump() as u32;
            async move {
                sleep(millis(if run == 0 { 1000 } else { 10 })).await;
                Ok(run)
            }
        };
        let get = once.get_or_try_init_shielded(tokio::spawn, hangs_at_first);
        assert_eq!(*timeout(millis(200), get).await.unwrap().unwrap(), 1);
        sleep(millis(1000)).await;
        assert_eq!((*once.peek().unwrap(), runs.get()), (1, 2));
    });
}

#[test]
fn o10_following_a_run_that_was_already_abandoned_begins_again() {
    let once = Once::<u32, u8>::new();
    let old = start(&once);
    once.abandon();
    let new = start(&once);
    let first = Task::waiting(follow_run(&once, old.id()));
    old.commit(1);
    drop(new);
    drop(expect_run(first.finish()));
}

#[test]
fn o10_cancelled_callers_on_several_workers_never_cost_a_run() {
    let _watchdog = watchdog();
    let runtime = Builder::new_multi_thread()
        .worker_threads(3)
        .build()
        .unwrap();
    for _ in 0..300 {
        let (once, runs) = (Once::<u32, u8>::new(), Counter::default());
        let ask = || {
            let (once, runs) = (once.clone(), runs.clone());
            let factory = move || {
                runs.bump();
                async {
                    tokio::task::yield_now().await;
                    Ok(7)
                }
            };
            runtime.spawn(async move { once.get_or_try_init_shielded(tokio::spawn, factory).await })
        };
        for caller in [ask(), ask(), ask()] {
            maybe_yield();
            caller.abort();
        }
        assert_eq!(*runtime.block_on(ask()).unwrap().unwrap(), 7);
        assert_eq!(runs.get(), 1);
    }
}
