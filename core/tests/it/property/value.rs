//! Reading, writing, awaiting and freezing a property, under threads and futures.

use crate::support::*;
use futures_executor::block_on;
use gate_core::{Error, ErrorKind, Property, Wait};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

#[test]
fn p1_a_reader_never_sees_half_a_value() {
    let _watchdog = watchdog();
    let items = Property::new(Arc::new(vec![0; 32]));
    let number = Property::new(0);
    on_threads(8, |thread| {
        for _ in 0..2000 {
            if thread % 2 == 0 {
                let raised = |old: &Arc<Vec<u32>>| Arc::new(old.iter().map(|n| n + 1).collect());
                items.update(raised).unwrap();
                number.update(|bits| !bits).unwrap();
            } else {
                let walking = items.get();
                maybe_yield();
                assert_eq!(*walking, [walking[0]; 32]);
                assert!([0, -1].contains(&number.get()));
            }
        }
    });
    assert_eq!(*items.get(), [8000; 32]);
}

#[test]
fn p1_reads_do_not_wait_for_a_writer_and_outlive_the_property() {
    let _watchdog = watchdog();
    let property = Property::new(Arc::new("old".to_owned()));
    let mut reads = Vec::new();
    while_another_thread_holds(
        || property.write(Wait::forever()),
        || reads.extend((0..100).map(|_| property.get())),
    );
    property.set(Arc::new("new".to_owned())).unwrap();
    drop(property);
    assert!(reads.iter().all(|read| **read == "old"));
}

#[test]
fn p2_eight_threads_lose_no_write() {
    let _watchdog = watchdog();
    const EACH: i64 = 2001;
    let (count, half, flag) = (Property::new(0), Property::new(0.0), Property::new(false));
    let (updates, raised) = (Counter::default(), Counter::default());
    on_threads(8, |_| {
        for _ in 0..EACH {
            count.add(1).unwrap();
            half.add(0.5).unwrap();
            let increment = |old: &i64| {
                updates.bump();
                maybe_yield();
                old + 1
            };
            count.update(increment).unwrap();
            block_on(count.write_async()).unwrap().add(1).unwrap();
            loop {
                let seen = count.get();
                if count.compare_and_set(&seen, seen + 1).unwrap() {
                    break;
                }
            }
            if flag.update(|flag| !flag).unwrap() {
                raised.bump();
            }
        }
    });
    let rounds = 8 * EACH;
    assert_eq!(
        (count.get(), count.version() as i64),
        (4 * rounds, 4 * rounds)
    );
    assert_eq!((half.get(), flag.get()), (rounds as f64 / 2.0, false));
    assert_eq!(
        (updates.get() as i64, raised.get() as i64),
        (rounds, rounds / 2)
    );
}

#[test]
fn p2_a_write_that_fails_changes_nothing_and_frees_the_next_writer() {
    let (integer, double) = (Property::new(i64::MAX), Property::new(f64::MAX));
    assert_eq!(failure(integer.add(1)), ErrorKind::LimitExceeded);
    assert_eq!(failure(double.add(f64::MAX)), ErrorKind::LimitExceeded);
    let refusal = Error::new(ErrorKind::InvalidArgument, "no");
    assert_eq!(integer.try_update(|_| Err(refusal.clone())), Err(refusal));
    let panics = || integer.update(|_| panic!("the update broke"));
    catch_unwind(AssertUnwindSafe(panics)).unwrap_err();
    assert_eq!((integer.version(), double.version()), (0, 0));
    assert_eq!(integer.swap(0), Ok(i64::MAX));
    assert_eq!(double.swap(0.0), Ok(f64::MAX));
}

#[test]
fn p2_equal_values_match_whatever_their_bits_or_address() {
    let double = Property::new(0.0);
    assert_eq!(double.compare_and_set(&-0.0, f64::NAN), Ok(true));
    let boxed = Property::new(Arc::new(1));
    assert_eq!(boxed.compare_and_set(&Arc::new(1), Arc::new(2)), Ok(true));
}

#[test]
fn p2_the_very_value_that_is_stored_matches_though_it_is_nan() {
    let double = Property::new(f64::NAN);
    assert_eq!(double.compare_and_set(&-f64::NAN, 1.0), Ok(false));
    assert_eq!(double.compare_and_set(&double.get(), 1.0), Ok(true));
    let boxed = Property::new(Arc::new(f64::NAN));
    let other = Arc::new(f64::NAN);
    assert_eq!(boxed.compare_and_set(&other, Arc::new(1.0)), Ok(false));
    let stored = gate_core::Ref::into_arc(boxed.get());
    assert_eq!(boxed.compare_and_set(&stored, Arc::new(1.0)), Ok(true));
}

#[test]
fn p2_inside_an_update_every_write_and_the_wait_for_one_is_a_deadlock() {
    let _watchdog = watchdog();
    let property = Property::new(1);
    let meddle = |old: &i64| {
        let kinds = [
            failure(property.set(0)),
            failure(property.add(1)),
            failure(property.compare_and_set(&7, 0)),
            failure(property.update(|_| 0)),
            failure(property.freeze()),
            failure(property.write(Duration::ZERO)),
            failure(block_on(property.write_async())),
            failure(property.wait_changed_with(0, Duration::from_secs(1))),
        ];
        assert_eq!(kinds, [ErrorKind::Deadlock; 8]);
        old + property.get()
    };
    assert_eq!(property.update(meddle), Ok(2));

    let write = block_on(property.write_async()).unwrap();
    let id = write.id();
    assert_eq!(failure(property.check_reentry(id)), ErrorKind::Deadlock);
    drop(write);
    property.check_reentry(id).unwrap();
}

#[test]
fn p3_one_write_wakes_every_thread_and_task() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    let tasks = [(); 3].map(|()| Task::waiting(property.wait_changed_async(0)));
    thread::scope(|threads| {
        let waiters = [(); 3].map(|()| spawn_parked(threads, |w| property.wait_changed_with(0, w)));
        property.set(0).unwrap();
        assert_eq!(waiters.map(|it| it.join().unwrap().unwrap()), [1; 3]);
    });
    assert_eq!(tasks.map(|task| task.finish().unwrap()), [1; 3]);
}

#[test]
fn p3_a_thread_and_a_task_taking_turns_miss_no_change() {
    let _watchdog = watchdog();
    let turn = Property::new(0);
    on_threads(2, |me| {
        for mine in (me as u64..4000).step_by(2) {
            let mut version = turn.version();
            while version != mine {
                version = match me {
                    0 => turn.wait_changed(version).unwrap(),
                    _ => block_on(turn.wait_changed_async(version)).unwrap(),
                };
            }
            assert_eq!(turn.swap(mine as i64 + 1), Ok(mine as i64));
        }
    });
}

#[test]
fn p5_freezing_fails_the_writers_and_watchers_that_wait() {
    let _watchdog = watchdog();
    let property = Property::new(1);
    let write = block_on(property.write_async()).unwrap();
    let writing = Task::waiting(property.write_async());
    let watching = Task::waiting(property.wait_changed_async(0));
    thread::scope(|threads| {
        let writer = spawn_parked(threads, |wait| failure(property.write(wait)));
        let watcher = spawn_parked(threads, |wait| failure(property.wait_changed_with(0, wait)));
        write.freeze();
        let kinds = [
            writer.join().unwrap(),
            watcher.join().unwrap(),
            failure(writing.finish()),
            failure(watching.finish()),
        ];
        assert_eq!(kinds, [ErrorKind::Frozen; 4]);
    });
    assert_eq!(failure(property.compare_and_set(&0, 2)), ErrorKind::Frozen);
    assert_eq!(property.wait_changed(5), Ok(0));
}

#[test]
fn p5_a_waker_told_of_the_freeze_finds_it_complete() {
    let property = Property::new(1);
    let write = block_on(property.write_async()).unwrap();
    let same = property.clone();
    let kinds = run_inline(async move {
        let writing = failure(same.write_async().await);
        [writing, failure(same.wait_changed_with(0, Duration::ZERO))]
    });
    write.freeze();
    assert_eq!(kinds.try_recv(), Ok([ErrorKind::Frozen; 2]));
}

#[test]
fn p5_no_write_lands_after_freeze_returns() {
    let _watchdog = watchdog();
    for _ in 0..100 {
        let (property, accepted) = (Property::new(0), Counter::default());
        on_threads(3, |thread| {
            if thread == 0 {
                property.wait_changed(0).unwrap();
                property.freeze().unwrap();
                let frozen = property.version();
                thread::yield_now();
                assert_eq!(failure(property.wait_changed(frozen)), ErrorKind::Frozen);
            }
            let increment = |old: &i64| {
                thread::yield_now();
                old + 1
            };
            while property.update(increment).is_ok() {
                accepted.bump();
            }
        });
        assert_eq!(property.get(), accepted.get() as i64);
    }
}

#[test]
fn x1_the_destructor_of_a_replaced_or_refused_value_may_write() {
    let _watchdog = watchdog();
    let (property, writes) = (Property::<Arc<OnDrop>>::default(), Counter::default());
    let reentrant_value = || {
        let (property, writes) = (property.clone(), writes.clone());
        Arc::new(OnDrop::new(move || {
            property.set(Arc::default()).unwrap();
            writes.bump();
        }))
    };
    let replace_if = |equal| {
        let compare = |_: &_| Ok::<_, Error>(equal);
        property.compare_and_set_by(Wait::forever(), compare, reentrant_value())
    };
    let replacements: [&dyn Fn(); 4] = [
        &|| property.set(Arc::default()).unwrap(),
        &|| drop(property.update(|_| Arc::default())),
        &|| {
            drop(
                property
                    .write(Duration::ZERO)
                    .unwrap()
                    .commit(Arc::default()),
            )
        },
        &|| assert_eq!(replace_if(true), Ok(true)),
    ];
    for replace in replacements {
        property.set(reentrant_value()).unwrap();
        replace();
    }
    assert_eq!(replace_if(false), Ok(false));
    assert_eq!(writes.get(), 6);
}

#[test]
fn x1_a_comparison_may_write_and_is_then_made_again() {
    let (property, mut compared) = (Property::new(Arc::new(1)), Vec::new());
    let is_one = |seen: &Arc<i32>| {
        compared.push(**seen);
        if compared.len() == 1 {
            property.set(Arc::new(2))?;
        }
        Ok::<_, Error>(**seen == 1)
    };
    let replaced = property.compare_and_set_by(Wait::forever(), is_one, Arc::new(3));
    assert_eq!((replaced, *property.get()), (Ok(false), 2));
    assert_eq!(compared, [1, 2]);
}

#[test]
fn x1_the_waker_of_a_change_may_write() {
    let property = Property::new(0);
    let same = property.clone();
    let sum = run_inline(async move { same.wait_changed_async(0).await.and_then(|_| same.add(1)) });
    property.set(1).unwrap();
    assert_eq!(sum.try_recv(), Ok(Ok(2)));
}

#[test]
fn x3_waits_that_give_up_leave_no_trace() {
    own_process!();
    let property = Property::named("status", 0).unwrap();
    while_another_thread_holds(
        || property.write(Wait::forever()),
        || {
            give_up_in_every_way("status", |wait| property.write(wait).map(drop));
            give_up_in_every_way("status", |wait| property.freeze_with(wait));
            give_up_in_every_way("status", |w| property.wait_changed_with(0, w).map(drop));
            give_up_in_every_way("status", |wait| {
                property.compare_and_set_by(wait, |_| Ok(true), 9).map(drop)
            });
            drop(Task::waiting(property.write_async()));
            drop(Task::waiting(property.wait_changed_async(0)));
        },
    );
    assert_eq!(property.write(Duration::ZERO).unwrap().commit(1), 0);
    // A waiter left in either queue would make the child find the property in use.
    in_forked_child(|| {
        let unchanged = property.wait_changed_with(1, Duration::ZERO);
        assert_eq!(failure(unchanged), ErrorKind::Timeout);
    });
}

#[test]
fn x3_a_write_granted_to_a_cancelled_task_passes_on() {
    let property = Property::new(0);
    let first = block_on(property.write_async()).unwrap();
    let [second, third] = [(); 2].map(|()| Task::waiting(property.write_async()));
    first.commit(1);
    drop(second);
    assert_eq!(third.finish().unwrap().add(1), Ok(2));
}

#[test]
fn x6_after_a_fork_a_property_that_another_thread_was_writing_is_only_readable() {
    own_process!();
    let [busy, idle, mine] = [1, 2, 3].map(Property::new);
    let my_write = mine.write(Wait::forever()).unwrap();
    while_another_thread_holds(
        || busy.write(Wait::forever()),
        || {
            in_forked_child(|| {
                let change = busy.wait_changed_with(0, Duration::from_secs(1));
                assert_eq!(failure(change), ErrorKind::Forked);
                assert_eq!((failure(busy.add(1)), busy.get()), (ErrorKind::Forked, 1));
                assert_eq!(idle.add(1), Ok(3));
                my_write.commit(4);
                assert_eq!(mine.add(1), Ok(5));
            });
        },
    );
    assert_eq!(busy.add(1), Ok(2));
}

#[test]
fn churn_drops_each_value_once_and_none_while_it_is_read() {
    let _watchdog = watchdog();
    let drop_counts = DropCounts::default();
    let make = || Arc::new(drop_counts.make());
    let property = Property::new(make());
    let check = |value: &Tracked| {
        maybe_yield();
        value.assert_alive();
    };
    on_threads(8, |_| {
        for _ in 0..3000 {
            let _subscription = fastrand::bool().then(|| property.subscribe(move |it| check(it)));
            match fastrand::u8(..5) {
                0 => check(&property.swap(make()).unwrap()),
                1 => check(&property.update(|_| make()).unwrap()),
                2 => {
                    let compare = |seen: &Arc<Tracked>| {
                        check(seen);
                        Ok::<_, Error>(fastrand::bool())
                    };
                    let replaced = property.compare_and_set_by(Wait::forever(), compare, make());
                    replaced.unwrap();
                }
                _ => check(&property.get()),
            }
        }
    });
    drop(property);
    drop_counts.assert_each_dropped_once();
}
