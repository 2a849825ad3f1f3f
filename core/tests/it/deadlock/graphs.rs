//! Random wait graphs, judged by playing them out on the model.
//!
//! Each thread takes some seats, makes at most one more request, and then releases everything. The
//! oracle knows nothing of the detector: a thread is stuck if it still waits after everyone who
//! can finish has. A missed cycle is a hang, and any report must be of a stuck thread on a cycle.

use crate::support::model::Model;
use crate::support::*;
use gate_core::{Blocker, ErrorKind, Group, Permit, Wait};
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::Duration;

const CASES: u64 = 400;
const SIDE_BY_SIDE: u64 = 8;
const GROUPS: usize = 2;

/// For how long threads that could finish stay, to tempt the detector. No outcome depends on it.
const LINGER: Duration = Duration::from_millis(15);

/// A gate and a group.
type Spot = (usize, usize);

#[derive(Clone, Debug, Default)]
struct Plan {
    scopes: Vec<Spot>,
    /// Taken by the thread, but released by another.
    detached: Option<Spot>,
    wants: Option<Spot>,
}

/// The models of all gates. A thread's requests are numbered by `scope`, `want` and `detached`.
#[derive(Clone)]
struct World(Vec<Model>);

fn scope(thread: usize) -> usize {
    3 * thread
}

fn want(thread: usize) -> usize {
    3 * thread + 1
}

fn detached(thread: usize) -> usize {
    3 * thread + 2
}

impl World {
    fn waits_at(&self, thread: usize) -> Option<&Model> {
        let mut gates = self.0.iter();
        gates.find(|gate| gate.waiting().contains(&want(thread)))
    }

    fn without(&self, requests: &[usize]) -> Self {
        let mut world = self.clone();
        for gate in &mut world.0 {
            requests.iter().for_each(|&request| gate.end(request));
        }
        world
    }

    /// The worlds that follow from one release by somebody who is not waiting.
    fn after_a_release(&self) -> impl Iterator<Item = Self> {
        let inside = self.0.iter().enumerate();
        inside
            .flat_map(|(at, gate)| gate.inside.iter().map(move |&request| (at, request)))
            .filter(|&(_, request)| {
                request == detached(request / 3) || self.waits_at(request / 3).is_none()
            })
            .map(|(at, request)| {
                let mut world = self.clone();
                world.0[at].end(request);
                world
            })
    }

    /// With nobody arriving, the order of releases does not change who gets in.
    fn played_out(&self) -> Self {
        let next = self.after_a_release().next();
        next.map_or_else(|| self.clone(), |world| world.played_out())
    }

    fn is_stuck_on_a_cycle(&self, thread: usize) -> bool {
        let end = self.played_out();
        let (mut reached, mut next) = (Vec::new(), vec![thread]);
        while let Some(waiter) = next.pop() {
            for holder in end.waits_at(waiter).iter().flat_map(|gate| &gate.inside) {
                if !reached.contains(&(holder / 3)) {
                    reached.push(holder / 3);
                    next.push(holder / 3);
                }
            }
        }
        reached.contains(&thread)
    }

    /// Whether some history has just these victims, each rightly chosen, and lets all finish.
    fn explains(&self, victims: &[usize]) -> bool {
        if victims.is_empty() {
            return self
                .played_out()
                .0
                .iter()
                .all(|gate| gate.inside.is_empty());
        }
        let is_next = |&victim: &usize| {
            let others: Vec<_> = victims.iter().copied().filter(|&v| v != victim).collect();
            self.is_stuck_on_a_cycle(victim) && self.without(&[want(victim)]).explains(&others)
        };
        victims.iter().any(is_next)
            || self
                .after_a_release()
                .next()
                .is_some_and(|world| world.explains(victims))
    }
}

/// Reports that the request is queued, and keeps it from sleeping until the start.
struct Starter<'a>(&'a mpsc::Sender<Option<Permit>>, &'a OnceLock<()>);

impl Blocker for Starter<'_> {
    fn interrupted(&self) -> bool {
        false
    }

    fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
        if self.1.get().is_none() {
            self.0.send(None).unwrap();
            self.1.wait();
        }
        sleep();
    }
}

fn invent(seed: u64) -> (Vec<[Group; GROUPS]>, Vec<Plan>, World) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut gates, mut world) = (Vec::new(), World(Vec::new()));
    for _ in 0..random.usize(2..=4) {
        let limits = [(); GROUPS].map(|()| random.choice([1, 1, 2, 3, ANY]).unwrap());
        let patience = random.choice([STRICT, STRICT, PATIENT]).unwrap();
        gates.push(gate_of(patience, limits).1);
        world.0.push(Model::new(&limits, patience == PATIENT));
    }
    let mut plans = vec![Plan::default(); random.usize(2..=7)];
    let mut spot = || (random.usize(..gates.len()), random.usize(..GROUPS));
    let mut chance = fastrand::Rng::with_seed(!seed);
    for (thread, plan) in plans.iter_mut().enumerate() {
        for (gate, group) in [spot(), spot()] {
            let is_new = plan.scopes.iter().all(|&(held, _)| held != gate);
            if is_new && world.0[gate].try_request(scope(thread), group) {
                plan.scopes.push((gate, group));
            }
        }
        plan.detached = Some(spot()).filter(|&(gate, group)| {
            chance.u8(..5) == 0 && world.0[gate].try_request(detached(thread), group)
        });
    }
    for (thread, plan) in plans.iter_mut().enumerate() {
        let mut spots = [spot(), spot()].into_iter();
        let elsewhere = spots.find(|spot| plan.scopes.iter().all(|held| held.0 != spot.0));
        plan.wants = elsewhere.filter(|_| chance.u8(..6) != 0);
        if let Some((gate, group)) = plan.wants {
            world.0[gate].request(want(thread), group);
        }
    }
    (gates, plans, world)
}

/// Gives the threads that got `Deadlock`.
fn play(gates: &[[Group; GROUPS]], plans: &[Plan]) -> Vec<usize> {
    let group = |(gate, group): Spot| &gates[gate][group];
    let (start, finish) = (OnceLock::new(), OnceLock::new());
    let (report, reports) = mpsc::channel();
    let act = |plan: &Plan, cue: mpsc::Receiver<()>| {
        let enter = |&spot| group(spot).try_enter().unwrap().unwrap();
        let _scopes: Vec<_> = plan.scopes.iter().map(enter).collect();
        let acquire = |spot| group(spot).try_acquire().unwrap().unwrap();
        report.send(plan.detached.map(acquire)).unwrap();

        cue.recv().unwrap();
        let starter = Starter(&report, &start);
        let wait = Wait::forever().through(&starter);
        let wanted = plan.wants.map(|spot| group(spot).enter_with(wait));
        if start.get().is_none() {
            report.send(None).unwrap();
        }
        finish.wait();
        let error = wanted.and_then(Result::err);
        error.inspect(|error| assert_eq!(error.kind(), ErrorKind::Deadlock))
    };
    thread::scope(|scope| {
        let mut detached = Vec::new();
        let begin = |plan| {
            let (cue, cued) = mpsc::channel();
            let thread = scope.spawn(move || act(plan, cued));
            detached.push(reports.recv().unwrap());
            (thread, cue)
        };
        let threads: Vec<_> = plans.iter().map(begin).collect();
        for (_, cue) in &threads {
            cue.send(()).unwrap();
            reports.recv().unwrap();
        }
        start.set(()).unwrap();
        thread::sleep(LINGER);
        finish.set(()).unwrap();
        drop(detached);
        let threads = threads.into_iter().enumerate();
        threads
            .filter_map(|(index, (thread, _))| thread.join().unwrap().map(|_| index))
            .collect()
    })
}

#[test]
fn random_wait_graphs_give_no_false_report_and_no_missed_cycle() {
    own_process!();
    detect_deadlocks_at_once();
    let has_a_deadlock = |&seed: &u64| {
        let (gates, plans, world) = invent(seed);
        let victims = play(&gates, &plans);
        assert!(
            world.explains(&victims),
            "seed {seed}: {victims:?} got Deadlock in {plans:?} on {:?}",
            world.0
        );
        !victims.is_empty()
    };
    let deadlocks: usize = thread::scope(|scope| {
        let share = |first| (first..CASES).step_by(SIDE_BY_SIDE as usize);
        let spawn = |first| scope.spawn(move || share(first).filter(has_a_deadlock).count());
        let threads: Vec<_> = (0..SIDE_BY_SIDE).map(spawn).collect();
        threads.into_iter().map(|share| share.join().unwrap()).sum()
    });
    let of_both_kinds = CASES as usize / 10..CASES as usize * 9 / 10;
    assert!(of_both_kinds.contains(&deadlocks), "{deadlocks} deadlocks");
}
