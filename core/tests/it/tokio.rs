//! The tools under tokio.

use crate::support::*;
use gate_core::ErrorKind::{Deadlock, Frozen, LimitExceeded};
use gate_core::{Access, Error, GateOptions, KeyedLock, Once, Property, Wait};
use std::time::Duration;
use tokio::runtime::Builder;
use tokio::task::yield_now;
use tokio::time::{sleep, timeout};

#[test]
fn g4_a_writer_gets_in_though_the_timed_writers_before_it_keep_giving_up() {
    on_one_worker(async {
        let (gate, [reads, writes]) = gate_of(GateOptions::DEFAULT_PATIENCE, [ANY, 1]);
        let stalled = reads.acquire_async().await.unwrap();
        let write = |limit| tokio::spawn(timeout(limit, writes.acquire_async()));
        let impatient = write(Duration::from_millis(20));
        let patient = write(PATIENT);
        while counts(&gate).1 < if impatient.is_finished() { 1 } else { 2 } {
            yield_now().await;
        }
        sleep(2 * GateOptions::DEFAULT_PATIENCE).await;
        // Both writers are out of patience, so this reader stays behind them whatever the first does.
        let late_read = tokio::spawn(reads.acquire_async());
        assert!(impatient.await.unwrap().is_err());
        yield_now().await;
        assert_eq!(counts(&gate), (1, 2));

        drop(stalled);
        drop(patient.await.unwrap().unwrap().unwrap());
        assert!(late_read.await.unwrap().is_ok());
    });
}

#[test]
fn p2_a_task_commits_and_then_adds_while_another_waits_on_its_worker() {
    on_one_worker(async {
        let count = Property::new(0);
        let write = count.write_async().await.unwrap();
        let same = count.clone();
        let other = tokio::spawn(async move { same.add_async(10).await });
        yield_now().await;
        write.commit(1);
        assert_eq!(count.add_async(100).await, Ok(111));
        assert_eq!(other.await.unwrap(), Ok(11));
    });
}

#[test]
fn p2_async_writes_from_several_workers_lose_nothing() {
    let _watchdog = watchdog();
    let runtime = Builder::new_multi_thread()
        .worker_threads(3)
        .build()
        .unwrap();
    let count = Property::new(0);
    let work = |count: Property<i64>| async move {
        for _ in 0..100 {
            count.add_async(1).await?;
            let increment = |old| async move {
                yield_now().await;
                old + 1
            };
            count.update_async(increment).await?;
            let mut seen = count.get();
            while !count.compare_and_set_async(&seen, seen + 1).await? {
                seen = count.get();
            }
        }
        Ok::<_, Error>(())
    };
    let tasks: Vec<_> = (0..8).map(|_| runtime.spawn(work(count.clone()))).collect();
    for task in tasks {
        runtime.block_on(task).unwrap().unwrap();
    }
    assert_eq!((count.get(), count.version()), (2400, 2400));
}

#[test]
fn p2_an_async_update_that_fails_is_cancelled_or_needs_itself_changes_nothing() {
    on_one_worker(async {
        let count = Property::new(1);
        let meddle = async |_| {
            yield_now().await;
            assert_eq!(failure(count.set(5)), Deadlock);
            assert_eq!(failure(count.freeze_async().await), Deadlock);
            count.add_async(1).await
        };
        assert_eq!(failure(count.try_update_async(meddle).await), Deadlock);
        let endless = count.update_async(|_| std::future::pending());
        assert!(timeout(Duration::from_millis(1), endless).await.is_err());
        assert_eq!(failure(count.add_async(i64::MAX).await), LimitExceeded);
        assert_eq!((count.swap_async(2).await, count.version()), (Ok(1), 1));

        count.freeze_async().await.unwrap();
        count.freeze_async().await.unwrap();
        assert_eq!(failure(count.set_async(3).await), Frozen);
    });
}

#[test]
fn o3_a_heartbeat_that_a_factory_spawns_gets_the_value() {
    on_one_worker(async {
        let (once, mut heartbeat) = (Once::<u8>::new(), None);
        let factory = async {
            let once = once.clone();
            heartbeat = Some(tokio::spawn(async move {
                *once.get_or_try_init_async(async { Ok(2) }).await.unwrap()
            }));
            yield_now().await;
            Ok(1)
        };
        assert_eq!(*once.get_or_try_init_async(factory).await.unwrap(), 1);
        assert_eq!(heartbeat.unwrap().await.unwrap(), 1);
    });
}

#[test]
fn g7_tasks_that_share_a_worker_are_pointed_from_enter_owned_to_the_async_form() {
    on_one_worker(async {
        let (_gate, [a]) = gate_of(STRICT, [2]);
        let _first = a.enter_owned(Wait::forever()).unwrap();
        let second = tokio::spawn(async move {
            let refusal = a.enter_owned(Wait::forever()).unwrap_err().to_string();
            let (first_advice, _) = refusal.split_once("reentrant").unwrap();
            assert!(first_advice.contains("await") && first_advice.contains("async form"));
            a.acquire_async().await
        });
        assert!(second.await.unwrap().is_ok());
    });
}

#[test]
fn k1_a_keys_future_outlives_the_locks_and_the_key() {
    on_one_worker(async {
        let locks = KeyedLock::new();
        let writing = locks.acquire("row 1", Access::Write).unwrap();
        let reading = {
            let (locks, key) = (locks.clone(), format!("row {}", 1));
            tokio::spawn(locks.acquire_async(&key, Access::Read))
        };
        yield_now().await;
        assert!(!reading.is_finished());
        drop(writing);
        drop(reading.await.unwrap().unwrap());
        assert!(locks.is_empty());
    });
}
