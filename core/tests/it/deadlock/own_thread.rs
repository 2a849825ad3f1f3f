//! Blocking calls that only their own thread could unblock.

use crate::support::*;
use gate_core::ErrorKind::{Deadlock, Timeout};
use gate_core::{Group, Wait, host};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// Binding lasts as long as the thread, so each case gets its own.
fn on_a_new_thread(case: impl FnOnce() + Send) {
    detect_deadlocks_at_once();
    thread::scope(|scope| scope.spawn(case).join().unwrap());
}

/// Checks that a wait for `group` lasts until `obstacle` is dropped, well after the first look.
#[track_caller]
fn assert_outlasts<T>(group: &Group, obstacle: T) {
    let blocker = drop_after_slices(3, obstacle);
    drop(
        group
            .acquire_with(Wait::forever().through(&blocker))
            .unwrap(),
    );
}

#[test]
fn a_scope_owner_that_acquires_what_it_is_in_the_way_of() {
    own_process!();
    on_a_new_thread(|| {
        let (gate, [a, b]) = gate_of(STRICT, [1, ANY]);
        let inside = a.enter().unwrap();
        assert_eq!(failure(a.acquire()), Deadlock);
        assert_eq!(failure(b.acquire()), Deadlock);
        drop(inside);
        assert_idle(&gate);
    });
}

#[test]
fn bound_permits_that_fill_the_group_or_shut_it_out() {
    own_process!();
    on_a_new_thread(|| {
        let (gate, [a, b]) = gate_of(PATIENT, [2, ANY]);
        let (first, second) = (a.acquire().unwrap(), a.acquire().unwrap());
        first.bind_to_thread();
        assert_eq!(failure(b.enter()), Deadlock);
        assert_outlasts(&a, second);

        let second = a.acquire().unwrap();
        second.bind_to_thread();
        let error = a.enter().unwrap_err();
        assert_eq!(error.kind(), Deadlock);
        assert!(error.message().contains(r#"group "A""#), "{error}");
        assert_eq!(failure(a.enter_with(Duration::from_millis(60))), Timeout);
        drop((first, second));
        assert_idle(&gate);
    });
}

#[test]
fn a_bound_request_ahead_in_the_same_group() {
    own_process!();
    on_a_new_thread(|| {
        host::bind_requests_to_thread();
        let (gate, [a]) = gate_of(STRICT, [1]);
        let inside = a.acquire().unwrap();
        let request = queued(&a);
        assert_eq!(failure(a.enter()), Deadlock);
        drop(inside);
        assert_eq!(failure(a.enter()), Deadlock);
        drop(outcome(request).unwrap());
        assert_idle(&gate);
    });
}

#[test]
fn a_bound_request_of_another_group_that_is_granted_during_the_wait() {
    own_process!();
    on_a_new_thread(|| {
        host::bind_requests_to_thread();
        let (gate, [a, b]) = gate_of(STRICT, [ANY, 1]);
        let blocker = drop_after_slices(2, a.acquire().unwrap());
        let request = queued(&b);
        let behind_it = a.enter_with(Wait::forever().through(&blocker));
        assert_eq!(failure(behind_it), Deadlock);
        drop(outcome(request).unwrap());
        assert_idle(&gate);
    });
}

#[test]
fn a_bound_request_that_leaves_room_is_no_obstacle() {
    own_process!();
    on_a_new_thread(|| {
        host::bind_requests_to_thread();
        let (_gate, [a, b]) = gate_of(STRICT, [1, 2]);
        let inside = a.acquire().unwrap();
        let _request = queued(&b);
        assert_outlasts(&b, inside);
    });
}

#[test]
fn a_request_that_is_not_bound_is_no_obstacle() {
    own_process!();
    on_a_new_thread(|| {
        let ((_, [a]), (_, [unrelated])) = (gate_of(STRICT, [1]), gate_of(STRICT, [1]));
        let watched = unrelated.acquire().unwrap();
        watched.bind_to_thread();
        let inside = a.acquire().unwrap();
        let request = queued(&a);
        drop(inside);
        assert_outlasts(&a, request);
    });
}

#[test]
fn a_binding_ends_with_its_permit() {
    own_process!();
    on_a_new_thread(|| {
        let (_gate, [a]) = gate_of(STRICT, [1]);
        let (send, scopes) = mpsc::channel();
        let (ask, asked) = mpsc::channel();
        thread::scope(|scope| {
            let enter = || a.enter_owned(Wait::forever()).unwrap();
            scope.spawn(move || asked.iter().try_for_each(|()| send.send(enter())));
            let a_scope_of_the_other_thread = move || {
                ask.send(()).unwrap();
                scopes.recv().unwrap()
            };
            a_scope_of_the_other_thread().bind_to_thread();
            assert_outlasts(&a, a_scope_of_the_other_thread());
        });
    });
}

#[test]
fn binding_a_released_permit_binds_nobody_elses() {
    own_process!();
    on_a_new_thread(|| {
        let (_gate, [a]) = gate_of(STRICT, [1]);
        let spent = a.acquire().unwrap();
        spent.id().release().unwrap();
        let successor = a.acquire().unwrap();
        spent.bind_to_thread();
        assert_outlasts(&a, successor);
    });
}
