//! What a forked child does about the seats and waits that it inherits (X6).

use crate::support::*;
use gate_core::ErrorKind::{Deadlock, Forked};
use gate_core::host::{bind_requests_to_thread, repoll_interval};
use gate_core::{Access, KeyedLock, Once, OnceMap, Property, Wait};
use std::io::{BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::task::Poll;
use std::thread;

/// The lines that this process writes to standard error from now on.
fn capture_stderr() -> impl Iterator<Item = String> {
    let (reader, writer) = std::io::pipe().unwrap();
    // SAFETY: both descriptors are open.
    assert_ne!(unsafe { libc::dup2(writer.as_raw_fd(), 2) }, -1);
    BufReader::new(reader).lines().map(Result::unwrap)
}

#[test]
fn x6_lost_waiters_change_nothing() {
    own_process!();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [1, 1]);
        let property = Property::new(0);
        thread::scope(|scope| {
            let inside = a.acquire().unwrap();
            spawn_waiter(scope, &gate, || drop(b.enter().unwrap()));
            spawn_parked(scope, |wait| property.wait_changed_with(0, wait).unwrap());
            in_forked_child(|| {
                assert_eq!(counts(&gate), (1, 0));
                drop(inside);
                assert_idle(&gate);
                thread::scope(|scope| {
                    let waiter = spawn_parked(scope, |wait| property.wait_changed_with(0, wait));
                    property.set(1).unwrap();
                    assert_eq!(waiter.join().unwrap(), Ok(1));
                });
            });
            property.set(1).unwrap();
        });
    }
}

#[test]
fn x6_a_seat_that_was_granted_and_not_collected_is_free_in_the_child() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let inside = a.acquire().unwrap();
    let granted = queued(&a);
    drop(inside);
    in_forked_child(|| {
        let _own = a.enter().unwrap();
        assert_eq!(failure(outcome(granted)), Forked);
        assert_eq!(counts(&gate), (1, 0));
    });
}

#[test]
fn x6_a_reset_recovers_every_tool_from_a_lost_holder() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (locks, property) = (KeyedLock::new(), Property::new(5));
    let (once, map) = (Once::<u8>::new(), OnceMap::<u8, u8>::new());
    let hold_all = || {
        let runs = [&once, &map.once(&1)].map(|once| once.begin(Wait::forever()).unwrap());
        let keys = [1, 2].map(|key| locks.write(key).unwrap());
        (
            a.enter().unwrap(),
            keys,
            runs,
            property.write(Wait::forever()).unwrap(),
        )
    };
    let use_all = || {
        [
            a.enter().map(drop),
            locks.write(1).map(drop),
            once.get_or_init(|| 1).map(drop),
            map.get_or_init(&1, || 1).map(drop),
            property.add(1).map(drop),
        ]
    };
    while_another_thread_holds(hold_all, || {
        in_forked_child(|| {
            for error in use_all().map(Result::unwrap_err) {
                assert_eq!(error.kind(), Forked);
                assert!(error.message().contains("reset_after_fork"), "{error}");
            }
            gate.reset_after_fork();
            locks.reset_after_fork();
            once.reset_after_fork();
            map.reset_after_fork();
            property.reset_after_fork();
            assert!(use_all().iter().all(Result::is_ok));
            assert!(locks.is_empty());
            assert_eq!(property.get(), 6);
            in_forked_child(|| assert!(use_all().iter().all(Result::is_ok)));
        });
    });
}

#[test]
fn x6_a_reset_forgets_the_forking_threads_seats_and_no_others() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [3]);
    let inherited = (a.enter().unwrap(), a.acquire().unwrap());
    gate.reset_after_fork();
    assert_eq!(counts(&gate), (2, 0));
    in_forked_child(|| {
        let refusal = a.enter().unwrap_err();
        assert!(refusal.kind() == Deadlock && refusal.message().contains("reset_after_fork"));
        let (own, waiting) = (a.acquire().unwrap(), queued(&a));
        gate.reset_after_fork();
        gate.reset_after_fork();
        assert!(a.reenter(inherited.1.id()).unwrap().is_none());
        let own = (own, outcome(waiting).unwrap(), a.enter().unwrap());
        in_forked_child(|| assert_eq!(counts(&gate), (3, 0)));
        drop(inherited);
        assert_eq!(counts(&gate), (3, 0));
        drop(own);
        assert_idle(&gate);
    });
}

#[test]
fn x6_what_a_child_forgot_frees_nothing_in_a_grandchild() {
    own_process!();
    let (gate, locks) = (new_gate(STRICT), KeyedLock::new());
    let nests = reentrant_group(&gate);
    let take_all = || {
        (
            nests.enter().unwrap(),
            nests.enter().unwrap(),
            locks.write(1).unwrap(),
        )
    };
    let forgotten = take_all();
    in_forked_child(|| {
        gate.reset_after_fork();
        locks.reset_after_fork();
        let own = take_all();
        in_forked_child(|| {
            drop(forgotten);
            assert!(!is_free(&nests) && locks.try_acquire(1, Access::Read).unwrap().is_none());
            drop(own);
            assert_idle(&gate);
            assert!(locks.is_empty());
        });
    });
}

#[test]
fn x6_a_reset_that_races_a_release_frees_the_seat_once() {
    own_process!();
    let gates: Vec<_> = (0..2000).map(|_| gate_of(STRICT, [1])).collect();
    let guards: Vec<_> = gates.iter().map(|(_, [a])| a.enter().unwrap()).collect();
    in_forked_child(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                gates
                    .iter()
                    .rev()
                    .for_each(|(gate, _)| gate.reset_after_fork())
            });
            wait_until(|| counts(&gates[1999].0) == (0, 0));
            drop(guards);
        });
        gates.iter().for_each(|(gate, _)| assert_idle(gate));
    });
}

#[test]
fn x6_the_forking_thread_is_told_when_it_waits_for_an_inherited_seat() {
    own_process!();
    let (gate, [a, b]) = gate_of(STRICT, [1, 1]);
    let _permit = a.acquire().unwrap();
    assert_eq!(repoll_interval(), None);
    in_forked_child(|| {
        bind_requests_to_thread();
        let mut request = queued(&b);
        let mut polled = Poll::Pending;
        wait_until(|| {
            polled = poll_once(&mut request).map(failure);
            polled.is_ready()
        });
        assert!(polled == Poll::Ready(Forked) && repoll_interval().is_some());

        let error = a.enter().unwrap_err();
        assert!(error.kind() == Forked && error.message().contains("reset_after_fork"));
        assert_eq!(counts(&gate), (1, 0));
    });
}

#[test]
fn x6_other_waits_for_an_inherited_seat_warn_and_go_on() {
    own_process!();
    let [(_, [a]), (_, [b])] = [(); 2].map(|()| gate_of(STRICT, [1]));
    let permits = (a.acquire().unwrap(), b.acquire().unwrap());
    in_forked_child(|| {
        let mut warnings = capture_stderr();
        let task = queued(&a);
        assert!(warnings.next().unwrap().contains("reset_after_fork"));
        thread::scope(|scope| {
            scope.spawn(|| drop(b.enter().unwrap()));
            assert!(warnings.next().unwrap().contains("reset_after_fork"));
            drop(permits);
        });
        assert!(outcome(task).is_ok());
    });
}

#[test]
fn x6_a_long_wait_that_the_childs_own_threads_can_end_is_left_alone() {
    own_process!();
    let (_gate, [a]) = gate_of(STRICT, [2]);
    let _inherited = a.acquire().unwrap();
    in_forked_child(|| {
        // Thirty slices outlast the second that inherited seats are given.
        let blocker = drop_after_slices(30, a.acquire().unwrap());
        assert!(a.enter_with(Wait::forever().through(&blocker)).is_ok());
    });
}
