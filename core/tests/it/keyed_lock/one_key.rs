//! KeyedLock, under threads and futures.

use crate::support::*;
use futures_executor::block_on;
use gate_core::Access::{Read, Write};
use gate_core::limits::MAX_NAME_BYTES;
use gate_core::{ErrorKind, GateOptions, Key, KeyedLock, Wait};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

fn in_exact_order() -> KeyedLock {
    KeyedLock::with_options(GateOptions::new().name("rows").patience(Duration::ZERO)).unwrap()
}

#[test]
fn k1_churning_keys_between_idle_and_held_never_overlaps_a_writer() {
    let _watchdog = watchdog();
    for (locks, keys) in [
        (KeyedLock::new(), 1),
        (KeyedLock::new(), 40),
        (in_exact_order(), 3),
    ] {
        let shadows = Vec::from_iter((0..keys).map(|_| RwLock::new(())));
        on_threads(8, |_| {
            for _ in 0..2000 {
                let (key, access) = (fastrand::usize(..keys), [Read, Write][fastrand::usize(..2)]);
                let inside = |_held: &dyn std::fmt::Debug| {
                    let _read = (access == Read).then(|| shadows[key].try_read().unwrap());
                    let _write = (access == Write).then(|| shadows[key].try_write().unwrap());
                    maybe_yield();
                };
                let briefly = Duration::from_micros(20);
                match fastrand::u8(..6) {
                    0 => inside(&locks.enter_with(key, access, Wait::forever()).unwrap()),
                    1 => inside(&locks.enter_owned(key, access, Wait::forever()).unwrap()),
                    2 => inside(&block_on(locks.acquire_async(key, access)).unwrap()),
                    3 => match locks.acquire_with(key, access, briefly) {
                        Ok(permit) => inside(&permit),
                        Err(error) => assert_eq!(error.kind(), ErrorKind::Timeout),
                    },
                    4 => locks
                        .try_acquire(key, access)
                        .unwrap()
                        .iter()
                        .for_each(|it| inside(it)),
                    _ => drop(poll_once(&mut Box::pin(locks.acquire_async(key, access)))),
                }
                maybe_yield();
            }
        });
        assert!(locks.is_empty());
    }
}

#[test]
fn k1_a_waiting_writer_holds_back_later_readers_who_then_enter_together() {
    let locks = in_exact_order();
    let reading = locks.acquire("row", Read).unwrap();
    let [writer, early, last_writer, late] =
        [Write, Read, Write, Read].map(|access| Task::waiting(locks.acquire_async("row", access)));
    drop(reading);
    assert!(!early.is_woken());
    drop(writer.finish());
    // Both writers were queued when their turn started.
    drop(last_writer.finish());
    let _together = (early.finish().unwrap(), late.finish().unwrap());
}

#[test]
fn k1_an_endless_overlap_of_readers_does_not_starve_a_writer() {
    let _watchdog = watchdog();
    let (locks, written) = (KeyedLock::new(), AtomicBool::new(false));
    let mut reading = locks.acquire(1, Read).unwrap();
    thread::scope(|threads| {
        spawn_parked(threads, |wait| {
            let _writing = locks.enter_with(1, Write, wait).unwrap();
            written.store(true, SeqCst);
        });
        wait_until(|| {
            let next = locks.try_acquire(1, Read).unwrap();
            next.map(|next| reading = next).is_none()
        });
        assert!(!written.load(SeqCst));
        drop(reading);
    });
    assert!(written.load(SeqCst));
}

#[test]
fn k1_a_scope_that_takes_its_key_again_gets_deadlock_however_many_it_holds() {
    let _watchdog = watchdog();
    let locks = KeyedLock::new();
    let guards = Vec::from_iter((0..500).map(|key| locks.read(key).unwrap()));
    for key in 0..500 {
        let owned = locks.enter_owned(key, Read, Wait::forever());
        let kinds = [
            failure(locks.write(key)),
            failure(locks.try_read(key)),
            failure(owned),
        ];
        assert_eq!(kinds, [ErrorKind::Deadlock; 3]);
    }
    drop(guards);
    assert!(locks.is_empty());
}

#[test]
fn k1_a_scope_ended_elsewhere_or_by_a_panic_frees_its_key_and_its_owner() {
    let _watchdog = watchdog();
    let locks = KeyedLock::new();
    let permit = locks.enter_owned(1, Write, Wait::forever()).unwrap();
    thread::spawn(|| drop(permit)).join().unwrap();
    let panics = || locks.write(1).map(|_guard| panic!("the body broke"));
    catch_unwind(AssertUnwindSafe(panics)).unwrap_err();
    assert!(locks.is_empty());
    assert!(locks.try_write(1).unwrap().is_some());
}

#[test]
fn k1_a_stale_permit_neither_frees_nor_bars_the_next_holder() {
    let locks = KeyedLock::new();
    let stale = locks.acquire(1, Write).unwrap().into_id();
    assert_eq!(
        failure(locks.check_reentry(1, Read, stale)),
        ErrorKind::Deadlock
    );
    locks.check_reentry(2, Read, stale).unwrap();
    stale.release().unwrap();

    let _next = locks.acquire(1, Write).unwrap();
    assert_eq!(failure(stale.release()), ErrorKind::InvalidHandle);
    locks.check_reentry(1, Read, stale).unwrap();
    assert!(locks.try_read(1).unwrap().is_none());
    assert_eq!(locks.len(), 1);
}

#[test]
fn k2_keys_are_the_same_only_if_exactly_equal() {
    let locks = KeyedLock::new();
    let longest = "k".repeat(MAX_NAME_BYTES);
    let texts = [
        "", "1", "a", "a\0", "a\0b", "A", "\u{e9}", "e\u{301}", &longest,
    ];
    let integers = [Key::from(1_u8), (-1).into(), u64::MAX.into(), 0.into()];
    let keys = Vec::from_iter(texts.map(Key::from).into_iter().chain(integers));
    let take = |key: &Key<'_>| locks.try_acquire(key.clone(), Write).unwrap();
    let _held = Vec::from_iter(keys.iter().map(|key| take(key).unwrap()));

    assert!(keys.iter().all(|key| take(&key.to_static()).is_none()));
    assert!(take(&1_i64.into()).is_none());
    assert_eq!(
        failure(locks.read(longest.clone() + "k")),
        ErrorKind::LimitExceeded
    );
    assert_eq!(locks.len(), keys.len());
}

#[test]
fn k2_100_000_keys_with_timeouts_and_cancellations_end_as_none() {
    let _watchdog = watchdog();
    let locks = KeyedLock::new();
    on_threads(4, |thread| {
        let keys = (thread..100_000).step_by(4);
        let held = Vec::from_iter(keys.clone().map(|key| locks.try_acquire(key, Write)));
        for (key, permit) in keys.zip(held) {
            let permit = permit.unwrap().expect("no other key blocks it");
            let waiter = (key % 10 < 2).then(|| Task::waiting(locks.acquire_async(key, Read)));
            if key % 500 == 0 {
                let late = locks.acquire_with(key, Read, Duration::from_micros(1));
                assert_eq!(failure(late), ErrorKind::Timeout);
            }
            // Cancelled before its grant, or after.
            match key % 2 {
                0 => drop((waiter, permit)),
                _ => drop((permit, waiter)),
            }
        }
    });
    assert!(locks.is_empty());
}

#[test]
fn k2_a_permit_outlives_its_locks() {
    let permit = KeyedLock::new().acquire("row", Write).unwrap();
    permit.into_id().release().unwrap();
}

#[test]
fn x1_a_waker_may_release_its_key_and_take_others() {
    let locks = KeyedLock::new();
    let first = locks.acquire(0, Write).unwrap();
    let chain = Vec::from_iter((0..5000).map(|_| {
        let locks = locks.clone();
        run_inline(async move {
            drop(locks.acquire_async(0, Write).await?);
            locks.write(1).map(drop)
        })
    }));
    drop(first);
    assert!(chain.iter().all(|done| done.try_recv() == Ok(Ok(()))));
    assert!(locks.is_empty());
}

#[test]
fn x3_waits_that_give_up_leave_no_key() {
    let _watchdog = watchdog();
    let locks = in_exact_order();
    while_another_thread_holds(
        || locks.write("alice"),
        || {
            give_up_in_every_way("rows", |w| locks.enter_with("alice", Read, w).map(drop));
            give_up_in_every_way("alice", |w| locks.enter_owned("alice", Write, w).map(drop));
            give_up_in_every_way("alice", |w| locks.acquire_with("alice", Read, w).map(drop));
            drop(Task::waiting(locks.acquire_async("alice", Write)));
        },
    );
    assert!(locks.is_empty());
}

#[test]
fn x3_a_cancelled_writer_lets_in_the_reader_behind_it() {
    let locks = in_exact_order();
    let _reading = locks.acquire(1, Read).unwrap();
    let [writer, reader] = [Write, Read].map(|it| Task::waiting(locks.acquire_async(1, it)));
    drop(writer);
    drop(reader.finish().unwrap());
}

#[test]
fn x3_a_key_granted_to_a_cancelled_task_passes_on() {
    let locks = KeyedLock::new();
    let first = locks.acquire(1, Write).unwrap();
    let [second, third] = [(); 2].map(|()| Task::waiting(locks.acquire_async(1, Write)));
    drop((first, second));
    let _third = third.finish().unwrap();
    assert!(locks.try_read(1).unwrap().is_none());
}

#[test]
fn x6_after_a_fork_only_the_keys_of_other_threads_are_lost() {
    own_process!();
    let locks = KeyedLock::new();
    let use_many_keys = || (0..200).for_each(|key| drop(locks.write(key).unwrap()));
    use_many_keys();
    let (mine, shared) = (locks.write("mine").unwrap(), locks.read("shared").unwrap());
    while_another_thread_holds(
        || (locks.write("theirs"), locks.read("shared")),
        || {
            in_forked_child(|| {
                drop((mine, shared));
                assert_eq!(failure(locks.write("shared")), ErrorKind::Forked);
                let theirs = block_on(locks.acquire_async("theirs", Read));
                assert_eq!(failure(theirs), ErrorKind::Forked);
                drop(locks.write("mine").unwrap());
                use_many_keys();
            });
        },
    );
    assert!(locks.is_empty());
}

#[test]
fn x6_the_lost_gate_of_a_key_is_never_given_to_another() {
    own_process!();
    let locks = KeyedLock::new();
    let theirs = thread::scope(|threads| threads.spawn(|| locks.acquire("theirs", Write)).join());
    in_forked_child(|| {
        drop(theirs);
        assert!((0..500).all(|key| locks.write(key).is_ok()));
    });
}
