//! Seeded histories of the real engine on a simulated clock, checked against the order and the bound on
//! waiting that docs/patience.md states.

mod world;

use super::{Progress, Ticket, WaitTarget};
use crate::hold::poll_for_seat;
use std::sync::Arc;
use std::time::Duration;
use world::{Caller, World};

/// A history's random numbers, its patience, and the two kinds of caller that it mixes.
fn settings_for(seed: u64) -> (fastrand::Rng, u64, [Caller; 2]) {
    let patience = [0, 1, 3, 10, 50][seed as usize % 5];
    let callers = [
        [Caller::Task; 2],
        [Caller::Thread; 2],
        [Caller::Task, Caller::Thread],
    ];
    (
        fastrand::Rng::with_seed(seed),
        patience,
        callers[seed as usize % 3],
    )
}

#[test]
fn g4_x3_random_histories_keep_the_order_and_the_bound() {
    for seed in 0..400 {
        let (mut random, patience, callers) = settings_for(seed);
        let mut world = World::new(patience, &[1000, 1, random.usize(1..4)]);
        for _ in 0..600 {
            while world.waiting.len() < 10 && random.u8(..5) < 2 {
                let timeout = [u64::MAX, random.u64(1..5), random.u64(1..60)][random.usize(..3)];
                let group = [0, 0, 1, 2][random.usize(..4)];
                world.ask(callers[random.usize(..2)], group, random.u64(1..9), timeout);
            }
            if !world.waiting.is_empty() && random.u8(..12) == 0 {
                world.withdraw(random.usize(..world.waiting.len()));
            }
            world.tick();
        }
        assert!(
            world.entries.iter().all(|&entries| entries > 0),
            "seed {seed}"
        );
    }
}

#[test]
fn g11_to_g16_random_histories_under_load_keep_the_order_the_bound_and_the_totals() {
    let (mut rejected, mut too_heavy, mut failed_switches, mut idle_waits) = (0, 0, 0, 0);
    for seed in 0..400 {
        let (mut random, patience, callers) = settings_for(seed);
        let mut world = World::with(patience, &[6, 1, 3], Some(4), seed % 2 == 0);
        for tick in 0..600 {
            // Quiet spells let the gate fall idle.
            while tick % 200 < 140 && random.u8(..5) < 2 {
                let group = [0, 0, 1, 2][random.usize(..4)];
                let weight = random.usize(1..=world.groups[group].limit().unwrap());
                let timeout = [u64::MAX, random.u64(1..60)][random.usize(..2)];
                world.ask_for(
                    weight,
                    callers[random.usize(..2)],
                    group,
                    random.u64(1..9),
                    timeout,
                );
            }
            world.next_switch = (random.u64(1..20), random.u8(..4) != 0);
            match random.u8(..60) {
                0..3 => world.set_limit(random.usize(..3), random.usize(1..8)),
                3 => world.cancel_waiters(random.usize(..3)),
                4 => world.wait_idle(),
                5..8 if !world.waiting.is_empty() => {
                    world.withdraw(random.usize(..world.waiting.len()))
                }
                _ => {}
            }
            world.tick();
        }
        world.check_the_totals();
        rejected += world.totals.iter().map(|it| it.rejected).sum::<u64>();
        too_heavy += world.too_heavy_entries;
        failed_switches += world.failed_switches;
        idle_waits += world.ended_idle_waits;
    }
    let seen = [rejected, too_heavy, failed_switches, idle_waits];
    assert!(seen.iter().all(|&count| count > 100), "{seen:?}");
}

#[test]
fn g15_patience_runs_from_the_end_of_the_switch() {
    let mut world = World::with(10, &[1, 1], None, true);
    world.next_switch = (100, true);
    world.ask(Caller::Task, 0, 1, u64::MAX);
    world.ask(Caller::Task, 1, 1, u64::MAX);
    while world.entries[1] == 0 {
        world.ask(Caller::Task, 0, 1, u64::MAX);
        world.tick();
    }
    assert_eq!((world.now, world.entries[0]), (110, 10));
}

#[test]
fn g4_timed_writers_recover_after_a_reader_stalls() {
    const READS: usize = 0;
    const WRITES: usize = 1;
    let (mut random, mut world) = (fastrand::Rng::with_seed(1), World::new(1, &[1000, 1]));
    world.ask(Caller::Task, READS, 600, u64::MAX);
    for _ in 0..4000 {
        while world.requests_of(READS) < 8 {
            world.ask(Caller::Task, READS, random.u64(20..=80), u64::MAX);
        }
        if world.now % 10 == 0 {
            world.ask(Caller::Task, WRITES, 1, 400);
        }
        world.tick();
    }
    // Of 400, only those that asked in the first 200 ms of the stall need time out.
    assert!(
        world.entries[WRITES] > 350,
        "{} got in",
        world.entries[WRITES]
    );
}

/// The leaver has given its seat back and has yet to dispatch.
#[test]
fn x1_a_caller_on_its_way_in_runs_no_other_tasks_waker() {
    struct Forbidden;
    impl std::task::Wake for Forbidden {
        fn wake(self: Arc<Self>) {
            IS_WOKEN.set(true);
        }
    }
    thread_local!(static IS_WOKEN: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

    let mut world = World::new(0, &[1]);
    world.ask(Caller::Task, 0, 1, u64::MAX);
    let (target, mut task) = (&world.groups[0], None);
    assert!(poll_for_seat(target, &mut task, &Arc::new(Forbidden).into()).is_pending());
    target
        .gate()
        .word
        .fetch_sub(1, std::sync::atomic::Ordering::SeqCst);

    assert!(target.acquire_with(Duration::ZERO).is_err());
    let mut thread = Ticket::for_thread(target, Arc::default(), 0, false)
        .unwrap()
        .unwrap();
    assert!(matches!(thread.compete(), Progress::Park));
    assert!(
        !IS_WOKEN.get(),
        "the waker could have blocked behind this very thread"
    );
}
