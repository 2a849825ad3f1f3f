//! Waiting for a gate to be idle, and cancelling its waiters (G14).

use crate::support::*;
use futures_executor::block_on;
use gate_core::ErrorKind::{Cancelled, Closed, Deadlock};
use gate_core::{Gate, GateOptions, Group, Permit, Result, host};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

fn acquire(group: &Group, as_task: bool) -> Result<Permit> {
    match as_task {
        true => block_on(group.acquire_async()),
        false => group.acquire(),
    }
}

#[test]
fn g14_a_wait_for_idle_ends_in_every_way_and_leaves_no_trace() {
    let _watchdog = watchdog();
    let gate = Gate::with_options(GateOptions::new().name("server")).unwrap();
    let inside = gate.group("A").unwrap().acquire().unwrap();
    let before = gate.stats();
    give_up_in_every_way("server", |wait| gate.wait_idle_with(wait));
    drop(Task::waiting(gate.wait_idle_async()));
    assert_eq!((counts(&gate), gate.stats()), ((1, 0), before));
    drop(inside);
    assert_idle(&gate);
}

#[test]
fn g14_the_briefest_idle_moment_ends_the_waits_of_threads_and_tasks() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [2]);
        let inside = weighing(&a, 2).acquire().unwrap();
        let task = Task::waiting(gate.wait_idle_async());
        thread::scope(|threads| {
            let waiters = [(); 2].map(|()| spawn_parked(threads, |wait| gate.wait_idle_with(wait)));
            drop(inside);
            let _busy_again = a.acquire().unwrap();
            waiters
                .into_iter()
                .for_each(|waiter| waiter.join().unwrap().unwrap());
            task.finish().unwrap();
        });
        assert_idle(&gate);
    }
}

#[test]
fn g14_an_empty_gate_is_not_idle_while_a_thread_is_on_its_way_in() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [1]);
        let inside = a.acquire().unwrap();
        let idle = Task::waiting(gate.wait_idle_async());
        thread::scope(|threads| {
            let next = spawn_parked(threads, |wait| a.acquire_with(wait).unwrap());
            drop(inside);
            let _next = next.join().unwrap();
            assert!(!idle.is_woken());
        });
        idle.finish().unwrap();
    }
}

#[test]
fn g14_a_grant_that_is_never_collected_is_the_last_to_leave() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (inside, granted) = (a.acquire().unwrap(), queued(&a));
    let idle = Task::waiting(gate.wait_idle_async());
    drop(inside);
    gate.close();
    assert_eq!(gate.cancel_waiters(), 0);
    assert!(!idle.is_woken());
    drop(granted);
    idle.finish().unwrap();
}

#[test]
fn g14_the_future_outlives_its_gate_and_its_waker_may_enter() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (inside, idle) = (a.acquire().unwrap(), gate.wait_idle_async());
    drop(gate);
    let entered = run_inline(async move { idle.await.and_then(|()| a.acquire()) });
    assert!(entered.try_recv().is_err());
    drop(inside);
    assert!(entered.try_recv().unwrap().is_ok());
}

#[test]
fn g14_an_owner_cannot_wait_for_its_own_gate() {
    let _watchdog = watchdog();
    let [(gate, [a]), (other, _)] = [(); 2].map(|()| gate_of(STRICT, [ANY]));
    let inside = a.enter_owned(PATIENT).unwrap();
    assert_eq!(failure(gate.wait_idle()), Deadlock);
    assert_eq!(
        failure(host::check_can_wait_idle(&gate, inside.id())),
        Deadlock
    );
    host::check_can_wait_idle(&other, inside.id()).unwrap();
    drop(inside);
    let bound = a.acquire().unwrap();
    bound.bind_to_thread();
    assert_eq!(failure(gate.wait_idle()), Deadlock);
    drop(bound);
    assert_idle(&gate);
}

#[test]
fn g14_after_a_shutdown_nobody_is_inside_and_nobody_enters() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE.repeat(30) {
        let (gate, groups) = gate_of(patience, [2, 1]);
        let (load, visits) = (Load::default(), Counter::default());
        on_threads(5, |number| {
            if number == 0 {
                wait_until(|| visits.get() > 20);
                gate.close();
                gate.wait_idle().unwrap();
                let seen = visits.get();
                thread::yield_now();
                assert_eq!((load.get(), counts(&gate), visits.get()), (0, (0, 0), seen));
                return;
            }
            loop {
                let group = &groups[number % 2];
                match acquire(group, number >= 3) {
                    Ok(_inside) => _ = load.visit(1, || (visits.bump(), thread::yield_now()).1),
                    Err(error) => return assert_eq!(error.kind(), Closed),
                }
            }
        });
    }
}

#[test]
fn g14_cancel_waiters_counts_exactly_the_waits_that_it_ends() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, groups) = gate_of(patience, [1, 2]);
        let (load, cancelled) = (Load::default(), Counter::default());
        let total = AtomicUsize::new(0);
        on_threads(5, |number| {
            if number == 0 {
                while cancelled.get() < 300 {
                    let ended = match fastrand::usize(..3) {
                        2 => gate.cancel_waiters(),
                        side => groups[side].cancel_waiters(),
                    };
                    total.fetch_add(ended, SeqCst);
                    thread::yield_now();
                }
                return gate.close();
            }
            loop {
                let group = &groups[number % 2];
                match acquire(group, number >= 3) {
                    Ok(_inside) => assert!(load.visit(1, thread::yield_now) <= 2),
                    Err(error) if error.kind() == Cancelled => _ = cancelled.bump(),
                    Err(error) => return assert_eq!(error.kind(), Closed),
                }
            }
        });
        assert_eq!(
            (total.into_inner(), counts(&gate)),
            (cancelled.get(), (0, 0))
        );
    }
}

#[test]
fn g14_a_request_that_a_cancelled_waiters_waker_makes_is_not_cancelled() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let inside = a.acquire().unwrap();
    let retried = run_inline(async move {
        assert_eq!(failure(a.acquire_async().await), Cancelled);
        a.acquire_async().await
    });
    assert_eq!((gate.cancel_waiters(), counts(&gate)), (1, (1, 1)));
    drop(inside);
    assert!(retried.try_recv().unwrap().is_ok());
}
