//! Random mixes of weights, limit changes, caps, cancellations and hooks, against the model.

use crate::support::model::Model;
use crate::support::*;
use gate_core::{Acquire, ErrorCode, Gate, Group, GroupOptions, Permit};
use std::collections::BTreeMap;
use std::task::Poll;
use std::time::Duration;

const GROUPS: usize = 3;
const MAX_WAITING: usize = 4;

/// A gate and its model, taken through the same steps.
struct Lockstep {
    gate: Gate,
    groups: Vec<Group>,
    model: Model,
    /// Each with its group, and the number of times that it has been woken.
    waiting: BTreeMap<usize, (usize, Acquire, Counter)>,
    held: BTreeMap<usize, Permit>,
    idle_waits: Vec<Task<'static, gate_core::Result<()>>>,
    last_group: Option<usize>,
    switches: u64,
    waits: [u64; GROUPS],
    rejected: [u64; GROUPS],
}

impl Lockstep {
    fn new(patience: Duration, has_hook: bool) -> Self {
        let gate = match has_hook {
            true => hooked_gate(patience, |_| Ok(())).0,
            false => new_gate(patience),
        };
        let limits = [(); GROUPS].map(|()| fastrand::usize(1..6));
        let group = |index: usize| {
            let options = GroupOptions::new()
                .limit(limits[index])
                .max_waiting(MAX_WAITING);
            gate.group_with(&index.to_string(), options).unwrap()
        };
        Self {
            groups: (0..GROUPS).map(group).collect(),
            gate,
            model: Model::new(&limits, patience == PATIENT),
            waiting: BTreeMap::new(),
            held: BTreeMap::new(),
            idle_waits: Vec::new(),
            last_group: None,
            switches: 0,
            waits: [0; GROUPS],
            rejected: [0; GROUPS],
        }
    }

    fn step(&mut self, id: usize) {
        let group = fastrand::usize(..GROUPS);
        match fastrand::u8(..20) {
            0..9 => self.request(id, group, fastrand::usize(1..=self.model.limit(group))),
            9..15 => self.end(fastrand::choice(self.model.inside.clone())),
            15 => self.end(fastrand::choice(self.model.waiting())),
            16..18 => {
                let limit = fastrand::usize(1..6);
                self.groups[group].set_limit(limit).unwrap();
                self.model.set_limit(group, limit);
            }
            18 => {
                let cancelled = self.model.cancel_waiters(group);
                assert_eq!(self.groups[group].cancel_waiters(), cancelled.len());
                for id in cancelled {
                    let (_, request, wakes) = self.waiting.remove(&id).unwrap();
                    assert_eq!(wakes.get(), 1);
                    assert_eq!(failure_code(outcome(request)), ErrorCode::Cancelled);
                }
            }
            _ if self.held.is_empty() => self.gate.wait_idle_with(Duration::ZERO).unwrap(),
            _ => self
                .idle_waits
                .push(Task::waiting(self.gate.wait_idle_async())),
        }
    }

    fn request(&mut self, id: usize, group: usize, weight: usize) {
        let wakes = Counter::default();
        let counted = wakes.clone();
        let mut request = weighing(&self.groups[group], weight).acquire_async();
        let polled = poll_with(&mut request, &waker(move || _ = counted.bump()));
        let is_admitted = self.model.request_weighted(id, group, weight);
        if is_admitted {
            let Poll::Ready(Ok(permit)) = polled else {
                panic!("request {id} was kept out");
            };
            self.hold(id, group, permit);
        } else if self.model.waiting_in(group) > MAX_WAITING {
            assert_eq!(polled.map(failure_code), Poll::Ready(ErrorCode::Full));
            self.model.end(id);
            self.rejected[group] += 1;
        } else {
            assert!(polled.is_pending(), "request {id} did not wait");
            self.waiting.insert(id, (group, request, wakes));
            self.waits[group] += 1;
        }
    }

    fn hold(&mut self, id: usize, group: usize, permit: Permit) {
        self.switches += u64::from(self.last_group.replace(group) != Some(group));
        self.held.insert(id, permit);
    }

    fn end(&mut self, id: Option<usize>) {
        if let Some(id) = id {
            self.model.end(id);
            drop((self.held.remove(&id), self.waiting.remove(&id)));
        }
    }

    fn compare(&mut self) {
        // In the order of admission, since the first of a group runs the hook for the rest.
        for id in self.model.inside.clone() {
            if let Some((group, request, wakes)) = self.waiting.remove(&id) {
                assert_eq!(wakes.get(), 1, "wakes of request {id}");
                self.hold(id, group, outcome(request).unwrap());
            }
        }
        assert!(self.waiting.values().all(|(.., wakes)| wakes.get() == 0));
        assert_eq!(counts(&self.gate), (self.model.seats(), self.waiting.len()));
        if self.held.is_empty() {
            self.idle_waits
                .drain(..)
                .for_each(|task| task.finish().unwrap());
        }
        assert!(!self.idle_waits.iter().any(Task::is_woken));

        let stats = self.gate.stats();
        assert_eq!(stats.switches, self.switches);
        for (index, group) in stats.groups.iter().rev().take(GROUPS).rev().enumerate() {
            let expected = (self.waits[index], self.rejected[index], 0);
            assert_eq!((group.waits, group.rejected, group.timeouts), expected);
        }
    }
}

fn follows_the_model(patience: Duration, has_hook: bool) {
    let _watchdog = watchdog();
    for seed in 0..500 {
        fastrand::seed(seed);
        let _names_the_seed = OnDrop::new(move || {
            if std::thread::panicking() {
                eprintln!("the seed was {seed}");
            }
        });
        let mut both = Lockstep::new(patience, has_hook);
        for id in 0..100 {
            both.step(id);
            both.compare();
        }
        while let Some(&id) = both.model.inside.first() {
            both.end(Some(id));
            both.compare();
        }
        assert_eq!(counts(&both.gate), (0, 0));
    }
}

#[test]
fn g11_to_g16_the_exact_order_holds_under_load() {
    follows_the_model(STRICT, false);
}

#[test]
fn g11_to_g16_the_patient_order_holds_under_load() {
    follows_the_model(PATIENT, false);
}

#[test]
fn g15_a_hook_changes_nobodys_place() {
    follows_the_model(STRICT, true);
    follows_the_model(PATIENT, true);
}
