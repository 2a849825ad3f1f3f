//! Who goes in next: G3 and G4 against a model, and G5.

use crate::support::model::Model;
use crate::support::*;
use gate_core::{Acquire, CancelToken, ErrorKind, Gate, Group, Permit, Result, Wait};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::task::Poll;
use std::thread::{self, JoinHandle};
use std::time::Duration;

#[derive(Clone, Debug)]
enum Step {
    Await(Index),
    Block(Index),
    Try(Index),
    Release(Index),
    Cancel(Index),
    /// Polls the futures that were admitted. Until then, releasing one drops it with its grant.
    Collect,
}

enum Request {
    Future(Acquire, Box<dyn Fn() -> usize>),
    Thread(JoinHandle<Result<Permit>>, CancelToken),
    Held(#[allow(dead_code, reason = "kept for its drop")] Permit),
}

/// A gate and its model, taken through the same steps.
struct Lockstep {
    gate: Gate,
    groups: Vec<Group>,
    model: Model,
    requests: BTreeMap<usize, Request>,
    has_threads: bool,
}

impl Lockstep {
    fn run(limits: &[usize], patience: Duration, steps: &[Step]) {
        let gate = new_gate(patience);
        let group = |(index, &limit): (usize, _)| new_group(&gate, &index.to_string(), limit);
        let mut both = Self {
            groups: limits.iter().enumerate().map(group).collect(),
            gate,
            model: Model::new(limits, patience == PATIENT),
            requests: BTreeMap::new(),
            has_threads: false,
        };
        for (id, step) in steps.iter().enumerate() {
            both.take(id, step);
            both.compare();
        }
        while let Some(&id) = both.model.inside.first() {
            both.end(id);
            both.compare();
        }
        assert_idle(&both.gate);
    }

    fn take(&mut self, id: usize, step: &Step) {
        match step {
            Step::Await(group) => self.start_future(id, group.index(self.groups.len())),
            Step::Block(group) => self.start_thread(id, group.index(self.groups.len())),
            Step::Try(group) => {
                let group = group.index(self.groups.len());
                let permit = self.groups[group].try_acquire().unwrap();
                assert_eq!(permit.is_some(), self.model.try_request(id, group));
                self.requests
                    .extend(permit.map(|permit| (id, Request::Held(permit))));
            }
            Step::Release(which) => self.end_one_of(self.model.inside.clone(), which),
            Step::Cancel(which) => self.end_one_of(self.model.waiting(), which),
            Step::Collect => self.collect(|request| matches!(request, Request::Future(..))),
        }
    }

    fn start_future(&mut self, id: usize, group: usize) {
        let (waker, wakes) = counting_waker();
        let mut future = self.groups[group].acquire_async();
        let polled = poll_with(&mut future, &waker);
        assert_eq!(polled.is_ready(), self.model.request(id, group));
        let request = match polled {
            Poll::Ready(permit) => Request::Held(permit.unwrap()),
            Poll::Pending => Request::Future(future, Box::new(wakes)),
        };
        self.requests.insert(id, request);
    }

    fn start_thread(&mut self, id: usize, group: usize) {
        self.has_threads = true;
        self.model.request(id, group);
        let (group, token) = (self.groups[group].clone(), CancelToken::new());
        let stop = token.clone();
        let thread = thread::spawn(move || group.acquire_with(Wait::forever().cancel_on(&stop)));
        self.requests.insert(id, Request::Thread(thread, token));
    }

    fn end_one_of(&mut self, ids: Vec<usize>, which: &Index) {
        if !ids.is_empty() {
            self.end(*which.get(&ids));
        }
    }

    fn end(&mut self, id: usize) {
        self.model.end(id);
        if let Request::Thread(thread, token) = self.requests.remove(&id).unwrap() {
            token.cancel();
            assert_eq!(failure(thread.join().unwrap()), ErrorKind::Cancelled);
        }
    }

    fn collect(&mut self, wanted: fn(&Request) -> bool) {
        for id in &self.model.inside {
            if wanted(&self.requests[id]) {
                let permit = match self.requests.remove(id).unwrap() {
                    Request::Future(future, _) => outcome(future),
                    Request::Thread(thread, _) => thread.join().unwrap(),
                    Request::Held(permit) => Ok(permit),
                };
                self.requests.insert(*id, Request::Held(permit.unwrap()));
            }
        }
    }

    fn compare(&mut self) {
        let expected = (self.model.inside.len(), self.model.waiting().len());
        if self.has_threads {
            self.collect(|request| matches!(request, Request::Thread(..)));
            wait_until(|| counts(&self.gate) == expected);
        }
        let snapshot = self.gate.snapshot();
        assert_eq!((snapshot.inside, snapshot.waiting), expected);
        let active = self.model.active().map(|group| group.to_string());
        assert_eq!(snapshot.active.as_deref(), active.as_deref());
        for (index, group) in snapshot.groups.iter().enumerate() {
            assert_eq!(group.waiting, self.model.waiting_in(index));
        }
        for (id, request) in &self.requests {
            if let Request::Future(_, wakes) = request {
                // The thread that woke it may be on its way there still.
                let admitted = self.model.inside.contains(id);
                wait_until(|| !self.has_threads || wakes() >= usize::from(admitted));
                assert_eq!(wakes(), usize::from(admitted), "wakes of request {id}");
            }
        }
    }
}

fn check_against_the_model(patience: Duration, cases: u32, thread_weight: u32) {
    let _watchdog = watchdog();
    let with = |step: fn(Index) -> Step| any::<Index>().prop_map(step);
    let step = prop_oneof![
        6 - thread_weight => with(Step::Await),
        thread_weight => with(Step::Block),
        1 => with(Step::Try),
        4 => with(Step::Release),
        1 => with(Step::Cancel),
        1 => Just(Step::Collect),
    ];
    let limits = prop::collection::vec(select(&[1, 1, 2, 3, ANY]), 1..=4);
    let mut runner = TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..Config::default()
    });
    let scenario = (limits, prop::collection::vec(step, 1..70));
    let checked = runner.run(&scenario, |(limits, steps)| {
        Lockstep::run(&limits, patience, &steps);
        Ok(())
    });
    checked.unwrap();
}

#[test]
fn g3_futures_follow_the_model() {
    check_against_the_model(STRICT, 500, 0);
}

#[test]
fn g3_threads_and_futures_follow_the_model_in_one_queue() {
    check_against_the_model(STRICT, 25, 3);
}

#[test]
fn g4_futures_follow_the_model_while_patient() {
    check_against_the_model(PATIENT, 300, 0);
}

#[test]
fn g4_threads_and_futures_follow_the_model_while_patient() {
    check_against_the_model(PATIENT, 25, 3);
}

/// The order in which threads run that queue as B A A C A B C while an A is inside.
fn order_of_threads(patience: Duration) -> String {
    let _watchdog = watchdog();
    let (gate, [a, b, c]) = gate_of(patience, [1, 1, 1]);
    let order = Mutex::new(String::new());
    thread::scope(|scope| {
        let _inside = a.enter().unwrap();
        for group in [&b, &a, &a, &c, &a, &b, &c] {
            spawn_waiter(scope, &gate, || {
                let _inside = group.enter().unwrap();
                order.lock().unwrap().push_str(group.name());
            });
        }
    });
    order.into_inner().unwrap()
}

#[test]
fn g3_each_turn_takes_those_who_were_queued() {
    assert_eq!(order_of_threads(STRICT), "BBAAACC");
}

#[test]
fn g4_long_patience_lets_the_active_group_finish() {
    assert_eq!(order_of_threads(PATIENT), "AAABBCC");
}

#[test]
fn g4_patience_runs_out_for_a_task_that_nobody_polls() {
    let patience = Duration::from_millis(5);
    let (gate, [a, b]) = gate_of(patience, [ANY, 1]);
    let inside = a.acquire().unwrap();
    let request = queued(&b);
    wait_until(|| !is_free(&a));
    assert!(gate.snapshot().groups[1].longest_wait >= patience);

    let late = queued(&a);
    drop(inside);
    drop(outcome(request).unwrap());
    assert!(outcome(late).is_ok());
}

#[test]
fn g4_patience_starts_afresh_when_the_oldest_waiter_is_admitted() {
    let patience = Duration::from_millis(30);
    let (gate, [a, b]) = gate_of(patience, [1, ANY]);
    let inside = a.acquire().unwrap();
    let (_first, _second) = (queued(&b), queued(&a));
    wait_until(|| gate.snapshot().groups[0].longest_wait >= patience);

    let admitted = std::time::Instant::now();
    drop(inside);
    wait_until(|| !is_free(&b));
    assert!(admitted.elapsed() >= patience);
}

#[test]
fn x3_nobody_passes_a_waiter_because_the_one_before_it_withdrew() {
    let patience = Duration::from_millis(100);
    let (gate, [reads, writes]) = gate_of(patience, [ANY, 1]);
    let inside = reads.acquire().unwrap();
    let (first, second) = (queued(&writes), queued(&writes));
    let both_asked = std::time::Instant::now();
    wait_until(|| both_asked.elapsed() >= patience);
    let late_read = queued(&reads);

    drop(first);
    assert_eq!(counts(&gate), (1, 2));
    drop(inside);
    drop(outcome(second).unwrap());
    assert!(outcome(late_read).is_ok());
}

#[test]
fn g5_a_task_does_not_barge_past_a_thread_that_is_slow_to_wake() {
    struct Stalled(std::sync::OnceLock<()>);
    impl gate_core::Blocker for Stalled {
        fn interrupted(&self) -> bool {
            false
        }
        fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
            self.0.wait();
            sleep();
        }
    }
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(PATIENT, [1]);
    let stalled = Stalled(Default::default());
    let inside = a.acquire().unwrap();
    thread::scope(|scope| {
        let first = spawn_waiter(scope, &gate, || {
            a.acquire_with(Wait::forever().through(&stalled))
        });
        drop(inside);
        let shortcut_barged = a.shortcut().acquire().is_some();
        let try_barged = is_free(&a);
        let mut second = a.acquire_async();
        let task_barged = poll_once(&mut second).is_ready();
        stalled.0.set(()).unwrap();
        assert!(try_barged && !shortcut_barged && !task_barged);

        drop(first.join().unwrap().unwrap());
        assert!(outcome(second).is_ok());
    });
}

#[test]
fn g5_one_leaver_lets_a_whole_group_of_parked_threads_in() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [1, 5]);
        let all_inside = std::sync::Barrier::new(5);
        thread::scope(|scope| {
            let _inside = a.enter().unwrap();
            for _ in 0..5 {
                spawn_waiter(scope, &gate, || {
                    let _inside = b.enter().unwrap();
                    all_inside.wait();
                });
            }
        });
        assert_idle(&gate);
    }
}
