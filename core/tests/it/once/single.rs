//! Once, under threads and futures.

use crate::support::*;
use futures_executor::block_on;
use gate_core::{Begin, ErrorKind, Once, OnceError, OnceOptions, Run, Wait};
use std::future::{pending, ready};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

/// A run with no owner, so that tasks on the same thread may wait for it.
#[track_caller]
fn run_of<T, E>(once: &Once<T, E>) -> Run<T, E> {
    match once.begin_detached(Duration::ZERO).unwrap() {
        Begin::Run(run) => run,
        _ => panic!("there is a result already"),
    }
}

fn caching() -> Once<u32, &'static str> {
    Once::with_options(OnceOptions::new().cache_errors(true)).unwrap()
}

#[track_caller]
fn factory_error<T, E>(answer: Result<T, OnceError<E>>) -> Arc<E> {
    match answer {
        Err(OnceError::Factory(error)) => error,
        _ => panic!("the factory should have failed"),
    }
}

#[test]
fn o1_racing_threads_and_tasks_share_one_run() {
    let _watchdog = watchdog();
    let rounds = Vec::from_iter((0..2000).map(|_| (Once::<usize>::new(), Counter::default())));
    on_threads(8, |number| {
        for (once, runs) in &rounds {
            let factory = || {
                maybe_yield();
                Ok(runs.bump())
            };
            let value = match number % 2 {
                0 => once.get_or_try_init(factory),
                _ => block_on(once.get_or_try_init_async(async { factory() })),
            };
            assert_eq!(*value.unwrap(), 0);
        }
    });
    assert!(rounds.iter().all(|(_, runs)| runs.get() == 1));
}

#[test]
fn o1_a_commit_answers_every_waiter_though_one_is_never_polled() {
    let _watchdog = watchdog();
    let once = Once::<u32>::new();
    let run = run_of(&once);
    let idle = Task::waiting(once.get_or_try_init_async(ready(Ok(0))));
    thread::scope(|threads| {
        let waiters = [(); 3].map(|()| spawn_parked(threads, |wait| once.get_with(wait)));
        run.commit(7);
        for waiter in waiters {
            assert_eq!(*waiter.join().unwrap().unwrap(), 7);
        }
    });
    once.reset();
    run_of(&once).commit(8);
    assert_eq!(*idle.finish().unwrap(), 8);
}

#[test]
fn o1_without_a_factory_an_empty_once_says_so_and_stays_usable() {
    let once = Once::<u32>::new();
    let error = once.get().map_err(Into::into);
    assert_eq!(failure(error), ErrorKind::InvalidArgument);
    assert_eq!(*run_of(&once).commit(1), 1);
}

#[test]
fn o2_each_failure_goes_to_its_own_caller_and_one_waiter_retries() {
    let _watchdog = watchdog();
    let (once, runs) = (Once::<usize, usize>::new(), Counter::default());
    let first = run_of(&once);
    let factory = || match runs.bump() {
        early @ 0..2 => Err(early),
        late => Ok(late),
    };
    let mut answers = thread::scope(|threads| {
        let waiters =
            [(); 5].map(|()| spawn_parked(threads, |w| once.get_or_try_init_with(w, factory)));
        first.fail(99);
        waiters.map(|waiter| match waiter.join().unwrap() {
            Ok(value) => Ok(*value),
            failed => Err(*factory_error(failed)),
        })
    });
    answers.sort_unstable();
    assert_eq!(answers, [Ok(2), Ok(2), Ok(2), Err(0), Err(1)]);
}

#[test]
fn o2_a_cached_error_reaches_waiters_and_later_callers_until_reset() {
    let _watchdog = watchdog();
    let once = caching();
    let run = run_of(&once);
    let task = Task::waiting(once.get_or_try_init_async(ready(Ok(1))));
    thread::scope(|threads| {
        let waiter = spawn_parked(threads, |wait| once.get_or_try_init_with(wait, || Ok(1)));
        let error = run.fail("no disk");
        let later = once.get_or_try_init(|| Ok(1));
        for answer in [waiter.join().unwrap(), task.finish(), later] {
            assert!(Arc::ptr_eq(&factory_error(answer), &error));
        }
    });
    assert!(!once.is_set() && !once.set(2));
    once.reset();
    assert_eq!(*once.get_or_try_init(|| Ok(3)).unwrap(), 3);
}

#[test]
fn o2_a_panic_is_not_cached_and_a_waiter_takes_over() {
    let (once, mut waiter) = (caching(), None);
    let panicked = catch_unwind(AssertUnwindSafe(|| {
        once.get_or_try_init(|| {
            let wait = || Task::waiting(once.get_or_try_init_async(ready(Ok(5))));
            waiter = thread::scope(|threads| threads.spawn(wait).join().ok());
            panic!("the factory broke")
        })
    }));
    assert!(panicked.is_err());
    assert_eq!(*waiter.unwrap().finish().unwrap(), 5);
}

#[test]
fn o2_a_cancelled_factory_is_gone_before_the_next_starts() {
    let (once, drops) = (caching(), Counter::default());
    let (same, counted) = (once.clone(), drops.clone());
    let cancelled = Task::waiting(once.get_or_try_init_async(async {
        let _cleanup = OnDrop::new(move || {
            let other_thread = thread::spawn(move || failure(same.begin(Duration::ZERO)));
            assert_eq!(other_thread.join().unwrap(), ErrorKind::Timeout);
            counted.bump();
        });
        pending().await
    }));
    let next = Task::waiting(once.get_or_try_init_async(ready(Ok(2))));
    drop(cancelled);
    assert_eq!((drops.get(), *next.finish().unwrap()), (1, 2));
}

#[test]
fn o3_a_factory_that_needs_its_own_value_gets_deadlock_in_every_form() {
    let _watchdog = watchdog();
    fn ask(once: &Once<u32>) -> u32 {
        let blocking = once.get_or_init(|| 0);
        let as_task = block_on(once.get_or_try_init_async(ready(Ok(0)))).map_err(Into::into);
        let detached = once.begin_detached(Wait::forever());
        let kinds = [failure(blocking), failure(as_task), failure(detached)];
        assert_eq!(kinds, [ErrorKind::Deadlock; 3]);
        1
    }
    let once = Once::new();
    assert_eq!(*once.get_or_init(|| ask(&once)).unwrap(), 1);

    once.reset();
    let made = run_inline(async move {
        let value = once.get_or_try_init_async(async { Ok(ask(&once)) }).await;
        *value.unwrap()
    });
    assert_eq!(made.try_recv(), Ok(1));
}

#[test]
fn o3_a_cancelled_factory_whose_destructor_needs_the_value_gets_deadlock() {
    let once = Once::<u32>::new();
    let same = once.clone();
    drop(Task::waiting(once.get_or_try_init_async(async {
        let _cleanup = OnDrop::new(move || {
            assert_eq!(failure(same.begin(Duration::ZERO)), ErrorKind::Deadlock);
        });
        pending().await
    })));
    assert_eq!(*run_of(&once).commit(1), 1);
}

#[test]
fn o3_a_host_can_ask_whether_its_task_is_inside_the_run() {
    let (once, other) = (Once::<u32>::new(), Once::<u32>::new());
    let run = run_of(&once);
    let id = run.id();
    assert_eq!(failure(once.check_reentry(id)), ErrorKind::Deadlock);
    other.check_reentry(id).unwrap();
    drop(run);
    once.check_reentry(id).unwrap();
}

#[test]
fn o4_set_answers_the_waiters_and_the_runner_without_waiting() {
    let _watchdog = watchdog();
    let once = Once::<u32>::new();
    let run = run_of(&once);
    thread::scope(|threads| {
        let waiter = spawn_parked(threads, |wait| once.get_with(wait));
        assert!(once.peek().is_none() && once.set(1));
        assert_eq!(*waiter.join().unwrap().unwrap(), 1);
    });
    assert_eq!(*run.commit(2), 1);
}

#[test]
fn o4_of_racing_sets_one_wins() {
    let _watchdog = watchdog();
    let rounds = Vec::from_iter((0..2000).map(|_| (Once::<usize>::new(), Counter::default())));
    on_threads(4, |number| {
        for (once, wins) in &rounds {
            let won = once.set(number);
            assert_eq!(won, *once.peek().unwrap() == number);
            won.then(|| wins.bump());
        }
    });
    assert!(rounds.iter().all(|(_, wins)| wins.get() == 1));
}

#[test]
fn o5_a_run_overtaken_by_a_reset_answers_only_its_own_caller() {
    let _watchdog = watchdog();
    let once = caching();
    let run = run_of(&once);
    thread::scope(|threads| {
        let waiter = spawn_parked(threads, |wait| once.get_or_try_init_with(wait, || Ok(2)));
        threads.spawn(|| once.reset()).join().unwrap();
        assert_eq!(*run.commit(1), 1);
        assert_eq!(*waiter.join().unwrap().unwrap(), 2);
    });

    once.reset();
    let stale = once.get_or_try_init(|| {
        once.reset();
        Err("stale")
    });
    assert_eq!(*factory_error(stale), "stale");
    assert!(once.stored().is_empty());
}

#[test]
fn o6_an_override_answers_waiters_and_the_run_beneath_it_is_kept() {
    let once = Once::<u32>::new();
    let run = run_of(&once);
    let waiter = Task::waiting(once.get_or_try_init_async(ready(Ok(0))));
    let (outer, inner) = (once.override_with(1), once.override_with(2));
    assert_eq!(*waiter.finish().unwrap(), 2);
    assert_eq!(*run.commit(3), 3);
    drop(outer);
    assert_eq!(*once.peek().unwrap(), 2);
    drop(inner);
    assert_eq!(*once.peek().unwrap(), 3);
}

#[test]
fn o6_the_end_of_an_emptied_override_answers_its_waiters() {
    let _watchdog = watchdog();
    let once = Once::<u32>::new();
    once.set(1);
    let emptied = once.override_with(2);
    once.reset();
    let run = run_of(&once);
    thread::scope(|threads| {
        let waiter = spawn_parked(threads, |wait| once.get_with(wait));
        drop(emptied);
        assert_eq!(*waiter.join().unwrap().unwrap(), 1);
    });
    assert_eq!((*run.commit(3), *once.peek().unwrap()), (3, 1));
}

#[test]
fn x1_every_destructor_may_use_the_same_once() {
    let _watchdog = watchdog();
    let (once, calls) = (Once::<OnDrop, OnDrop>::new(), Counter::default());
    let reentrant_value = || {
        let (once, calls) = (once.clone(), calls.clone());
        OnDrop::new(move || {
            once.reset();
            drop(run_of(&once));
            calls.bump();
        })
    };
    once.set(reentrant_value());
    once.reset();
    drop(once.override_with(reentrant_value()));
    run_of(&once).fail(reentrant_value());

    once.set(OnDrop::default());
    assert!(!once.set(reentrant_value()));

    let beaten = run_of(&once);
    once.set(OnDrop::default());
    beaten.commit(reentrant_value());
    assert_eq!(calls.get(), 5);
}

#[test]
fn x1_a_waker_may_reset_and_run_again() {
    let once = Once::<u32>::new();
    let run = run_of(&once);
    let same = once.clone();
    let second = run_inline(async move {
        same.begin_async().await.map(drop)?;
        same.reset();
        same.get_or_try_init_with(Duration::ZERO, || Ok(2))
    });
    run.commit(1);
    assert_eq!(*second.try_recv().unwrap().unwrap(), 2);
}

#[test]
fn x3_waits_that_give_up_leave_no_trace() {
    let _watchdog = watchdog();
    let once = Once::<u32>::with_options(OnceOptions::new().name("model")).unwrap();
    while_another_thread_holds(
        || run_of(&once),
        || {
            give_up_in_every_way("model", |wait| once.begin(wait).map(drop));
            give_up_in_every_way("model", |wait| once.begin_detached(wait).map(drop));
            drop(Task::waiting(once.begin_async()));
        },
    );
    assert_eq!(*run_of(&once).commit(1), 1);
}

#[test]
fn x3_a_run_granted_to_a_cancelled_task_passes_on() {
    let once = Once::<u32>::new();
    let first = Task::waiting(once.get_or_try_init_async(pending()));
    let second = Task::waiting(once.get_or_try_init_async(ready(Ok(2))));
    let third = Task::waiting(once.get_or_try_init_async(ready(Ok(3))));
    drop(first);
    assert!(second.is_woken() && !third.is_woken());
    drop(second);
    assert_eq!(*third.finish().unwrap(), 3);
}

#[test]
fn x6_after_a_fork_only_a_once_that_another_thread_was_running_is_lost() {
    own_process!();
    let [busy, idle, ready, mine] = [(); 4].map(|()| Once::<u32>::new());
    ready.set(1);
    let my_run = run_of(&mine);
    while_another_thread_holds(
        || run_of(&busy),
        || {
            in_forked_child(|| {
                assert_eq!(failure(busy.get_or_init(|| 0)), ErrorKind::Forked);
                assert_eq!(failure(block_on(busy.begin_async())), ErrorKind::Forked);
                assert_eq!(*ready.get_or_init(|| 0).unwrap(), 1);
                assert_eq!(*idle.get_or_init(|| 2).unwrap(), 2);
                drop(my_run);
                assert_eq!(*mine.get_or_init(|| 3).unwrap(), 3);
            });
        },
    );
    assert_eq!(*busy.get_or_init(|| 4).unwrap(), 4);
}

#[test]
fn churn_never_overlaps_factories_and_drops_each_value_and_error_once() {
    let _watchdog = watchdog();
    let drop_counts = DropCounts::default();
    for cache_errors in [false, true] {
        let once = Once::with_options(OnceOptions::new().cache_errors(cache_errors)).unwrap();
        let running = Exclusive::default();
        let factory = || {
            running.visit(maybe_yield);
            [Ok, Err][fastrand::usize(..2)](drop_counts.make())
        };
        let check = |answer: Result<gate_core::Ref<Tracked>, OnceError<Tracked>>| {
            maybe_yield();
            match answer {
                Ok(value) => value.assert_alive(),
                Err(OnceError::Factory(error)) => error.assert_alive(),
                Err(OnceError::Wait(error)) => assert_eq!(error.kind(), ErrorKind::Timeout),
            }
        };
        on_threads(8, |_| {
            for _ in 0..3000 {
                match fastrand::u8(..8) {
                    0 => check(once.get_or_try_init(factory)),
                    1 => check(once.get_or_try_init_with(Duration::from_micros(20), factory)),
                    2 => check(block_on(once.get_or_try_init_async(async { factory() }))),
                    3 => drop(poll_once(&mut Box::pin(once.begin_async()))),
                    4 => drop(once.set(drop_counts.make())),
                    5 => drop(once.override_with(drop_counts.make())),
                    _ => once.reset(),
                }
            }
        });
        once.reset();
        drop(run_of(&once));
    }
    drop_counts.assert_each_dropped_once();
}

#[test]
fn o3_a_waiter_polled_again_on_the_running_thread_is_not_taken_for_the_factory() {
    let _watchdog = watchdog();
    let once = Once::<u32>::new();
    let run = once.begin(Wait::forever()).unwrap();
    let mut waiter = Box::pin(once.begin_async());
    thread::scope(|threads| {
        threads.spawn(|| assert!(poll_once(&mut waiter).is_pending()));
    });
    once.set(1);
    once.reset();
    assert!(poll_once(&mut waiter).is_pending());
    drop(run);
    assert!(matches!(block_on(waiter), Ok(Begin::Run(_))));
}

#[test]
fn o3_a_task_that_is_woken_under_a_factory_is_no_part_of_it() {
    let _watchdog = watchdog();
    let group = |gate: gate_core::Gate, name| gate.group(name).unwrap();
    let [start, input] = [(); 2].map(|()| gate_core::Gate::new());
    let closed_off = [&start, &input].map(|gate| group(gate.clone(), "off").acquire().unwrap());
    let once = Once::<u8>::new();
    let ask = |value| {
        let (start, input) = (group(start.clone(), "on"), group(input.clone(), "on"));
        let once = once.clone();
        run_inline(async move {
            drop(start.acquire_async().await.unwrap());
            let factory = async { Ok(input.acquire_async().await.map_or(0, |_| value)) };
            once.get_or_try_init_async(factory).await.ok().map(|it| *it)
        })
    };
    // The second one's waker runs when the first one's factory starts to wait.
    let answers = [1, 2].map(ask);
    drop(closed_off);
    assert_eq!(answers.map(|it| it.try_recv()), [Ok(Some(1)); 2]);
}
