//! A property's subscribers, under threads.

use crate::support::*;
use gate_core::{Property, Subscription};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Mutex, OnceLock};
use std::thread;

/// The values that one subscriber was given.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<i64>>>);

impl Log {
    fn of(property: &Property<i64>) -> Self {
        Self::after(property, |_| ())
    }

    /// Notes each value once `first` has dealt with it.
    fn after(property: &Property<i64>, first: impl Fn(i64) + Send + Sync + 'static) -> Self {
        let log = Self::default();
        let values = log.0.clone();
        let note = move |&value: &i64| {
            first(value);
            values.lock().unwrap().push(value);
        };
        property.subscribe(note).detach();
        log
    }

    fn values(&self) -> Vec<i64> {
        self.0.lock().unwrap().clone()
    }
}

/// Runs `during` while another thread is delivering the value 1 to a subscriber.
fn while_delivering(property: &Property<i64>, during: impl FnOnce(&Subscription)) -> Counter {
    let (steps, calls) = (Arc::new(Barrier::new(2)), Counter::default());
    let (paused, counted) = (steps.clone(), calls.clone());
    let subscription = property.subscribe(move |&value| {
        if value == 1 {
            paused.wait();
            paused.wait();
        }
        counted.bump();
    });
    thread::scope(|threads| {
        threads.spawn(|| property.set(1).unwrap());
        steps.wait();
        let _resume = OnDrop::new(move || {
            steps.wait();
        });
        during(&subscription);
    });
    calls
}

#[test]
fn p4_racing_writes_reach_every_subscriber_in_order_one_call_at_a_time() {
    let _watchdog = watchdog();
    let (property, calling) = (Property::new(0), Arc::new(Exclusive::default()));
    let logs = [(); 3].map(|()| {
        let calling = calling.clone();
        Log::after(&property, move |_| calling.visit(maybe_yield))
    });
    on_threads(8, |_| {
        for _ in 0..1000 {
            property.add(1).unwrap();
        }
    });
    assert!(logs.iter().all(|log| log.values().into_iter().eq(1..=8000)));
}

#[test]
fn p4_one_who_subscribes_amid_writes_gets_all_the_later_ones_and_no_earlier() {
    let _watchdog = watchdog();
    const LAST: i64 = 2000;
    let (property, joined) = (Property::new(0), Mutex::new(Vec::new()));
    on_threads(2, |_| {
        for round in 0..LAST / 2 {
            property.add(1).unwrap();
            maybe_yield();
            if round % 20 == 0 {
                let before = property.version() as i64;
                let log = Log::of(&property);
                joined.lock().unwrap().push((before, property.get(), log));
            }
        }
    });
    for (before, after, log) in joined.into_inner().unwrap() {
        let values = log.values();
        let missed = LAST - values.len() as i64;
        assert!((before..=after).contains(&missed));
        assert!(values.into_iter().eq(missed + 1..=LAST));
    }
}

#[test]
fn p4_a_subscriber_that_writes_is_not_nested_and_everyone_ends_on_the_latest() {
    const LAST: i64 = 50_000;
    let property = Property::new(0);
    let same = property.clone();
    let writer = Log::after(&property, move |value| {
        if value < LAST {
            same.add(1).unwrap();
        }
    });
    let watcher = Log::of(&property);
    property.set(1).unwrap();
    assert!(writer.values().into_iter().eq(1..=LAST));
    assert_eq!(watcher.values(), writer.values());
}

#[test]
fn p4_a_slow_subscriber_holds_up_no_writer_and_a_newcomer_skips_the_backlog() {
    let _watchdog = watchdog();
    let (property, mut newcomer) = (Property::new(0), None);
    let calls = while_delivering(&property, |_| {
        property.set(2).unwrap();
        newcomer = Some(Log::of(&property));
        property.set(3).unwrap();
    });
    assert_eq!((calls.get(), newcomer.unwrap().values()), (3, vec![3]));
}

#[test]
fn p4_cancelling_does_not_wait_for_the_call_under_way_and_stops_the_rest() {
    let _watchdog = watchdog();
    let property = Property::new(0);
    let calls = while_delivering(&property, |subscription| {
        subscription.cancel();
        property.set(2).unwrap();
    });
    assert_eq!(calls.get(), 1);
}

#[test]
fn p4_a_subscriber_may_cancel_itself_and_the_next() {
    let (property, calls) = (Property::new(0), Counter::default());
    let both = Arc::new(OnceLock::<[Subscription; 2]>::new());
    let subscriptions = [(); 2].map(|()| {
        let (both, calls) = (both.clone(), calls.clone());
        property.subscribe(move |_| {
            both.get().unwrap().iter().for_each(Subscription::cancel);
            calls.bump();
        })
    });
    both.set(subscriptions).unwrap();
    let bystander = Log::of(&property);
    property.set(1).and_then(|()| property.set(2)).unwrap();
    assert_eq!((calls.get(), bystander.values()), (1, vec![1, 2]));
    assert_eq!(Arc::strong_count(&both), 1);
}

#[test]
fn p4_a_panicking_subscriber_stops_neither_the_others_nor_later_writes() {
    let property = Property::new(0);
    let fragile = Log::after(&property, |value| assert_ne!(value, 1));
    let sturdy = Log::of(&property);
    catch_unwind(AssertUnwindSafe(|| property.set(1))).unwrap_err();
    assert_eq!(property.swap(2), Ok(1));
    assert_eq!((fragile.values(), sturdy.values()), (vec![2], vec![1, 2]));
}

#[test]
fn x1_a_callbacks_destructor_may_subscribe_and_write() {
    let property = Property::new(0);
    let same = property.clone();
    let context = OnDrop::new(move || {
        let log = Log::of(&same);
        same.set(1).unwrap();
        assert_eq!(log.values(), [1]);
    });
    drop(property.subscribe(move |_| {
        let _kept = &context;
    }));
    assert_eq!(property.get(), 1);
}

#[test]
fn x1_the_destructor_of_a_value_last_held_for_delivery_may_write() {
    let (property, writes) = (Property::<Arc<OnDrop>>::default(), Counter::default());
    let (same, counted) = (property.clone(), writes.clone());
    let reentrant_value = Arc::new(OnDrop::new(move || {
        same.set(Arc::default()).unwrap();
        counted.bump();
    }));
    let same = property.clone();
    let _replaces_the_first = property.subscribe(move |_| {
        if same.version() == 1 {
            same.set(Arc::default()).unwrap();
        }
    });
    property.set(reentrant_value).unwrap();
    assert_eq!((writes.get(), property.version()), (1, 3));
}

#[test]
fn x6_a_child_takes_over_the_deliveries_of_a_lost_thread() {
    own_process!();
    let property = Property::new(0);
    while_delivering(&property, |_| {
        in_forked_child(|| {
            let log = Log::of(&property);
            property.set(2).unwrap();
            assert_eq!(log.values(), [2]);
        });
    });
}

#[test]
fn x6_a_subscriber_that_forks_and_writes_is_still_not_nested() {
    own_process!();
    let (property, calls) = (Property::new(0), Counter::default());
    let (same, counted) = (property.clone(), calls.clone());
    let _subscription = property.subscribe(move |_| {
        if counted.bump() == 0 {
            in_forked_child(|| assert_eq!((same.set(2), counted.get()), (Ok(()), 1)));
        }
    });
    property.set(1).unwrap();
    assert_eq!(calls.get(), 1);
}
