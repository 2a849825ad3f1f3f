//! Writers that outrun a property's subscribers (P4).

use crate::support::*;
use gate_core::limits::MAX_BACKLOG;
use gate_core::{Blocker, ErrorKind, Gate, Property, SubscribeOptions, Subscription, Wait};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;
use std::time::Duration;

const BOUND: i64 = MAX_BACKLOG as i64;

fn latest() -> SubscribeOptions {
    SubscribeOptions::new().latest(true)
}

/// Runs `during` while another thread is stuck delivering the value 0, and gives all that was
/// delivered. `during` is given a way to let the delivery go on.
fn while_stuck(
    property: &Property<i64>,
    options: SubscribeOptions,
    during: impl FnOnce(mpsc::Sender<()>),
) -> Vec<i64> {
    let (resume, is_resumed) = mpsc::channel();
    let (tell, told) = mpsc::channel();
    let is_resumed = Mutex::new(is_resumed);
    let _subscription = property.subscribe_with(options, move |&value| {
        tell.send(value).unwrap();
        is_resumed.lock().unwrap().recv().ok();
    });
    thread::scope(|threads| {
        threads.spawn(|| property.set(0).unwrap());
        assert_eq!(told.recv(), Ok(0));
        during(resume);
    });
    told.try_iter().collect()
}

fn fill_backlog(property: &Property<i64>) {
    (1..=BOUND).for_each(|value| property.set(value).unwrap());
}

#[test]
fn p4_past_the_bound_a_writer_waits_and_may_give_up_having_changed_nothing() {
    let _watchdog = watchdog();
    let property = Property::named("feed", 0).unwrap();
    let delivered = while_stuck(&property, SubscribeOptions::new(), |resume| {
        fill_backlog(&property);
        give_up_in_every_way("feed", |wait| property.write(wait).map(drop));
        let task = Task::waiting(property.add_async(1));
        thread::scope(|threads| {
            let blocked = spawn_parked(threads, |wait| property.write(wait)?.add(1));
            assert_eq!(property.get(), BOUND);
            drop(resume);
            assert_eq!(blocked.join().unwrap(), Ok(BOUND + 1));
        });
        wait_until(|| task.is_woken());
        assert_eq!(task.finish(), Ok(BOUND + 2));
    });
    assert!(delivered.into_iter().eq(1..=BOUND + 2));
}

/// The backlog never passes two, since each call waits for just one more write.
#[test]
fn p4_a_write_returns_though_another_thread_keeps_pace_with_its_subscriber() {
    let _watchdog = watchdog();
    for options in [SubscribeOptions::new(), latest()] {
        let (property, has_returned) = (Property::new(0), AtomicBool::new(false));
        let (ask, asked) = mpsc::channel::<mpsc::Sender<()>>();
        let subscription = property.subscribe_with(options, move |_| {
            let (done, is_done) = mpsc::channel();
            ask.send(done).unwrap();
            is_done.recv().ok();
        });
        thread::scope(|threads| {
            threads.spawn(|| {
                property.set(0).unwrap();
                has_returned.store(true, SeqCst);
                drop(subscription);
            });
            for _call in asked {
                assert!(property.version() <= 2 * BOUND as u64, "the write is kept");
                match property.write(Duration::ZERO) {
                    Ok(write) => drop(write.add(1)),
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Timeout),
                }
            }
        });
        assert!(has_returned.into_inner());
    }
}

#[test]
fn p4_fast_writers_of_large_values_keep_a_bounded_number_alive() {
    const WRITERS: usize = 3;
    let _watchdog = watchdog();
    let (alive, property) = (
        Arc::new(()),
        Property::new(Arc::new((Arc::new(()), Vec::new()))),
    );
    let calls = Arc::new(Mutex::new(0));
    let counted = calls.clone();
    let _subscription = property.subscribe(move |_| {
        thread::sleep(Duration::from_micros(50));
        *counted.lock().unwrap() += 1;
    });
    on_threads(WRITERS, |_| {
        for _ in 0..2 * MAX_BACKLOG {
            property
                .set(Arc::new((alive.clone(), vec![0_u8; 64 * 1024])))
                .unwrap();
            assert!(Arc::strong_count(&alive) <= MAX_BACKLOG + 4 * WRITERS);
        }
    });
    assert_eq!(*calls.lock().unwrap(), WRITERS * 2 * MAX_BACKLOG);
}

#[test]
fn p4_a_latest_subscriber_skips_to_the_newest_and_holds_nobody_up() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    let delivered = while_stuck(&property, latest(), |_resume| {
        (1..=10 * BOUND).for_each(|value| property.set(value).unwrap());
    });
    assert_eq!(delivered, [10 * BOUND]);
}

#[test]
fn p4_beside_a_latest_subscriber_the_others_get_every_write() {
    let _watchdog = watchdog();
    let (property, (tell, told)) = (Property::new(0), mpsc::channel());
    let _all = property.subscribe(move |&value| tell.send(value).unwrap());
    let delivered = while_stuck(&property, latest(), |_resume| fill_backlog(&property));
    assert_eq!(delivered, [BOUND]);
    assert!(told.try_iter().eq(0..=BOUND));
}

#[test]
fn p4_a_subscriber_that_writes_past_the_bound_does_not_wait_for_itself() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    let same = property.clone();
    let _subscription: Subscription = property.subscribe(move |&value| {
        if value == 0 {
            // Tries, since deadlock detection would in the end let an endless wait through.
            (1..=3 * BOUND).for_each(|value| _ = same.write(Duration::ZERO).unwrap().commit(value));
        }
    });
    property.set(0).unwrap();
    assert_eq!(property.get(), 3 * BOUND);
}

#[test]
fn p4_the_bound_gives_way_where_the_subscriber_waits_for_the_writer() {
    own_process!();
    detect_deadlocks_at_once();
    let (property, gate) = (Property::new(0), Gate::new());
    let (reads, writes) = (gate.group("reads").unwrap(), gate.group("writes").unwrap());
    let (tell, told) = mpsc::channel();
    let _subscription = property.subscribe(move |_| tell.send(reads.enter().is_ok()).unwrap());
    thread::scope(|threads| {
        let _writing = writes.enter().unwrap();
        threads.spawn(|| property.set(0).unwrap());
        wait_until(|| gate.snapshot().waiting == 1);
        (0..3).for_each(|_| fill_backlog(&property));
    });
    assert!(told.try_iter().eq(vec![true; 3 * MAX_BACKLOG + 1]));
}

#[test]
fn p4_two_properties_whose_subscribers_flood_each_other_both_finish() {
    own_process!();
    detect_deadlocks_at_once();
    let (pair, both_deliver) = ([0; 2].map(Property::new), Arc::new(Barrier::new(2)));
    let _subscriptions = [0, 1].map(|side| {
        let (other, both_deliver) = (pair[1 - side].clone(), both_deliver.clone());
        pair[side].subscribe(move |&value| {
            if value == 0 {
                both_deliver.wait();
                (0..2).for_each(|_| fill_backlog(&other));
            }
        })
    });
    on_threads(2, |side| pair[side].set(0).unwrap());
    assert!(pair.iter().all(|it| it.version() == 2 * BOUND as u64 + 1));
}

#[test]
fn x6_a_child_does_not_wait_for_its_parents_delivery() {
    own_process!();
    let property = Property::new(0);
    let (stuck, stay) = (Arc::new(Barrier::new(2)), Arc::new(Barrier::new(2)));
    let (is_stuck, may_leave) = (stuck.clone(), stay.clone());
    let calls = Counter::default();
    let counted = calls.clone();
    let _subscription = property.subscribe(move |&value| {
        counted.bump();
        if value == 0 {
            is_stuck.wait();
            may_leave.wait();
        }
    });
    thread::scope(|threads| {
        threads.spawn(|| property.set(0).unwrap());
        stuck.wait();
        let _leave = OnDrop::new(move || _ = stay.wait());
        fill_backlog(&property);
        in_forked_child(|| {
            (0..2).for_each(|_| fill_backlog(&property));
            assert_eq!(calls.get(), 3 * MAX_BACKLOG + 1);
        });
    });
}

#[test]
fn p5_a_frozen_property_refuses_writes_without_waiting_for_its_backlog() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    while_stuck(&property, SubscribeOptions::new(), |_resume| {
        fill_backlog(&property);
        let task = Task::waiting(property.set_async(1));
        property.freeze().unwrap();
        assert_eq!(failure(task.finish()), ErrorKind::Frozen);
        assert_eq!(failure(property.write(Duration::ZERO)), ErrorKind::Frozen);
        assert_eq!(failure(property.set(1)), ErrorKind::Frozen);
    });
}

#[test]
fn p2_a_write_inside_an_update_gets_deadlock_without_waiting_for_the_backlog() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    while_stuck(&property, SubscribeOptions::new(), |_resume| {
        (1..BOUND).for_each(|value| property.set(value).unwrap());
        let last_that_fits = property.write(Duration::ZERO).unwrap();
        let write_twice = |wait: Wait<'_>| {
            let _outer = property.write(wait).unwrap();
            failure(property.write(Duration::ZERO))
        };
        thread::scope(|threads| {
            let writer = spawn_parked(threads, write_twice);
            last_that_fits.commit(BOUND);
            assert_eq!(writer.join().unwrap(), ErrorKind::Deadlock);
        });
    });
}

/// A process pool that is started by a subscriber runs its workers inside that call.
#[test]
fn x6_a_child_forked_by_a_subscriber_may_wait_for_its_own_threads_delivery() {
    own_process!();
    struct Slices(Mutex<Vec<mpsc::Sender<()>>>);
    impl Blocker for Slices {
        fn interrupted(&self) -> bool {
            self.0.lock().unwrap().pop();
            false
        }
    }
    let property = Property::new(0);
    let same = property.clone();
    let _subscription = property.subscribe(move |&value| {
        if value != -1 {
            return;
        }
        in_forked_child(|| {
            while_stuck(&same, SubscribeOptions::new(), |resume| {
                while same.write(Duration::ZERO).and_then(|it| it.add(1)).is_ok() {}
                // Thirty slices outlast the second that inherited seats are given.
                let resuming = Slices(Mutex::new(vec![resume; 30]));
                let wait = Wait::from(Duration::from_secs(50)).through(&resuming);
                same.write(wait).unwrap().commit(1);
            });
        });
    });
    property.set(-1).unwrap();
}
