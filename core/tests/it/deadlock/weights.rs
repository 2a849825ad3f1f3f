//! Cycles that depend on weights and on limits that change.

use super::{Ask, assert_one_deadlock, crossed, in_a_cycle, lone, scoped};
use crate::support::*;
use gate_core::ErrorKind::Deadlock;
use gate_core::Wait;

#[test]
fn a_cycle_is_reported_exactly_if_the_stuck_weight_leaves_too_little() {
    own_process!();
    detect_deadlocks_at_once();
    for (held, wanted) in (1..=4).flat_map(|held| (1..=4).map(move |wanted| (held, wanted))) {
        let (pool, single) = (lone(4), scoped(&lone(1), 1));
        let spare = (held < 4).then(|| weighing(&pool, 4 - held).acquire().unwrap());
        let (held_part, wanted_part) = (scoped(&pool, held), scoped(&pool, wanted));
        let sides: [(Ask<'_>, Ask<'_>); 2] = [(&held_part, &single), (&single, &wanted_part)];
        if held + wanted <= 4 {
            assert_eq!(crossed(sides, || drop(spare)), [None, None]);
        } else {
            // The spare seats are freed only once the cycle has been reported.
            let spare = std::sync::Mutex::new(spare);
            let free_spare = |ask: Ask<'_>, wait: Wait<'_>| {
                ask(wait).inspect_err(|_| drop(spare.lock().unwrap().take()))
            };
            let (first, second) = (
                |wait: Wait<'_>| free_spare(&single, wait),
                |wait: Wait<'_>| free_spare(&wanted_part, wait),
            );
            assert_one_deadlock(in_a_cycle([(&held_part, &first), (&single, &second)]));
        }
    }
}

#[test]
fn a_light_waiter_is_stuck_behind_a_heavy_one_that_cannot_fit() {
    own_process!();
    detect_deadlocks_at_once();
    let (gate, [pool]) = gate_of(STRICT, [3]);
    let (light, single) = (scoped(&pool, 1), scoped(&lone(1), 1));
    std::thread::scope(|threads| {
        let (gate, heavy) = (&gate, weighing(&pool, 3));
        let behind_heavy = |wait: Wait<'_>| {
            let heavy = heavy.clone();
            spawn_waiter(threads, gate, move || drop(heavy.enter().unwrap()));
            light(wait)
        };
        assert_one_deadlock(in_a_cycle([(&light, &single), (&single, &behind_heavy)]));
    });
}

#[test]
fn a_raised_limit_counts_as_room() {
    own_process!();
    detect_deadlocks_at_once();
    let (pool, single) = (lone(1), scoped(&lone(1), 1));
    pool.set_limit(2).unwrap();
    let (spare, light) = (pool.acquire().unwrap(), scoped(&pool, 1));
    assert_eq!(
        crossed([(&light, &single), (&single, &light)], || drop(spare)),
        [None, None]
    );
}

#[test]
fn a_lowered_limit_can_close_a_cycle_among_threads_that_already_wait() {
    own_process!();
    detect_deadlocks_at_once();
    let (pool, single) = (lone(2), scoped(&lone(1), 1));
    let (spare, light) = (pool.acquire().unwrap(), scoped(&pool, 1));
    assert_one_deadlock(crossed([(&light, &single), (&single, &light)], || {
        pool.set_limit(1).unwrap();
        drop(spare);
    }));
}

#[test]
fn a_thread_that_waits_for_its_own_weight() {
    own_process!();
    detect_deadlocks_at_once();
    let pool = lone(4);
    let _own = weighing(&pool, 2).enter_owned(PATIENT).unwrap();
    assert_eq!(failure(weighing(&pool, 3).acquire()), Deadlock);
    let blocker = drop_after_slices(3, pool.acquire().unwrap());
    assert!(
        weighing(&pool, 2)
            .acquire_with(Wait::forever().through(&blocker))
            .is_ok()
    );
}
