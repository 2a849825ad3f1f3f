//! A cap on a group's waiters (G13).

use crate::support::*;
use futures_executor::block_on;
use gate_core::{ErrorCode, ErrorKind, Gate, Group, GroupOptions};
use std::thread;
use std::time::Duration;

fn capped(gate: &Gate, max_waiting: usize) -> gate_core::Result<Group> {
    gate.group_with(
        "jobs",
        GroupOptions::new().limit(1).max_waiting(max_waiting),
    )
}

#[test]
fn g13_every_form_that_would_wait_gets_full_and_a_try_does_not() {
    let _watchdog = watchdog();
    let gate = Gate::new();
    let jobs = capped(&gate, 1).unwrap();
    let (_inside, _waiter) = (jobs.acquire().unwrap(), queued(&jobs));
    for error in [
        jobs.enter().unwrap_err(),
        jobs.enter_owned(PATIENT).unwrap_err(),
        jobs.acquire().unwrap_err(),
        block_on(jobs.acquire_async()).unwrap_err(),
    ] {
        assert_eq!(
            (error.code(), error.kind()),
            (ErrorCode::Full, ErrorKind::LimitExceeded)
        );
        assert!(
            error.message().contains("\"jobs\"") && error.message().contains("max_waiting"),
            "{error}"
        );
    }
    assert!(!is_free(&jobs) && jobs.try_enter().unwrap().is_none());
    assert_eq!(
        failure_code(jobs.acquire_with(Duration::ZERO)),
        ErrorCode::Timeout
    );
    assert_eq!(
        (counts(&gate), gate.stats().groups[0].rejected),
        ((1, 1), 4)
    );
}

#[test]
fn g13_exactly_the_cap_of_racing_threads_get_to_wait() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE.repeat(10) {
        let gate = new_gate(patience);
        let jobs = capped(&gate, 3).unwrap();
        let (admitted, refused) = (Counter::default(), Counter::default());
        thread::scope(|threads| {
            let _inside = jobs.acquire().unwrap();
            threads.spawn(|| {
                on_threads(8, |_| match jobs.enter() {
                    Ok(_inside) => _ = admitted.bump(),
                    Err(error) => {
                        assert_eq!(error.code(), ErrorCode::Full);
                        refused.bump();
                    }
                })
            });
            wait_until(|| refused.get() + counts(&gate).1 >= 8);
        });
        assert_eq!((admitted.get(), refused.get()), (3, 5));
    }
}

#[test]
fn g13_a_waiter_that_has_its_grant_no_longer_counts() {
    let gate = new_gate(STRICT);
    let jobs = capped(&gate, 1).unwrap();
    let (inside, _uncollected) = (jobs.acquire().unwrap(), queued(&jobs));
    drop(inside);
    let _next = queued(&jobs);
    assert_eq!(counts(&gate), (1, 1));
}

#[test]
fn g13_a_bad_cap_makes_no_group() {
    let gate = Gate::new();
    for (cap, kind) in [
        (0, ErrorKind::InvalidArgument),
        (1 << 32, ErrorKind::LimitExceeded),
        (usize::MAX, ErrorKind::LimitExceeded),
    ] {
        let error = capped(&gate, cap).unwrap_err();
        assert!(
            error.kind() == kind && error.message().contains("max_waiting"),
            "{error}"
        );
    }
    assert!(gate.snapshot().groups.is_empty());
    let uncapped = new_group(&gate, "jobs", 1);
    assert_eq!(failure(capped(&gate, 1)), ErrorKind::InvalidArgument);
    assert_eq!(uncapped.max_waiting(), None);
}
