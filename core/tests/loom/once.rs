//! loom models of Once and OnceMap.

use crate::support::*;
use gate_core::{Begin, Once, OnceMap, OnceOptions};
use loom::future::block_on;
use std::time::Duration;

#[test]
fn o1_racing_first_calls() {
    for as_task in [false, true] {
        model(3, move || {
            let shared = (Once::<usize>::new(), Plain::default());
            let other = spawn_with(&shared, move |(once, runs)| match as_task {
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
            let other = spawn_with(&shared, call);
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
            let waiter = spawn_with(&once, move |once| match as_task {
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
        let fresh = spawn_with(&shared, |(once, runs)| {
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
        let failing = spawn_with(&shared, |(map, runs)| {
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
        let resetting = spawn_with(&map, |map| map.reset(&1));
        let stored = map.once(&1).set(2);
        resetting.join().unwrap();
        assert_eq!(map.len(), usize::from(stored));
        assert_eq!(map.once(&1).peek().map(|it| *it), stored.then_some(2));
    });
}
