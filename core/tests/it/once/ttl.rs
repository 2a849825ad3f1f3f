//! O8: results that expire.

use super::{expect_result, expect_run, start};
use crate::support::*;
use gate_core::{ErrorKind, Once, OnceMap, OnceOptions};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

const INSTANT: Duration = Duration::from_nanos(1);
const SHORT: Duration = Duration::from_millis(20);

fn lasting(ttl: Duration) -> OnceOptions<'static> {
    OnceOptions::new().ttl(ttl)
}

/// Returns once everything stored before the call has outlived `ttl`, without touching any Once.
fn outlast(ttl: Duration) {
    let start = Instant::now();
    wait_until(|| start.elapsed() > ttl);
}

#[test]
fn o8_a_value_lasts_for_its_ttl_from_when_it_was_stored() {
    let _watchdog = watchdog();
    let once = Once::<u32>::with_options(lasting(SHORT)).unwrap();
    let run = start(&once);
    outlast(SHORT);
    let before_commit = Instant::now();
    run.commit(1);
    wait_until(|| !once.is_set());
    assert!(before_commit.elapsed() >= SHORT);
    assert_eq!(*once.get_or_init(|| 2).unwrap(), 2);
    outlast(SHORT);
    assert!(once.peek().is_none());
    assert!(once.set(3));
}

#[test]
fn o8_a_fresh_value_behaves_as_one_without_a_ttl() {
    let once = Once::<u32>::with_options(lasting(OnceOptions::MAX_TTL)).unwrap();
    assert_eq!(*once.get_or_init(|| 1).unwrap(), 1);
    assert_eq!(*once.get_or_init(|| 2).unwrap(), 1);
    assert!(!once.set(3));
    drop(once.override_with(4));
    assert_eq!(*once.peek().unwrap(), 1);
    once.reset();
    assert!(!once.is_set());
}

#[test]
fn o8_a_cached_error_expires() {
    let _watchdog = watchdog();
    let once = Once::<u32, u8>::with_options(lasting(SHORT).cache_errors(true)).unwrap();
    let before_failure = Instant::now();
    start(&once).fail(1);
    wait_until(|| once.get_or_try_init(|| Ok(2)).is_ok());
    assert!(before_failure.elapsed() >= SHORT);
}

#[test]
fn o8_an_override_does_not_expire_but_the_value_under_it_does() {
    let _watchdog = watchdog();
    for ttl in [Duration::ZERO, SHORT] {
        let once = Once::<u32>::with_options(lasting(ttl)).unwrap();
        once.set(1);
        let fake = once.override_with(2);
        outlast(ttl);
        assert_eq!(*once.peek().unwrap(), 2);
        assert_eq!(expect_result(once.begin(Duration::ZERO)), Ok(2));
        drop(fake);
        assert!(!once.is_set());
    }
}

#[test]
fn o8_waiters_get_their_runs_value_however_short_the_ttl() {
    let _watchdog = watchdog();
    for ttl in [Duration::ZERO, INSTANT] {
        let once = Once::<u32>::with_options(lasting(ttl)).unwrap();
        let run = start(&once);
        let task = Task::waiting(once.begin_async());
        thread::scope(|threads| {
            let blocked = spawn_parked(threads, |wait| once.begin(wait));
            assert_eq!(*run.commit(1), 1);
            assert_eq!(expect_result(blocked.join().unwrap()), Ok(1));
        });
        outlast(ttl);
        assert!(!once.is_set());
        // A later caller runs afresh, even before an earlier one has collected its value.
        assert_eq!(*start(&once).commit(2), 2);
        assert_eq!(expect_result(task.finish()), Ok(1));
    }
}

#[test]
fn o8_a_zero_ttl_keeps_nothing() {
    let drops = DropCounts::default();
    let map = OnceMap::<u8, Tracked>::with_options(lasting(Duration::ZERO)).unwrap();
    let once = map.once(&1);
    let run = start(&once);
    let waiter = Task::waiting(once.begin_async());
    drop(run.commit(drops.make()));
    drop(waiter.finish());
    assert!(once.set(drops.make()));
    drops.assert_each_dropped_once();
    drop(once);
    assert!(map.is_empty());
}

#[test]
fn o8_set_reaches_the_waiters_under_a_zero_ttl() {
    let once = Once::<u32>::with_options(lasting(Duration::ZERO)).unwrap();
    let _run = start(&once);
    let waiter = Task::waiting(once.begin_async());
    assert!(once.set(7));
    assert_eq!(expect_result(waiter.finish()), Ok(7));
}

#[test]
fn o8_a_run_from_before_a_reset_is_not_shared() {
    let once = Once::<u32>::with_options(lasting(Duration::ZERO)).unwrap();
    let run = start(&once);
    let waiter = Task::waiting(once.begin_async());
    once.reset();
    assert_eq!(*run.commit(1), 1);
    drop(expect_run(waiter.finish()));
}

#[test]
fn o8_a_huge_ttl_is_refused() {
    for ttl in [OnceOptions::MAX_TTL + INSTANT, Duration::MAX] {
        let options = lasting(ttl).name("token");
        let error = Once::<u8>::with_options(options).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.message().contains(r#"the ttl of Once "token""#));
        let map = OnceMap::<u8, u8>::with_options(options);
        assert_eq!(failure(map), ErrorKind::InvalidArgument);
    }
}

#[test]
fn o8_an_expired_value_is_dropped_before_the_next_run_and_may_use_its_once() {
    let _watchdog = watchdog();
    let (once, log) = (
        Once::<OnDrop>::with_options(lasting(INSTANT)).unwrap(),
        Log::default(),
    );
    let (same, same_log) = (once.clone(), log.clone());
    once.set(OnDrop::new(move || {
        drop(start(&same));
        same_log.push("dropped");
    }));
    outlast(INSTANT);
    let factory = || {
        log.push("made");
        OnDrop::default()
    };
    once.get_or_init(factory).unwrap();
    assert_eq!(log.take(), "dropped made");
}

#[test]
fn o8_a_map_neither_shows_nor_counts_expired_keys() {
    let _watchdog = watchdog();
    let map = OnceMap::<u32, u32>::with_options(lasting(SHORT)).unwrap();
    (0..2000).for_each(|key| assert!(map.once(&key).set(key)));
    let (in_use, _fake) = (map.once(&0), map.once(&1).override_with(7));
    outlast(SHORT);
    assert!(map.peek(&1999).is_none());
    assert_eq!(map.len(), 2);
    assert_eq!(*map.peek(&1).unwrap(), 7);
    // A key that was in use during a sweep still expires afterwards.
    assert!(in_use.set(5));
    drop(in_use);
    wait_until(|| map.len() == 1);
}

#[test]
fn o8_a_key_that_is_stored_again_does_not_expire_at_its_old_time() {
    let _watchdog = watchdog();
    let map = OnceMap::<u32, u32>::with_options(lasting(2 * SHORT)).unwrap();
    map.once(&1).set(1);
    outlast(SHORT);
    let (once, stored_again) = (map.once(&1), Instant::now());
    once.reset();
    once.set(2);
    drop(once);
    wait_until(|| map.is_empty());
    assert!(stored_again.elapsed() >= 2 * SHORT);
}

/// Stores `count` keys and has them all expire, with none swept meanwhile.
fn fill_with_expired<T: Send + Sync + 'static>(
    map: &OnceMap<u32, T>,
    ttl: Duration,
    count: u32,
    make: impl Fn() -> T,
) {
    let onces = Vec::from_iter((0..count).map(|key| map.once(&key)));
    onces.into_iter().for_each(|once| assert!(once.set(make())));
    outlast(ttl);
}

#[test]
fn o8_a_million_expired_keys_give_their_memory_back_through_lookups_of_another() {
    own_process!();
    const KEYS: u32 = 1_000_000;
    let map = OnceMap::<u32, u32>::with_options(lasting(SHORT)).unwrap();
    let look_up_another = || (0..KEYS / 256 + 16).for_each(|_| assert!(map.peek(&KEYS).is_none()));
    // Each shard keeps one empty node of each of its trees.
    fill_with_expired(&map, SHORT, 1000, || 0);
    look_up_another();
    assert_leaves_nothing(|| {
        fill_with_expired(&map, SHORT, KEYS, || 0);
        look_up_another();
    });
}

#[test]
fn o8_destructors_may_use_the_map_without_nesting_sweeps() {
    let _watchdog = watchdog();
    const KEYS: u32 = 5000;
    for by_len in [false, true] {
        let map = OnceMap::<u32, OnDrop>::with_options(lasting(SHORT)).unwrap();
        let (entered, left) = (Counter::default(), Counter::default());
        let use_map = move |map: &OnceMap<u32, OnDrop>| match by_len {
            true => assert!(map.is_empty()),
            false => assert!(map.peek(&KEYS).is_none()),
        };
        let is_filled = Arc::new(AtomicBool::new(false));
        fill_with_expired(&map, SHORT, KEYS, || {
            let (map, entered, left) = (map.clone(), entered.clone(), left.clone());
            let is_filled = is_filled.clone();
            OnDrop::new(move || {
                let depth = entered.bump() - left.get();
                assert_eq!(depth, 0, "one destructor ran inside another");
                // If the thread is held up, a value can expire before its key is let go. It is then
                // dropped during the fill, and not by a sweep.
                if is_filled.load(SeqCst) {
                    use_map(&map);
                }
                left.bump();
            })
        });
        is_filled.store(true, SeqCst);
        wait_until(|| {
            use_map(&map);
            left.get() == KEYS as usize
        });
    }
}

#[test]
fn o8_under_contention_runs_never_overlap_and_no_value_outlives_its_ttl() {
    let _watchdog = watchdog();
    for ttl in [Duration::ZERO, Duration::from_micros(50)] {
        let map = OnceMap::<usize, (usize, Tracked)>::with_options(lasting(ttl)).unwrap();
        let keys: [(Exclusive, Counter); 3] = Default::default();
        let drops = DropCounts::default();
        on_threads(4, |_| {
            for round in 0..1500 {
                let key = fastrand::usize(..keys.len());
                let (alone, runs) = &keys[key];
                let factory = || {
                    alone.visit(maybe_yield);
                    (runs.bump(), drops.make())
                };
                let value = map.get_or_init(&key, factory).unwrap();
                value.1.assert_alive();
                if round % 50 == 0 {
                    outlast(ttl);
                    assert!(map.get_or_init(&key, factory).unwrap().0 > value.0);
                }
            }
        });
        wait_until(|| map.is_empty());
        drops.assert_each_dropped_once();
    }
}
