//! Seeded histories of the real admission code on a simulated clock, checked against the order and the
//! bound on waiting that docs/patience.md states.

use super::{Progress, Ticket, WaitTarget};
use crate::hold::poll_for_seat;
use crate::{Gate, GateOptions, Group, GroupOptions, sys};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

/// The unit of every time here.
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
enum Caller {
    Task,
    Thread,
}

struct Request {
    caller: Caller,
    group: usize,
    /// Its place in the order of arrival.
    serial: u64,
    hold: u64,
    gives_up_at: u64,
    /// When it asked, or when an older waiter was last admitted. No withdrawal changes it.
    patient_from: u64,
    ticket: Option<Ticket>,
}

struct World {
    groups: Vec<Group>,
    patience: u64,
    now: u64,
    arrivals: u64,
    /// Oldest first.
    waiting: Vec<Request>,
    /// The group of each seat, and when it is given back.
    inside: Vec<(usize, u64)>,
    /// The group that entered last, and the number of arrivals when its turn began.
    turn: (usize, u64),
    entries: Vec<usize>,
    longest_hold: u64,
    longest_queue: u64,
}

impl World {
    fn new(patience: u64, limits: &[usize]) -> Self {
        let gate = Gate::with_options(GateOptions::new().patience(TICK * patience as u32)).unwrap();
        let group = |(index, &limit)| {
            gate.group_with(&format!("{index}"), GroupOptions::new().limit(limit))
        };
        sys::SIMULATED_TIME.set(Some(0));
        Self {
            groups: limits
                .iter()
                .enumerate()
                .map(group)
                .map(Result::unwrap)
                .collect(),
            patience,
            now: 0,
            arrivals: 0,
            waiting: Vec::new(),
            inside: Vec::new(),
            turn: (usize::MAX, 0),
            entries: vec![0; limits.len()],
            longest_hold: 0,
            longest_queue: 0,
        }
    }

    fn ask(&mut self, caller: Caller, group: usize, hold: u64, timeout: u64) {
        let (target, mut ticket) = (&self.groups[group], None);
        match caller {
            Caller::Task => drop(poll_for_seat(target, &mut ticket, Waker::noop())),
            Caller::Thread if target.gate().enter_unqueued(target.claim()) => {}
            Caller::Thread => {
                ticket = Ticket::for_thread(target, Arc::default(), 0, false).unwrap();
            }
        }
        self.waiting.push(Request {
            caller,
            group,
            serial: self.arrivals,
            hold,
            gives_up_at: self.now.saturating_add(timeout),
            patient_from: self.now,
            ticket,
        });
        self.arrivals += 1;
        self.longest_hold = self.longest_hold.max(hold);
        self.longest_queue = self.longest_queue.max(self.waiting.len() as u64);
        self.collect_seats();
    }

    fn withdraw(&mut self, position: usize) {
        self.waiting.remove(position);
        self.collect_seats();
    }

    fn tick(&mut self) {
        self.now += 1;
        sys::SIMULATED_TIME.set(Some(self.now * sys::nanos(TICK)));
        while let Some(due) = self.inside.iter().position(|seat| seat.1 <= self.now) {
            self.groups[self.inside.remove(due).0].gate().leave(1);
            self.collect_seats();
        }
        while let Some(due) = self
            .waiting
            .iter()
            .position(|it| it.gives_up_at <= self.now)
        {
            self.withdraw(due);
        }
        self.check_the_bound();
    }

    /// Lets every waiter look for its seat, and checks those who have one, oldest first.
    fn collect_seats(&mut self) {
        let mut any_entered = true;
        while std::mem::take(&mut any_entered) {
            for request in self.waiting.iter_mut().filter(|it| it.ticket.is_some()) {
                let target = &self.groups[request.group];
                if request.caller == Caller::Task {
                    drop(poll_for_seat(target, &mut request.ticket, Waker::noop()));
                } else {
                    (request.ticket).take_if(|it| matches!(it.compete(), Progress::Done(Ok(()))));
                }
                any_entered |= request.ticket.is_none();
            }
        }
        while let Some(position) = self.waiting.iter().position(|it| it.ticket.is_none()) {
            self.note_entry(position);
        }
        assert!(
            self.waiting.is_empty() || !self.inside.is_empty(),
            "an idle gate has waiters"
        );
    }

    fn note_entry(&mut self, position: usize) {
        let entrant = self.waiting.remove(position);
        let (older, younger) = self.waiting.split_at_mut(position);
        let belongs_to_turn = self.turn.0 == entrant.group && entrant.serial < self.turn.1;
        for passed in older {
            let is_patient = self.now < passed.patient_from + self.patience;
            assert!(
                is_patient || (belongs_to_turn && passed.group != entrant.group),
                "at {}, request {} passed {}, whose patience of {} ran from {}",
                self.now,
                entrant.serial,
                passed.serial,
                self.patience,
                passed.patient_from
            );
        }
        younger.iter_mut().for_each(|it| it.patient_from = self.now);
        if self.turn.0 != entrant.group {
            self.turn = (entrant.group, self.arrivals);
        }
        self.inside.push((entrant.group, self.now + entrant.hold));
        self.entries[entrant.group] += 1;
        assert!(self.inside.iter().all(|seat| seat.0 == entrant.group));
        assert!(Some(self.inside.len()) <= self.groups[entrant.group].limit());
    }

    /// Within one patience and the rest of one turn, a waiter or somebody older gets in.
    fn check_the_bound(&self) {
        let rest_of_turn = self.longest_hold * (1 + self.longest_queue);
        for waiter in &self.waiting {
            let stalled_for = self.now - waiter.patient_from;
            assert!(
                stalled_for <= self.patience + rest_of_turn,
                "request {} starves",
                waiter.serial
            );
        }
    }

    fn requests_of(&self, group: usize) -> usize {
        let waiting = self.waiting.iter().filter(|it| it.group == group);
        waiting.count() + self.inside.iter().filter(|seat| seat.0 == group).count()
    }
}

#[test]
fn g4_x3_random_histories_keep_the_order_and_the_bound() {
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let patience = [0, 1, 3, 10, 50][seed as usize % 5];
        let callers = [
            [Caller::Task; 2],
            [Caller::Thread; 2],
            [Caller::Task, Caller::Thread],
        ];
        let callers = callers[seed as usize % 3];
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

/// The leaver has given its seat back and has yet to serve the queue.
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
