//! loom models of Once, OnceMap, Property and KeyedLock.
#![cfg(gate_loom)]

mod loom_support;

use gate_core::{Access, Begin, ErrorKind, KeyedLock, Once, OnceMap, OnceOptions, Property};
use loom::cell::UnsafeCell;
use loom::future::block_on;
use loom::thread::JoinHandle;
use loom_support::model;
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

fn spawn<S: Clone + 'static, R: 'static>(
    shared: &S,
    work: impl FnOnce(&S) -> R + 'static,
) -> JoinHandle<R> {
    let shared = shared.clone();
    loom_support::spawn(move || work(&shared))
}

/// Plain data, so that loom fails the model unless libgate orders every use of it.
#[derive(Clone, Default)]
struct Plain(Arc<Unguarded>);

#[derive(Default)]
struct Unguarded(UnsafeCell<Vec<i64>>);

// SAFETY: loom runs one thread at a time, and panics before an access that would race.
unsafe impl Sync for Unguarded {}

impl Plain {
    /// Gives how many there now are.
    fn push(&self, value: i64) -> usize {
        // SAFETY: as for `Sync`.
        self.0.0.with_mut(|values| unsafe { (*values).push(value) });
        self.read().len()
    }

    fn read(&self) -> Vec<i64> {
        // SAFETY: as for `Sync`.
        self.0.0.with(|values| unsafe { (*values).clone() })
    }
}

#[test]
fn o1_racing_first_calls() {
    for as_task in [false, true] {
        model(3, move || {
            let shared = (Once::<usize>::new(), Plain::default());
            let other = spawn(&shared, move |(once, runs)| match as_task {
                false => *once.get_or_init(|| runs.push(0)).unwrap(),
                true => *block_on(once.get_or_try_init_async(async { Ok(runs.push(0)) })).unwrap(),
            });
            let (once, runs) = shared;
            assert_eq!(*once.get_or_init(|| runs.push(0)).unwrap(), 1);
            assert_eq!((runs.read().len(), other.join().unwrap()), (1, 1));
        });
    }
}

#[test]
fn o2_failure_then_retry() {
    for cache_errors in [false, true] {
        model(3, move || {
            let options = OnceOptions::new().cache_errors(cache_errors);
            let shared = (Once::with_options(options).unwrap(), Plain::default());
            let call = |(once, runs): &(Once<(), ()>, Plain)| {
                let fails_first = || (runs.push(0) > 1).then_some(()).ok_or(());
                usize::from(once.get_or_try_init(fails_first).is_ok())
            };
            let other = spawn(&shared, call);
            let successes = call(&shared) + other.join().unwrap();
            assert_eq!(successes, usize::from(!cache_errors));
            assert_eq!(shared.1.read().len(), 1 + successes);
        });
    }
}

/// The run never ends, so only the dismissal can wake the waiter.
#[test]
fn o4_set_against_a_waiter() {
    for as_task in [false, true] {
        model(4, move || {
            let once = Once::<u32>::new();
            let _run = once.begin_detached(Duration::ZERO).unwrap();
            let waiter = spawn(&once, move |once| match as_task {
                false => *once.get().unwrap(),
                true => *block_on(once.get_or_try_init_async(async { Ok(0) })).unwrap(),
            });
            assert!(once.set(7));
            assert_eq!(waiter.join().unwrap(), 7);
        });
    }
}

#[test]
fn o5_reset_against_a_run() {
    model(3, || {
        let shared = (Once::<u32>::new(), Plain::default());
        let Ok(Begin::Run(run)) = shared.0.begin(Duration::ZERO) else {
            panic!("it is empty");
        };
        let fresh = spawn(&shared, |(once, runs)| {
            once.reset();
            *once.get_or_init(|| runs.push(0) as u32).unwrap()
        });
        shared.1.push(0);
        assert_eq!(*run.commit(1), 1);
        assert_eq!((fresh.join().unwrap(), *shared.0.peek().unwrap()), (2, 2));
    });
}

#[test]
fn o7_a_failed_keys_removal_against_its_next_use() {
    model(3, || {
        let shared = (OnceMap::<u32, u32, ()>::new(), Plain::default());
        let failing = spawn(&shared, |(map, runs)| {
            let fails = || {
                runs.push(0);
                Err(())
            };
            map.once(&1).get_or_try_init(fails).ok();
        });
        let (map, runs) = shared;
        let succeeds = || {
            runs.push(1);
            Ok(7)
        };
        assert_eq!(*map.once(&1).get_or_try_init(succeeds).unwrap(), 7);
        failing.join().unwrap();
        assert_eq!((map.len(), *map.once(&1).peek().unwrap()), (1, 7));
        assert_eq!(runs.read().last(), Some(&1));
    });
}

#[test]
fn o7_a_reset_keys_removal_against_its_next_use() {
    model(4, || {
        let map = OnceMap::<u32, u32>::new();
        map.once(&1).set(1);
        let resetting = spawn(&map, |map| map.reset(&1));
        let stored = map.once(&1).set(2);
        resetting.join().unwrap();
        assert_eq!(map.len(), usize::from(stored));
        assert_eq!(map.once(&1).peek().map(|it| *it), stored.then_some(2));
    });
}

#[test]
fn p2_compare_and_set_against_add() {
    model(3, || {
        let property = Property::new(0);
        let adding = spawn(&property, |property| property.add(1).unwrap());
        let replaced = property.compare_and_set(&0, 10).unwrap();
        adding.join().unwrap();
        let expected = if replaced { (11, 2) } else { (1, 1) };
        assert_eq!((property.get(), property.version()), expected);
    });
}

#[test]
fn p3_write_against_wait() {
    for as_task in [false, true] {
        model(4, move || {
            let shared = (Property::new(0), Plain::default());
            let waiter = spawn(&shared, move |(property, data)| {
                let version = match as_task {
                    false => property.wait_changed(0),
                    true => block_on(property.wait_changed_async(0)),
                };
                assert_eq!((version, property.get(), data.read()), (Ok(1), 7, vec![7]));
            });
            shared.1.push(7);
            shared.0.set(7).unwrap();
            waiter.join().unwrap();
        });
    }
}

#[test]
fn p5_a_last_write_and_freeze_against_wait() {
    model(3, || {
        let property = Property::new(0);
        let waiter = spawn(&property, |property| {
            assert_eq!(property.wait_changed(0), Ok(1));
            let never = property.wait_changed(1).unwrap_err();
            assert_eq!(never.kind(), ErrorKind::Frozen);
        });
        property.set(1).and_then(|()| property.freeze()).unwrap();
        waiter.join().unwrap();
    });
}

#[test]
fn p4_two_writers_against_a_subscriber() {
    model(3, || {
        let (property, seen) = (Property::new(0), Plain::default());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| _ = log.push(value));
        let other = spawn(&property, |property| property.add(1).unwrap());
        property.add(1).unwrap();
        other.join().unwrap();
        assert_eq!(seen.read(), [1, 2]);
    });
}

/// The usual way to follow a property is to subscribe and then read it.
#[test]
fn p4_subscribe_against_write() {
    model(4, || {
        let (property, seen) = (Property::new(0), Arc::new(Mutex::new(Vec::new())));
        let writer = spawn(&property, |property| property.set(1).unwrap());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| log.lock().unwrap().push(value));
        let read = property.get();
        writer.join().unwrap();
        let seen = seen.lock().unwrap();
        assert!(*seen == [1] || (seen.is_empty() && read == 1));
    });
}

#[test]
fn k2_a_keys_removal_against_its_next_use() {
    for access in [Access::Read, Access::Write] {
        model(3, move || {
            let shared = (KeyedLock::new(), Plain::default());
            let other = spawn(&shared, move |(locks, data)| {
                let _permit = locks.acquire(1, access).unwrap();
                data.read();
            });
            let (locks, data) = shared;
            for round in 0..2 {
                let _guard = locks.write(1).unwrap();
                data.push(round);
            }
            other.join().unwrap();
            assert!(locks.is_empty());
        });
    }
}

/// The key's gate is kept for the next key, which must find no trace of the waiter in it.
#[test]
fn k2_a_cancelled_waiter_against_its_grant_and_the_next_key() {
    model(3, || {
        let locks = KeyedLock::new();
        let holder = locks.acquire(1, Access::Write).unwrap();
        let cancelling = spawn(&locks, |locks| {
            let request = std::pin::pin!(locks.acquire_async(1, Access::Write));
            drop(request.poll(&mut Context::from_waker(Waker::noop())));
        });
        drop(holder);
        assert!(locks.try_write(2).unwrap().is_some());
        cancelling.join().unwrap();
        assert!(locks.is_empty());
    });
}

/// Under loom a delivery is full with one write besides its first, so the third must wait.
#[test]
fn p4_a_writer_held_back_against_the_end_of_the_delivery() {
    model(2, || {
        let (property, seen) = (Property::new(0), Plain::default());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| _ = log.push(value as _));
        let other = spawn(&property, |property| drop(property.add(1)));
        // Detached, since loom cannot follow this many uses of a thread's resident record.
        for _ in 0..2 {
            let write = gate_core::host::write_detached(&property, Duration::MAX);
            write.unwrap().add(1).unwrap();
        }
        other.join().unwrap();
        assert_eq!(seen.read(), [1, 2, 3]);
    });
}
