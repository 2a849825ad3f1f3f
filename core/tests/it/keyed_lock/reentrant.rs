//! A KeyedLock in which an owner may nest (K4).

use crate::support::*;
use gate_core::Access::{self, Read, Write};
use gate_core::ErrorKind::{Deadlock, Timeout};
use gate_core::{GateOptions, KeyedLock};
use std::sync::RwLock;
use std::thread;
use std::time::Duration;

fn new_locks(patience: Duration) -> KeyedLock {
    KeyedLock::reentrant(GateOptions::new().patience(patience)).unwrap()
}

fn can_take(locks: &KeyedLock, access: Access) -> bool {
    locks.try_acquire(1, access).unwrap().is_some()
}

#[test]
fn k4_an_owner_nests_ahead_of_a_waiting_writer() {
    let _watchdog = watchdog();
    for (outer, inner) in [(Read, Read), (Write, Read), (Write, Write)] {
        let locks = new_locks(STRICT);
        let held = locks.enter_with(1, outer, PATIENT).unwrap();
        let writer = Task::waiting(locks.acquire_async(1, Write));
        drop(locks.enter_with(1, inner, Duration::ZERO).unwrap());
        drop(locks.enter_all_with([1, 2], inner, Duration::ZERO).unwrap());
        assert!(!writer.is_woken());
        drop(held);
        drop(writer.finish().unwrap());
        assert!(locks.is_empty());
    }
}

#[test]
fn k4_a_key_stays_locked_until_its_last_scope_ends() {
    let locks = new_locks(STRICT);
    let (outer, inner) = (locks.write(1).unwrap(), locks.read(1).unwrap());
    assert!(!can_take(&locks, Read));
    // A write in a read in a write is still a write in a write.
    drop(locks.write(1).unwrap());
    drop(outer);
    assert!(!can_take(&locks, Write) && locks.len() == 1);
    drop(inner);
    assert!(locks.is_empty());

    let (all, one) = (locks.write_all([1, 2]).unwrap(), locks.write(1).unwrap());
    drop(all);
    assert!(!can_take(&locks, Read) && locks.len() == 1);
    drop(one);
    assert!(locks.is_empty());
}

#[test]
fn k4_a_write_in_a_read_is_deadlock_in_every_form_and_changes_nothing() {
    let _watchdog = watchdog();
    let locks = new_locks(PATIENT);
    let reads = (locks.read(1).unwrap(), locks.read(1).unwrap());
    assert_eq!(failure(locks.write(1)), Deadlock);
    assert_eq!(failure(locks.try_write(1)), Deadlock);
    assert_eq!(failure(locks.write_all([0, 1, 2])), Deadlock);
    assert!(can_take(&locks, Read) && locks.len() == 1);
    drop(reads);
    assert!(locks.is_empty());
}

#[test]
fn k4_only_the_owner_nests() {
    let _watchdog = watchdog();
    let locks = new_locks(PATIENT);
    let briefly = || failure(locks.enter_with(1, Read, Duration::from_millis(1)));
    let held = locks.write(1).unwrap();
    assert!(!can_take(&locks, Write));
    assert_eq!(
        thread::scope(|threads| threads.spawn(briefly).join().unwrap()),
        Timeout
    );
    drop(held);
    let _detached = locks.acquire(1, Write).unwrap();
    assert_eq!(briefly(), Timeout);
}

#[test]
fn k4_nesting_keeps_exclusion_under_contention() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (locks, rows) = (new_locks(patience), <[RwLock<()>; 2]>::default());
        on_threads(4, |_| {
            for _ in 0..3000 {
                let key = fastrand::u8(..2);
                let row = &rows[usize::from(key)];
                if fastrand::bool() {
                    let _outer = locks.write(key).unwrap();
                    let _using = row.try_write().unwrap();
                    drop((locks.read(key).unwrap(), locks.write_all([key]).unwrap()));
                    maybe_yield();
                } else {
                    let (outer, _inner) = (locks.read(key).unwrap(), locks.read(key).unwrap());
                    let _using = row.try_read().unwrap();
                    drop(outer);
                    maybe_yield();
                }
            }
        });
        assert!(locks.is_empty());
    }
}
