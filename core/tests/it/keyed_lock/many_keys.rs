//! Locking several keys at once (K3).

use crate::support::*;
use futures_executor::block_on;
use gate_core::Access::{Read, Write};
use gate_core::ErrorKind::{InvalidHandle, LimitExceeded, Timeout};
use gate_core::limits::MAX_NAME_BYTES;
use gate_core::{GateOptions, Key, KeyedLock, Wait};
use std::sync::{Arc, Mutex, RwLock};
use std::thread;
use std::time::{Duration, Instant};

fn new_locks(patience: Duration) -> KeyedLock {
    KeyedLock::with_options(GateOptions::new().name("accounts").patience(patience)).unwrap()
}

/// Up to four of six keys, integers and strings, in any order and with repeats.
fn random_keys() -> (Vec<Key<'static>>, Vec<usize>) {
    let mut numbers: Vec<_> = (0..fastrand::u8(1..5))
        .map(|_| fastrand::usize(..6))
        .collect();
    let key = |&number: &usize| match number {
        0..3 => Key::from(number as i64 - 1),
        _ => Key::from((number as i64 - 4).to_string()),
    };
    let keys = numbers.iter().map(key).collect();
    numbers.sort_unstable();
    numbers.dedup();
    (keys, numbers)
}

/// Panics if somebody else is using one of these rows in a way that `is_write` excludes.
fn visit(rows: &[RwLock<()>], numbers: &[usize], is_write: bool) {
    let take = |&number: &usize| match is_write {
        true => (Some(rows[number].try_write().unwrap()), None),
        false => (None, Some(rows[number].try_read().unwrap())),
    };
    let _using: Vec<_> = numbers.iter().map(take).collect();
    maybe_yield();
}

#[test]
fn k3_threads_that_list_keys_in_any_order_exclude_each_other_and_never_deadlock() {
    own_process!();
    detect_deadlocks_at_once();
    for patience in EVERY_PATIENCE {
        let (locks, rows) = (new_locks(patience), <[RwLock<()>; 6]>::default());
        on_threads(5, |_| {
            for _ in 0..1500 {
                let ((keys, numbers), access) =
                    (random_keys(), [Read, Write][fastrand::usize(..2)]);
                let permit = match fastrand::u8(..5) {
                    0 => Some(locks.enter_all_with(keys, access, Wait::forever()).unwrap()),
                    1 => Some(locks.acquire_all(keys, access).unwrap()),
                    2 => Some(block_on(locks.acquire_all_async(keys, access)).unwrap()),
                    3 => locks
                        .acquire_all_with(keys, access, Duration::from_micros(20))
                        .ok(),
                    _ => locks.try_acquire_all(keys, access).unwrap(),
                };
                if permit.is_some() {
                    visit(&rows, &numbers, access == Write);
                }
            }
        });
        assert!(locks.is_empty());
    }
}

#[test]
fn k3_tasks_that_give_up_part_way_leave_nothing_locked() {
    let (locks, rows) = (KeyedLock::new(), Arc::<[RwLock<()>; 6]>::default());
    on_tasks(12, |number| {
        let (locks, rows) = (locks.clone(), rows.clone());
        async move {
            for _ in 0..300 {
                let (keys, numbers) = random_keys();
                let limit = [Duration::ZERO, PATIENT][number % 2];
                let request = tokio::time::timeout(limit, locks.acquire_all_async(keys, Write));
                if let Ok(permit) = request.await {
                    let _all = permit.unwrap();
                    tokio::task::yield_now().await;
                    visit(&*rows, &numbers, true);
                }
            }
        }
    });
    assert!(locks.is_empty());
}

#[test]
fn k3_a_call_that_fails_in_any_way_has_taken_no_key() {
    let _watchdog = watchdog();
    let locks = new_locks(STRICT);
    for busy in 1..=3 {
        let held = locks.acquire(busy, Write).unwrap();
        give_up_in_every_way("accounts", |wait| {
            let failed = locks.enter_all_with([3, 1, 2], Write, wait).map(drop);
            assert_eq!(locks.len(), 1);
            failed
        });
        assert!(locks.try_acquire_all([3, 1, 2], Read).unwrap().is_none());
        drop(Task::waiting(locks.acquire_all_async([3, 1, 2], Write)));
        assert_eq!(locks.len(), 1);

        let granted = Task::waiting(locks.acquire_all_async([3, 1, 2], Write));
        drop((held, granted));
        assert!(locks.is_empty());
    }
}

#[test]
fn k3_one_timeout_covers_all_the_keys() {
    let _watchdog = watchdog();
    let (locks, timeout) = (new_locks(STRICT), Duration::from_millis(200));
    let held = Mutex::new(Vec::from_iter(
        (0..20).rev().map(|key| locks.acquire(key, Write).unwrap()),
    ));
    // One key is freed after each slice of 50 ms, so no single wait is as long as the timeout.
    let blocker = Between(|| (held.lock().unwrap().pop(), false).1);
    let start = Instant::now();
    let wait = Wait::timeout(timeout).through(&blocker);
    assert_eq!(failure(locks.acquire_all_with(0..20, Write, wait)), Timeout);
    assert!(start.elapsed() >= timeout);
    assert_eq!(locks.len(), held.lock().unwrap().len());
}

#[test]
fn k3_a_bad_key_is_found_before_any_waiting() {
    let _watchdog = watchdog();
    let (locks, long) = (KeyedLock::new(), "z".repeat(MAX_NAME_BYTES + 1));
    let _busy = locks.acquire("a", Write).unwrap();
    let keys = ["a", "b", long.as_str()];
    assert_eq!(failure(locks.write_all(keys)), LimitExceeded);
    assert_eq!(failure(locks.try_acquire_all(keys, Read)), LimitExceeded);
    assert_eq!(
        failure(block_on(locks.acquire_all_async(keys, Read))),
        LimitExceeded
    );
    assert_eq!(locks.len(), 1);
}

#[test]
fn k3_the_permit_frees_every_key_once_from_any_thread() {
    let _watchdog = watchdog();
    let locks = KeyedLock::new();
    for count in [0, 1, 2, 20_000] {
        let id = locks
            .write_all((0..count).chain(0..count))
            .unwrap()
            .into_id();
        assert_eq!(locks.len(), count as usize);
        thread::spawn(move || id.release().unwrap()).join().unwrap();
        let again = locks.write_all(0..count).unwrap();
        assert_eq!(failure(id.release()), InvalidHandle);
        assert_eq!(locks.len(), count as usize);
        drop(again);
        assert!(locks.is_empty());
    }
}

#[test]
fn k3_a_waker_may_block_for_another_key_of_the_set_that_is_being_released() {
    let _watchdog = watchdog();
    for (first, second) in [(1, 2), (2, 1)] {
        let locks = KeyedLock::new();
        let (both, same) = (locks.acquire_all([1, 2], Write).unwrap(), locks.clone());
        let done = run_inline(async move {
            let _first = same.acquire_async(first, Write).await.unwrap();
            same.acquire_with(second, Write, Duration::from_secs(2))
                .map(drop)
        });
        drop(both);
        assert_eq!(done.try_recv().unwrap(), Ok(()));
    }
}
