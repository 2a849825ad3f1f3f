//! Hostile workloads: exclusion, visibility, races and starvation.

use crate::support::*;
use futures_executor::block_on;
use gate_core::{CancelToken, ErrorKind, Gate, GateOptions, Group, GroupOptions, Permit, Wait};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Barrier, Mutex};
use std::task::Poll;
use std::thread;
use std::time::Duration;

/// Counts who is inside, apart from the gate.
struct Guarded<const N: usize> {
    limits: [usize; N],
    inside: [AtomicUsize; N],
    visits: AtomicUsize,
    /// Raised in two steps by a group of one, so that an overlap loses a count.
    lone_visits: AtomicUsize,
}

impl<const N: usize> Guarded<N> {
    fn new(limits: [usize; N]) -> Self {
        Self {
            limits,
            inside: limits.map(|_| AtomicUsize::new(0)),
            visits: AtomicUsize::new(0),
            lone_visits: AtomicUsize::new(0),
        }
    }

    fn visit(&self, group: usize, stay: impl FnOnce()) {
        assert!(self.inside[group].fetch_add(1, SeqCst) < self.limits[group]);
        let before = self.lone_visits.load(Relaxed);
        stay();
        if self.limits[group] == 1 {
            self.lone_visits.store(before + 1, Relaxed);
            self.visits.fetch_add(1, Relaxed);
        }
        for other in (0..N).filter(|&other| other != group) {
            assert_eq!(self.inside[other].load(SeqCst), 0);
        }
        self.inside[group].fetch_sub(1, SeqCst);
    }
}

fn timed_out(result: gate_core::Result<Permit>) -> Option<Permit> {
    result
        .inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Timeout))
        .ok()
}

/// Asks for a seat in one of all the ways there are, some of which give up.
fn ask(group: &Group, random: &mut fastrand::Rng) -> Option<Permit> {
    let brief = Duration::from_micros(random.u64(1..300));
    match random.u8(..8) {
        0 => Some(group.enter_owned(Wait::forever()).unwrap()),
        1 => Some(group.acquire().unwrap()),
        2 => Some(block_on(group.acquire_async()).unwrap()),
        3 => group.try_acquire().unwrap(),
        4 => timed_out(group.acquire_with(brief)),
        5 => timed_out(group.enter_owned(Wait::timeout(brief).through(&Slices::default()))),
        6 => group.shortcut().enter(),
        _ => match poll_once(&mut group.acquire_async()) {
            Poll::Ready(permit) => Some(permit.unwrap()),
            Poll::Pending => None,
        },
    }
}

#[test]
fn g1_x8_exclusion_holds_under_every_form_at_once() {
    let _watchdog = watchdog();
    let limits = [1, 1, 3, ANY];
    for patience in [STRICT, Duration::from_micros(50), PATIENT] {
        let ((gate, groups), guarded) = (gate_of(patience, limits), Guarded::new(limits));
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..600 {
                let group = random.usize(..limits.len());
                let stay = [|| thread::sleep(Duration::from_micros(1)), || (), || ()];
                let stay = random.choice(stay).unwrap();
                if random.u8(..4) == 0 {
                    let _inside = groups[group].enter().unwrap();
                    guarded.visit(group, stay);
                } else if let Some(_inside) = ask(&groups[group], &mut random) {
                    guarded.visit(group, stay);
                }
            }
        };
        thread::scope(|scope| {
            for seed in 0..6 {
                scope.spawn(move || work(seed));
            }
        });
        assert_eq!(
            guarded.lone_visits.into_inner(),
            guarded.visits.into_inner()
        );
        assert_idle(&gate);
    }
}

#[test]
fn g1_two_groups_that_arrive_together_at_an_idle_gate_take_turns() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let ((gate, groups), guarded) = (gate_of(patience, [1, 1]), Guarded::new([1, 1]));
        let together = Barrier::new(2);
        let work = |group: usize| {
            for _ in 0..200 {
                together.wait();
                let _inside = groups[group].enter().unwrap();
                guarded.visit(group, || thread::sleep(Duration::from_micros(1)));
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| work(0));
            work(1);
        });
        assert_eq!(guarded.lone_visits.into_inner(), 400);
        assert_idle(&gate);
    }
}

#[test]
fn g2_threads_that_race_to_make_a_group_share_one() {
    let _watchdog = watchdog();
    let (gate, together) = (Gate::new(), Barrier::new(3));
    let make_all = |limit| {
        together.wait();
        let options = GroupOptions::new().limit(limit);
        let make = |name: u32| gate.group_with(&name.to_string(), options).ok();
        (0..2000).map(make).collect::<Vec<_>>()
    };
    let [one, same, two] = thread::scope(|scope| {
        [1, 1, 2]
            .map(|limit| scope.spawn(move || make_all(limit)))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(one, same);
    assert!(
        one.iter()
            .zip(&two)
            .all(|(a, b)| a.is_some() != b.is_some())
    );
    assert_eq!(gate.snapshot().groups.len(), 2000);
}

#[test]
fn x3_a_dropped_future_races_its_grant_100_000_times() {
    let _watchdog = watchdog();
    // In batches, so that the threads run side by side and seldom wait for each other.
    let gates: Vec<_> = (0..1000)
        .map(|index| gate_of(EVERY_PATIENCE[index % 3], [1]))
        .collect();
    let together = Barrier::new(2);
    for _ in 0..100 {
        let (permits, requests): (Vec<_>, Vec<_>) = gates
            .iter()
            .map(|(_, [a])| (a.try_acquire().unwrap().expect("it is idle"), queued(a)))
            .unzip();
        thread::scope(|scope| {
            scope.spawn(|| {
                together.wait();
                drop(permits);
            });
            together.wait();
            // Against the other thread's direction, so that the two are sure to meet.
            requests.into_iter().rev().for_each(drop);
        });
    }
    gates.iter().for_each(|(gate, _)| assert_idle(gate));
}

#[test]
fn x3_a_token_races_a_grant() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [1]);
        let tokens: Vec<_> = (0..300).map(|_| CancelToken::new()).collect();
        let step = Barrier::new(2);
        thread::scope(|scope| {
            scope.spawn(|| {
                for token in &tokens {
                    step.wait();
                    let seat = a.enter_with(Wait::forever().cancel_on(token));
                    step.wait();
                    assert_eq!(counts(&gate), (usize::from(seat.is_ok()), 0));
                    assert!(seat.is_ok() || failure(seat) == ErrorKind::Cancelled);
                    step.wait();
                }
            });
            for token in &tokens {
                let inside = a.enter().unwrap();
                step.wait();
                wait_until(|| counts(&gate) == (1, 1));
                token.cancel();
                drop(inside);
                step.wait();
                step.wait();
            }
        });
    }
}

/// Keeps `a` occupied without a gap for as long as the gate allows, and counts its entries.
fn overlap_until(stop: &AtomicBool, a: &Group, entries: &AtomicUsize) {
    let mut held = None;
    while !stop.load(SeqCst) {
        held = match a.try_acquire().unwrap() {
            Some(next) => Some(next),
            None => {
                drop(held);
                Some(a.acquire().unwrap())
            }
        };
        entries.fetch_add(1, SeqCst);
    }
}

#[test]
fn g4_an_endless_overlapping_stream_starves_neither_thread_nor_task() {
    let _watchdog = watchdog();
    for patience in [STRICT, GateOptions::DEFAULT_PATIENCE] {
        let (gate, [a, b]) = gate_of(patience, [ANY, 1]);
        let (stop, entries) = (AtomicBool::new(false), AtomicUsize::new(0));
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| overlap_until(&stop, &a, &entries));
            }
            for round in 0..10 {
                let before = entries.load(SeqCst);
                wait_until(|| entries.load(SeqCst) > before + 10);
                let _inside = match round % 2 {
                    0 => b.acquire().unwrap(),
                    _ => block_on(b.acquire_async()).unwrap(),
                };
                assert_eq!(gate.snapshot().inside, 1);
            }
            stop.store(true, SeqCst);
        });
        assert_idle(&gate);
    }
}

#[test]
fn g4_once_patience_is_over_no_newcomer_gets_in_ahead() {
    const STREAM: usize = 4;
    let _watchdog = watchdog();
    let patience = Duration::from_millis(2);
    let (gate, [a, b]) = gate_of(patience, [ANY, 1]);
    let (stop, entries) = (AtomicBool::new(false), AtomicUsize::new(0));
    thread::scope(|scope| {
        let long_hold = a.acquire().unwrap();
        for _ in 0..STREAM {
            scope.spawn(|| overlap_until(&stop, &a, &entries));
        }
        let waiter = scope.spawn(|| b.enter().map(|_inside| entries.load(SeqCst)));
        // The stream comes to a stop though its group is inside and has no limit.
        wait_until(|| counts(&gate) == (1, STREAM + 1));
        let ahead = entries.load(SeqCst);
        drop(long_hold);
        let seen = waiter.join().unwrap();
        stop.store(true, SeqCst);
        assert_eq!(seen, Ok(ahead));
    });
}

#[test]
fn g4_a_thread_that_leaves_and_returns_at_once_starves_nobody() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(GateOptions::DEFAULT_PATIENCE, [1, 1]);
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(SeqCst) {
                let _inside = a.enter().unwrap();
                thread::sleep(Duration::from_micros(100));
            }
        });
        for group in [&a, &b].repeat(5) {
            wait_until(|| gate.snapshot().inside == 1);
            drop(group.enter().unwrap());
        }
        stop.store(true, SeqCst);
    });
    assert_idle(&gate);
}

#[test]
fn g3_a_waiter_sits_through_at_most_one_more_turn_of_each_group() {
    let _watchdog = watchdog();
    let (_gate, [a, b, c, rare]) = gate_of(STRICT, [1, 2, ANY, 1]);
    let (stop, turns) = (AtomicBool::new(false), Mutex::new(Vec::new()));
    let longest = thread::scope(|scope| {
        for group in [&a, &b, &c].repeat(2) {
            scope.spawn(|| {
                while !stop.load(SeqCst) {
                    let _inside = group.enter().unwrap();
                    turns.lock().unwrap().push(group.name());
                }
            });
        }
        let turns_waited = |_| {
            let mut request = rare.acquire_async();
            let first_poll = poll_once(&mut request);
            turns.lock().unwrap().clear();
            let _inside = first_poll.is_pending().then(|| block_on(request).unwrap());
            let mut turns = turns.lock().unwrap();
            turns.dedup();
            turns.len()
        };
        wait_until(|| turns.lock().unwrap().len() > 20);
        let longest = (0..200).map(turns_waited).max();
        stop.store(true, SeqCst);
        longest
    });
    assert!(longest <= Some(4), "{longest:?}");
}
