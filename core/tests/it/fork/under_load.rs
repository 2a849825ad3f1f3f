//! Weights, changed limits, switch hooks, waits for idle and sets of keys across a fork.

use crate::support::*;
use gate_core::ErrorKind::Forked;
use gate_core::{Access, GroupOptions, KeyedLock, Wait};
use std::sync::{Arc, Barrier};
use std::thread;

#[test]
fn x6_the_forking_thread_keeps_its_weights_and_an_uncollected_one_is_free() {
    own_process!();
    let gate = new_gate(STRICT);
    let a = gate
        .group_with("A", GroupOptions::new().limit(9).reentrant(true))
        .unwrap();
    let (two, three) = (weighing(&a, 2), weighing(&a, 3));
    let own = (
        two.enter().unwrap(),
        a.enter().unwrap(),
        three.acquire().unwrap(),
    );
    let (leaves, _granted) = (a.acquire().unwrap(), queued(&weighing(&a, 4)));
    drop(leaves);
    assert_eq!(counts(&gate), (9, 0));
    in_forked_child(|| {
        assert_eq!(counts(&gate), (5, 0));
        assert!(is_free(&weighing(&a, 4)) && !is_free(&weighing(&a, 5)));
        drop(own);
        assert_idle(&gate);
    });
}

#[test]
fn x6_a_reset_frees_the_whole_of_each_inherited_weight_once() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [9]);
    let own = weighing(&a, 3).acquire().unwrap();
    let lost = || weighing(&a, 4).enter_owned(PATIENT).unwrap();
    while_another_thread_holds(lost, || {
        in_forked_child(|| {
            assert_eq!(failure(a.enter()), Forked);
            assert_eq!(failure(gate.wait_idle()), Forked);
            gate.reset_after_fork();
            let new = weighing(&a, 9).acquire().unwrap();
            drop(own);
            assert_eq!(counts(&gate), (9, 0));
            drop(new);
            assert_idle(&gate);
        });
    });
}

#[test]
fn x6_a_wait_gives_forked_only_if_the_inherited_weight_keeps_it_out() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [4]);
    let _inherited = weighing(&a, 2).acquire().unwrap();
    in_forked_child(|| {
        assert_eq!(failure(weighing(&a, 3).acquire()), Forked);
        assert_eq!(failure(gate.wait_idle()), Forked);
        // Thirty slices outlast the second that inherited seats are given.
        let blocker = drop_after_slices(30, a.acquire().unwrap());
        assert!(
            weighing(&a, 2)
                .acquire_with(Wait::forever().through(&blocker))
                .is_ok()
        );
    });
}

#[test]
fn x6_a_child_keeps_a_changed_limit_and_none_of_the_parents_waits() {
    own_process!();
    let gate = new_gate(STRICT);
    let a = gate
        .group_with("A", GroupOptions::new().limit(5).max_waiting(1))
        .unwrap();
    a.set_limit(1).unwrap();
    let (inside, _waiter) = (a.acquire().unwrap(), queued(&a));
    let (mut idle, (waker, wakes)) = (Box::pin(gate.wait_idle_async()), counting_waker());
    let mut poll_idle = || {
        idle.as_mut()
            .poll(&mut std::task::Context::from_waker(&waker))
    };
    assert!(poll_idle().is_pending());
    in_forked_child(|| {
        assert!(!is_free(&a));
        drop((queued(&a), inside));
        assert_eq!((wakes(), poll_idle().map(failure)), (0, Forked.into()));
        gate.wait_idle().unwrap();
        a.set_limit(5).unwrap();
        assert_idle(&gate);
    });
}

#[test]
fn x6_a_switch_that_was_lost_in_the_fork_has_failed() {
    own_process!();
    let barrier = Arc::new(Barrier::new(2));
    let step = barrier.clone();
    let (gate, [a, b], log) = hooked_gate(STRICT, move |next| {
        if next == "B" {
            step.wait();
            step.wait();
        }
        Ok(())
    });
    drop(a.enter().unwrap());
    in_forked_child(|| assert_eq!((is_free(&a), log.take()), (true, "->A".into())));
    thread::scope(|threads| {
        threads.spawn(|| drop(b.acquire().unwrap()));
        barrier.wait();
        let resume = barrier.clone();
        let _resume = OnDrop::new(move || _ = resume.wait());
        in_forked_child(|| {
            assert_eq!(failure(a.enter()), Forked);
            gate.reset_after_fork();
            assert_eq!((is_free(&a), log.take()), (true, "->A A>B ->A".into()));
        });
    });
}

#[test]
fn x6_a_set_of_keys_is_kept_lost_and_forgotten_as_a_whole() {
    own_process!();
    let locks = KeyedLock::new();
    let is_free = |key: u8| locks.try_acquire(key, Access::Write).map(|it| it.is_some());
    let mut own = Some(locks.write_all([1, 2]).unwrap());
    while_another_thread_holds(
        || locks.write_all([3, 4]).unwrap(),
        || {
            in_forked_child(|| {
                assert_eq!([1, 2].map(is_free), [Ok(false), Ok(false)]);
                own = None;
                assert_eq!(failure(locks.write_all([1, 2, 4])), Forked);
                assert_eq!([1, 2].map(is_free), [Ok(true), Ok(true)]);
            });
            in_forked_child(|| {
                locks.reset_after_fork();
                let new = locks.write_all([1, 2, 3, 4]).unwrap();
                own = None;
                assert_eq!([1, 2].map(is_free), [Ok(false), Ok(false)]);
                drop(new);
                assert!(locks.is_empty());
            });
        },
    );
}
