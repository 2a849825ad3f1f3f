//! Limits that change while the gate is in use (G11).

use crate::support::*;
use gate_core::ErrorKind::{InvalidArgument, LimitExceeded};
use gate_core::limits::MAX_LIMIT;
use std::sync::Barrier;
use std::thread;

#[test]
fn g11_one_raise_admits_every_parked_thread_that_now_fits() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [1]);
        let (_first, all_inside) = (a.acquire().unwrap(), Barrier::new(4));
        thread::scope(|threads| {
            for _ in 0..4 {
                spawn_parked(threads, |wait| {
                    let _inside = a.enter_with(wait).unwrap();
                    all_inside.wait();
                });
            }
            a.set_limit(5).unwrap();
        });
        assert_eq!(counts(&gate), (1, 0));
    }
}

#[test]
fn g11_a_lowered_limit_binds_every_way_in_and_every_earlier_clone() {
    for first_limit in [3, ANY] {
        let (gate, [a]) = gate_of(PATIENT, [first_limit]);
        let (clone, shortcut) = (a.clone(), a.shortcut());
        drop((a.enter().unwrap(), a.acquire().unwrap()));
        let inside = a.acquire().unwrap();
        a.set_limit(1).unwrap();
        assert!(shortcut.enter().is_none() && shortcut.acquire().is_none());
        assert!(clone.try_enter().unwrap().is_none() && !is_free(&clone));
        drop(queued(&clone));
        // The queue has emptied again, which must not bring the first limit back.
        assert!(shortcut.acquire().is_none() && !is_free(&clone));
        assert_eq!(
            (clone.limit(), gate.snapshot().groups[0].limit),
            (Some(1), Some(1))
        );

        a.set_limit((first_limit != ANY).then_some(first_limit))
            .unwrap();
        assert!(is_free(&clone));
        drop(inside);
        assert_idle(&gate);
    }
}

#[test]
fn g11_restoring_one_groups_limit_leaves_anothers_change_in_force() {
    let (_gate, [a, b]) = gate_of(STRICT, [2, 2]);
    a.set_limit(1).unwrap();
    b.set_limit(1).unwrap();
    b.set_limit(2).unwrap();
    let _inside = a.acquire().unwrap();
    assert!(!is_free(&a));
}

#[test]
fn g11_a_bad_limit_names_its_group_and_changes_nothing() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (inside, waiter) = (a.acquire().unwrap(), queued(&a));
    for (limit, kind) in [
        (0, InvalidArgument),
        (MAX_LIMIT + 1, LimitExceeded),
        (usize::MAX, LimitExceeded),
    ] {
        let error = a.set_limit(limit).unwrap_err();
        assert!(
            error.kind() == kind && error.message().contains("\"A\""),
            "{error}"
        );
        assert_eq!((a.limit(), counts(&gate)), (Some(1), (1, 1)));
    }
    drop((waiter, inside));
    assert_idle(&gate);
}

#[test]
fn g11_nobody_enters_above_a_limit_once_the_call_has_returned() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [4]);
        on_threads(5, |number| {
            if number > 0 {
                while let Ok(_inside) = a.enter() {
                    thread::yield_now();
                }
                return;
            }
            let closing = gate.clone();
            let _stop = OnDrop::new(move || closing.close());
            for _ in 0..500 {
                a.set_limit(fastrand::usize(3..6)).unwrap();
                maybe_yield();
                a.set_limit(1).unwrap();
                let mut most = counts(&gate).0.max(1);
                for _ in 0..10 {
                    let inside = counts(&gate).0;
                    assert!(inside <= most, "somebody entered above the limit");
                    most = inside.max(1);
                    maybe_yield();
                }
            }
        });
        assert_eq!(counts(&gate), (0, 0));
    }
}
