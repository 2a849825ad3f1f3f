//! What OnceMap, Property and KeyedLock allocate and give back, on the test's own thread.
#![cfg(not(gate_loom))]

mod counting;
mod support;

use counting::{allocations_in, assert_leaves_nothing};
use gate_core::Access::{Read, Write};
use gate_core::{KeyedLock, OnceMap, Property};
use std::sync::Arc;
use support::poll_once;

const MANY: u32 = 20_000;

/// Enough keys to give each shard the fixed amount that it keeps.
const FEW: u32 = 200;

/// The first use on a thread may allocate.
#[track_caller]
fn assert_allocates_nothing(work: impl Fn()) {
    work();
    assert_eq!(allocations_in(|| (0..1000).for_each(|_| work())), 0);
}

/// Queues `MANY` requests, and cancels them all.
fn crowd<F: Future>(request: impl Fn() -> F) {
    let mut requests = Vec::from_iter((0..MANY).map(|_| Box::pin(request())));
    assert!(requests.iter_mut().all(|it| poll_once(it).is_pending()));
}

#[test]
fn p2_a_numeric_add_allocates_nothing_even_with_a_subscriber() {
    let (integer, double) = (Property::new(0), Property::new(0.0));
    let add = || {
        integer.add(1).unwrap();
        double.add(1.0).unwrap();
    };
    assert_allocates_nothing(add);
    let _subscription = integer.subscribe(|_| ());
    assert_allocates_nothing(add);
}

#[test]
fn reading_a_ready_value_allocates_nothing() {
    let (map, property) = (OnceMap::<String, u32>::new(), Property::new(Arc::new(1)));
    assert_allocates_nothing(|| assert_eq!(*map.get_or_init("a", || 1).unwrap(), *property.get()));
}

#[test]
fn k2_locking_an_integer_key_again_allocates_nothing() {
    let locks = KeyedLock::new();
    assert_allocates_nothing(|| drop(locks.write(1).unwrap()));
}

#[test]
fn k2_keys_held_together_and_crowds_of_waiters_leave_nothing() {
    let locks = KeyedLock::new();
    let hold = |locks: &KeyedLock, count| {
        let take = |number| locks.acquire(format!("key {number}"), Write).unwrap();
        drop(Vec::from_iter((0..count).map(take)));
    };
    // The process keeps the records of permits for reuse.
    hold(&KeyedLock::new(), MANY);
    hold(&locks, FEW);
    assert_leaves_nothing(|| hold(&locks, MANY));
    let _kept = locks.acquire("kept", Write).unwrap();
    assert_leaves_nothing(|| crowd(|| locks.acquire_async("kept", Read)));
}

#[test]
fn o7_failed_and_reset_keys_leave_nothing() {
    let map = OnceMap::<u32, u32, ()>::new();
    let fill = || assert!((0..MANY).all(|key| map.once(&key).set(key)));
    (0..FEW).for_each(|key| map.reset(&key));
    assert_leaves_nothing(|| {
        assert!((0..MANY).all(|key| map.once(&key).get_or_try_init(|| Err(())).is_err()));
        fill();
        (0..MANY).for_each(|key| map.reset(&key));
        fill();
        map.clear();
    });
}

#[test]
fn p4_subscriptions_backlogs_and_cancelled_waits_leave_nothing() {
    let property = Property::new(0);
    assert_leaves_nothing(|| {
        crowd(|| property.wait_changed_async(0));
        drop(Vec::from_iter(
            (0..MANY).map(|_| property.subscribe(|_| ())),
        ));
        let same = property.clone();
        let _floods = property.subscribe(move |&value| {
            if value == 1 {
                (0..MANY).for_each(|_| same.set(2).unwrap());
            }
        });
        property.set(1).unwrap();
    });
}
