//! loom models of Property.

use crate::support::*;
use gate_core::{ErrorKind, Property};
use loom::future::block_on;
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[test]
fn p2_compare_and_set_against_add() {
    model(3, || {
        let property = Property::new(0);
        let adding = spawn_with(&property, |property| property.add(1).unwrap());
        let replaced = property.compare_and_set(&0, 10).unwrap();
        adding.join().unwrap();
        let expected = if replaced { (11, 2) } else { (1, 1) };
        assert_eq!((property.get(), property.version()), expected);
    });
}

#[test]
fn p3_write_against_wait() {
    for as_task in [false, true] {
        model(4, move || {
            let shared = (Property::new(0), Plain::default());
            let waiter = spawn_with(&shared, move |(property, data)| {
                let version = match as_task {
                    false => property.wait_changed(0),
                    true => block_on(property.wait_changed_async(0)),
                };
                assert_eq!((version, property.get(), data.read()), (Ok(1), 7, vec![7]));
            });
            shared.1.push(7);
            shared.0.set(7).unwrap();
            waiter.join().unwrap();
        });
    }
}

#[test]
fn p5_a_last_write_and_freeze_against_wait() {
    model(3, || {
        let property = Property::new(0);
        let waiter = spawn_with(&property, |property| {
            assert_eq!(property.wait_changed(0), Ok(1));
            let never = property.wait_changed(1).unwrap_err();
            assert_eq!(never.kind(), ErrorKind::Frozen);
        });
        property.set(1).and_then(|()| property.freeze()).unwrap();
        waiter.join().unwrap();
    });
}

#[test]
fn p4_two_writers_against_a_subscriber() {
    model(3, || {
        let (property, seen) = (Property::new(0), Plain::default());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| _ = log.push(value));
        let other = spawn_with(&property, |property| property.add(1).unwrap());
        property.add(1).unwrap();
        other.join().unwrap();
        assert_eq!(seen.read(), [1, 2]);
    });
}

/// The usual way to follow a property is to subscribe and then read it.
#[test]
fn p4_subscribe_against_write() {
    model(4, || {
        let (property, seen) = (Property::new(0), Arc::new(Mutex::new(Vec::new())));
        let writer = spawn_with(&property, |property| property.set(1).unwrap());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| log.lock().unwrap().push(value));
        let read = property.get();
        writer.join().unwrap();
        let seen = seen.lock().unwrap();
        assert!(*seen == [1] || (seen.is_empty() && read == 1));
    });
}

/// Under loom a delivery is full with one write besides its first, so the third must wait.
#[test]
fn p4_a_writer_held_back_against_the_end_of_the_delivery() {
    model(2, || {
        let (property, seen) = (Property::new(0), Plain::default());
        let log = seen.clone();
        let _subscription = property.subscribe(move |&value| _ = log.push(value as _));
        let other = spawn_with(&property, |property| drop(property.add(1)));
        // Detached, since loom cannot follow this many uses of a thread's cached record.
        for _ in 0..2 {
            let write = gate_core::host::write_detached(&property, Duration::MAX);
            write.unwrap().add(1).unwrap();
        }
        other.join().unwrap();
        assert_eq!(seen.read(), [1, 2, 3]);
    });
}
