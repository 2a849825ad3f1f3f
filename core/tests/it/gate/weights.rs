//! Requests that take several seats (G12).

use crate::support::*;
use futures_executor::block_on;
use gate_core::ErrorKind::{Deadlock, InvalidArgument, InvalidHandle};
use gate_core::limits::MAX_LIMIT;
use gate_core::{GateOptions, GroupOptions, Wait};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

#[test]
fn g12_every_way_in_takes_its_weight_and_gives_it_back() {
    let (gate, [a]) = gate_of(STRICT, [7]);
    let heavy = weighing(&a, 5);
    fn check<S>(gate: &gate_core::Gate, seat: S) {
        assert_eq!(counts(gate), (5, 0));
        drop(seat);
        // A light entry reuses the heavy one's record.
        assert_idle(gate);
    }
    for _ in 0..2 {
        check(&gate, heavy.enter().unwrap());
        check(&gate, heavy.try_enter().unwrap().unwrap());
        check(&gate, heavy.enter_with(PATIENT).unwrap());
        check(&gate, heavy.enter_owned(PATIENT).unwrap());
        check(&gate, heavy.acquire().unwrap());
        check(&gate, heavy.try_acquire().unwrap().unwrap());
        check(&gate, block_on(heavy.acquire_async()).unwrap());
        drop((a.enter().unwrap(), a.acquire().unwrap()));
        drop(a.shortcut().enter().unwrap());
        assert!(heavy.shortcut().enter().is_none() && heavy.shortcut().acquire().is_none());
    }
}

#[test]
fn g12_a_weight_is_freed_once_by_id_and_on_any_thread() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [7]);
    let (_light, heavy) = (a.acquire().unwrap(), weighing(&a, 3));
    let from_an_ended_thread =
        || thread::scope(|threads| threads.spawn(|| heavy.enter_owned(PATIENT)).join().unwrap());
    let ways: [&dyn Fn() -> _; 3] = [
        &|| heavy.acquire(),
        &|| heavy.enter_owned(PATIENT),
        &from_an_ended_thread,
    ];
    for take in ways {
        let id = take().unwrap().into_id();
        assert_eq!(counts(&gate), (4, 0));
        thread::spawn(move || id.release().unwrap()).join().unwrap();
        assert_eq!(failure(id.release()), InvalidHandle);
        assert_eq!(counts(&gate), (1, 0));
    }
}

#[test]
fn g12_a_grant_that_nobody_collects_gives_back_its_whole_weight() {
    let (gate, [a]) = gate_of(STRICT, [3]);
    let inside = a.acquire().unwrap();
    let (granted, next) = (queued(&weighing(&a, 3)), queued(&weighing(&a, 2)));
    drop(inside);
    assert_eq!(counts(&gate), (3, 1));
    drop(granted);
    assert_eq!(counts(&gate), (2, 0));
    drop(next);
    assert_idle(&gate);
}

#[test]
fn g12_a_heavy_thread_gets_in_though_light_ones_never_let_the_group_empty() {
    let _watchdog = watchdog();
    for patience in [
        STRICT,
        GateOptions::DEFAULT_PATIENCE,
        Duration::from_millis(30),
    ] {
        let (gate, [a]) = gate_of(patience, [4]);
        let mut light = a.acquire().unwrap();
        thread::scope(|threads| {
            let heavy = spawn_waiter(threads, &gate, || weighing(&a, 4).acquire().unwrap());
            // Each light seat is taken before the last is given back, for as long as that is allowed.
            while let Some(next) = a.try_acquire().unwrap() {
                light = next;
            }
            drop(light);
            let _heavy = heavy.join().unwrap();
            assert_eq!(counts(&gate), (4, 0));
        });
    }
}

#[test]
fn g12_a_heavy_task_is_not_starved_by_light_tasks() {
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [4]);
        let is_done = Arc::new(AtomicBool::new(false));
        on_tasks(9, |number| {
            let (a, is_done) = (a.clone(), is_done.clone());
            async move {
                while number > 0 && !is_done.load(SeqCst) {
                    let _light = a.acquire_async().await.unwrap();
                    tokio::task::yield_now().await;
                }
                if number == 0 {
                    for _ in 0..200 {
                        drop(weighing(&a, 4).acquire_async().await.unwrap());
                        tokio::task::yield_now().await;
                    }
                    is_done.store(true, SeqCst);
                }
            }
        });
        assert_idle(&gate);
    }
}

#[test]
fn g12_a_heavy_waiter_that_gives_up_lets_the_light_thread_behind_it_in() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [3]);
        let (_stays, leaves) = (a.acquire().unwrap(), weighing(&a, 2).acquire().unwrap());
        let heavy = queued(&weighing(&a, 3));
        thread::scope(|threads| {
            spawn_parked(threads, |wait| drop(a.acquire_with(wait).unwrap()));
            drop((leaves, heavy));
        });
        assert_eq!(counts(&gate), (1, 0));
    }
}

#[test]
fn g12_threads_that_a_lowered_limit_made_too_heavy_enter_one_at_a_time() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [6]);
        let (heavy, inside) = (weighing(&a, 3), weighing(&a, 6).acquire().unwrap());
        let enter_alone = |wait: Wait<'_>| {
            let _inside = heavy.enter_with(wait).unwrap();
            assert!(counts(&gate).0 == 3 && !is_free(&a));
        };
        thread::scope(|threads| {
            (0..3).for_each(|_| drop(spawn_parked(threads, enter_alone)));
            a.set_limit(2).unwrap();
            drop(inside);
        });
        // So does a new request through a view that was made before the change.
        enter_alone(Wait::forever());
        assert_eq!(failure(a.weighted(3)), InvalidArgument);
    }
}

#[test]
fn g12_the_sum_never_passes_the_limit_under_contention() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, groups) = gate_of(patience, [5, 3]);
        let loads = [Load::default(), Load::default()];
        on_threads(6, |_| {
            for _ in 0..1500 {
                let side = usize::from(fastrand::u8(..4) == 0);
                let limit = groups[side].limit().unwrap();
                let group = weighing(&groups[side], fastrand::usize(1..=limit));
                let permit = match fastrand::u8(..4) {
                    0 => Some(group.enter_owned(Wait::forever()).unwrap()),
                    1 => Some(block_on(group.acquire_async()).unwrap()),
                    2 => group.acquire_with(Duration::from_micros(20)).ok(),
                    _ => group.try_acquire().unwrap(),
                };
                if permit.is_some() {
                    assert!(loads[side].visit(group.weight(), maybe_yield) <= limit);
                    assert_eq!(loads[1 - side].get(), 0);
                }
            }
        });
        assert_idle(&gate);
    }
}

#[test]
fn g12_a_nested_entry_that_outlives_the_outer_one_keeps_its_whole_weight() {
    let gate = new_gate(STRICT);
    let a = gate
        .group_with("A", GroupOptions::new().limit(5).reentrant(true))
        .unwrap();
    let (three, four) = (weighing(&a, 3), weighing(&a, 4));
    let (outer, inner) = (three.enter().unwrap(), a.enter().unwrap());
    assert_eq!(failure(four.enter()), Deadlock);
    assert_eq!(failure(four.try_enter()), Deadlock);
    drop(outer);
    assert_eq!(counts(&gate), (3, 0));
    drop(inner);
    assert_idle(&gate);

    let outer = three.acquire().unwrap();
    assert_eq!(failure(four.reenter(outer.id())), Deadlock);
    let inner = a.reenter(outer.id()).unwrap().unwrap();
    drop(outer);
    assert_eq!(counts(&gate), (3, 0));
    drop(inner);
    assert_idle(&gate);
}

#[test]
fn g12_a_bad_weight_names_its_cause_and_changes_nothing() {
    let (gate, [a, any]) = gate_of(STRICT, [3, ANY]);
    for (group, weight) in [
        (&a, 0),
        (&a, 4),
        (&a, (1 << 32) + 1),
        (&any, 0),
        (&any, MAX_LIMIT + 1),
        (&any, usize::MAX),
    ] {
        let error = group.weighted(weight).unwrap_err();
        let names = |text: String| error.message().contains(&text);
        assert_eq!(error.kind(), InvalidArgument);
        assert!(
            names(weight.to_string()) && names(group.to_string()),
            "{error}"
        );
    }
    assert_eq!(gate.stats().switches, 0);
    assert_idle(&gate);
}

#[test]
fn g12_the_largest_weights_do_not_overflow_into_another_group() {
    let (gate, [a, b]) = gate_of(PATIENT, [ANY, ANY]);
    let heaviest = weighing(&a, MAX_LIMIT);
    let inside = heaviest.acquire().unwrap();
    assert!(!is_free(&heaviest) && !is_free(&weighing(&a, 2)) && !is_free(&b));
    let next = queued(&heaviest);
    drop(inside);
    assert_eq!(counts(&gate), (MAX_LIMIT, 0));
    drop(outcome(next).unwrap());
    assert_idle(&gate);
}
