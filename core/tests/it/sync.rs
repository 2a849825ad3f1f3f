//! Long work on one object holds up no other, and no fork sees it half done (O4, X6).
//!
//! The allocator pauses a thread at its first large request, which is in the middle of such work.

use crate::support::*;
use gate_core::{Access, Gate, Handle, KeyedLock, OnceMap, Registry};
use std::thread;

/// With this many, every one of the 256 stripes is used.
fn peek_into_unrelated_maps() {
    let maps: Vec<_> = (0..5000).map(|_| OnceMap::<u8, u8>::new()).collect();
    assert!(maps.iter().all(|map| map.peek(&1).is_none()));
}

fn gate_of_many_groups() -> Gate {
    let gate = Gate::new();
    (0..200_000).for_each(|number| drop(gate.group(&number.to_string()).unwrap()));
    gate
}

#[test]
fn o4_a_snapshot_of_many_groups_holds_up_no_peek() {
    own_process!();
    let gate = gate_of_many_groups();
    in_the_middle_of(|_| drop(gate.snapshot()), peek_into_unrelated_maps);
}

#[test]
fn o4_a_table_that_grows_holds_up_no_peek() {
    own_process!();
    let gate = Gate::new();
    let add_group = |number: usize| drop(gate.group(&number.to_string()).unwrap());
    in_the_middle_of(add_group, peek_into_unrelated_maps);

    let (locks, mut permits) = (KeyedLock::new(), Vec::with_capacity(1 << 20));
    let add_key = |key| permits.push(locks.acquire(key, Access::Write).unwrap());
    in_the_middle_of(add_key, peek_into_unrelated_maps);

    let (registry, mut members) = (Registry::new(), Vec::with_capacity(1 << 20));
    let add_member = |number| {
        members.push(Handle::new(number));
        registry.add(&members[number]).unwrap();
    };
    in_the_middle_of(add_member, peek_into_unrelated_maps);
}

#[test]
fn x6_a_fork_and_the_objects_own_users_wait_for_long_work() {
    own_process!();
    let gate = gate_of_many_groups();
    let count_groups = || assert!(gate.snapshot().groups.len() >= 200_000);
    thread::scope(|threads| {
        in_the_middle_of(
            |_| count_groups(),
            || {
                let adding = threads.spawn(|| drop(gate.group("late")));
                peek_into_unrelated_maps();
                assert!(!adding.is_finished());
                let forking = threads.spawn(|| in_forked_child(count_groups));
                // The fork takes stripes until it comes to the busy one, so this thread keeps off them.
                (0..1000).for_each(|_| thread::yield_now());
                assert!(!forking.is_finished());
            },
        );
    });
}
