//! loom models of KeyedLock.

use crate::support::*;
use gate_core::{Access, KeyedLock};
use std::task::{Context, Waker};

#[test]
fn k2_a_keys_removal_against_its_next_use() {
    for access in [Access::Read, Access::Write] {
        model(3, move || {
            let shared = (KeyedLock::new(), Plain::default());
            let other = spawn_with(&shared, move |(locks, data)| {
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
        let cancelling = spawn_with(&locks, |locks| {
            let request = std::pin::pin!(locks.acquire_async(1, Access::Write));
            drop(request.poll(&mut Context::from_waker(Waker::noop())));
        });
        drop(holder);
        assert!(locks.try_write(2).unwrap().is_some());
        cancelling.join().unwrap();
        assert!(locks.is_empty());
    });
}

#[test]
fn k3_two_sets_in_opposite_orders() {
    model(2, || {
        let shared = (KeyedLock::new(), Plain::default());
        let other = spawn_with(&shared, |(locks, data)| {
            let _both = locks.acquire_all([1, 2], Access::Write).unwrap();
            data.push(1);
        });
        let (locks, data) = shared;
        let both = locks.acquire_all([2, 1], Access::Write).unwrap();
        data.push(2);
        drop(both);
        other.join().unwrap();
        assert!(locks.is_empty());
    });
}
