//! The threads that have been blocked for long, and the search for a cycle among them.
//!
//! A cycle alone is no deadlock: a full group needs only one of its holders to leave. So the search
//! first assumes that every thread it can reach is stuck, and then frees each one that too few stuck
//! seats stand in the way of, until no more can be freed. Only a cycle among the rest counts.

use crate::engine::WaiterRef;
use crate::fork;
use crate::hold::HoldSnapshot;
use std::collections::{HashMap, HashSet, VecDeque};
use std::fmt::Write;

type Thread = u64;
type Gate = u64;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Hold {
    gate: Gate,
    record: u32,
    seats: u32,
}

pub struct Blocked {
    pub waiter: WaiterRef,
    pub subject: String,
    /// What an older waiter that must go first waits for, as of joining the graph.
    pub queued_behind: Option<String>,
    pub holdings: Vec<HoldSnapshot>,
    pub has_other_requests: bool,
}

#[derive(Default)]
pub struct Graph {
    epoch: u32,
    threads: HashMap<Thread, Blocked>,
    holders: HashMap<Gate, HashSet<Thread>>,
}

/// A thread that is not yet known to get in.
struct Suspect {
    thread: Thread,
    waits_on: Gate,
    /// It is stuck if this many seats of that gate are.
    seats_to_starve: u32,
    holds: Vec<Hold>,
}

impl Graph {
    pub fn join(graph: &mut Option<Self>, thread: Thread, blocked: Blocked) {
        let epoch = fork::epoch();
        // A parent's threads are not ours.
        graph.take_if(|graph| graph.epoch != epoch);
        let graph = graph.get_or_insert_with(|| Self {
            epoch,
            ..Self::default()
        });
        for hold in &blocked.holdings {
            graph
                .holders
                .entry(hold.gate_id)
                .or_default()
                .insert(thread);
        }
        graph.threads.insert(thread, blocked);
    }

    pub fn leave(graph: &mut Option<Self>, thread: Thread) {
        graph.take_if(|graph| {
            for hold in graph
                .threads
                .remove(&thread)
                .iter()
                .flat_map(|blocked| &blocked.holdings)
            {
                if let Some(holders) = graph.holders.get_mut(&hold.gate_id) {
                    holders.remove(&thread);
                    if holders.is_empty() {
                        graph.holders.remove(&hold.gate_id);
                    }
                }
            }
            graph.threads.is_empty()
        });
    }

    /// In words, a cycle of stuck threads from `me` back to `me`.
    pub fn describe_cycle(&self, me: Thread) -> Option<String> {
        let stuck = keep_stuck(self.suspects(me));
        let mut words = String::new();
        for thread in shortest_cycle(&stuck, me)? {
            let who = if thread == me {
                "this thread"
            } else {
                "a thread that"
            };
            let blocked = &self.threads[&thread];
            write!(words, "{who} waits for {}", blocked.subject).ok()?;
            if let Some(ahead) = &blocked.queued_behind {
                write!(
                    words,
                    " behind a request for {ahead}, which waits for a seat held by "
                )
                .ok()?;
            } else {
                words += ", which is held by ";
            }
        }
        Some(words + "this thread")
    }

    /// `me` and the threads it waits for, directly or not, nearest first.
    fn suspects(&self, me: Thread) -> Vec<Suspect> {
        let (mut suspects, mut can_give_up) = (Vec::new(), false);
        let mut next = VecDeque::from([me]);
        let (mut seen_threads, mut seen_gates) = (HashSet::from([me]), HashSet::new());
        while let Some(thread) = next.pop_front() {
            let blocked = &self.threads[&thread];
            let Some(obstacle) = blocked.waiter.obstacle(blocked.has_other_requests) else {
                continue;
            };
            // A wait for dismissal can be given up without an error. So only such a waiter looks at
            // cycles that contain one, and nobody else gets `Deadlock` for them.
            can_give_up |= thread == me && obstacle.awaits_dismissal;
            if obstacle.awaits_dismissal && !can_give_up {
                continue;
            }
            let waits_on = blocked.waiter.gate_id();
            if seen_gates.insert(waits_on) {
                let holders = self.holders.get(&waits_on).into_iter().flatten();
                next.extend(holders.filter(|&&holder| seen_threads.insert(holder)));
            }
            // Another thread may have ended one of its scopes.
            let held = blocked.holdings.iter().filter(|hold| hold.is_held());
            suspects.push(Suspect {
                thread,
                waits_on,
                seats_to_starve: obstacle.seats_to_starve,
                holds: held
                    .map(|hold| Hold {
                        gate: hold.gate_id,
                        record: hold.index(),
                        seats: hold.seats(),
                    })
                    .collect(),
            });
        }
        suspects
    }
}

/// Drops the suspects that can get in, until none is left to drop.
fn keep_stuck(mut suspects: Vec<Suspect>) -> Vec<Suspect> {
    // Several threads may name one detached seat. It counts once, for as long as any of them is stuck.
    let mut stuck_holders = HashMap::<Hold, u32>::new();
    for &hold in suspects.iter().flat_map(|suspect| &suspect.holds) {
        *stuck_holders.entry(hold).or_default() += 1;
    }
    let mut stuck_seats = HashMap::<Gate, u64>::new();
    for hold in stuck_holders.keys() {
        *stuck_seats.entry(hold.gate).or_default() += u64::from(hold.seats);
    }
    // Farthest first, so that a whole chain of waiters is dropped in one pass.
    suspects.reverse();
    loop {
        let before = suspects.len();
        suspects.retain(|suspect| {
            let in_the_way = stuck_seats.get(&suspect.waits_on).copied().unwrap_or(0);
            let is_stuck = in_the_way >= u64::from(suspect.seats_to_starve);
            for hold in suspect.holds.iter().filter(|_| !is_stuck) {
                let holders = stuck_holders.entry(*hold).or_default();
                *holders -= 1;
                if *holders == 0 {
                    *stuck_seats.entry(hold.gate).or_default() -= u64::from(hold.seats);
                }
            }
            is_stuck
        });
        if suspects.len() == before {
            return suspects;
        }
    }
}

/// Starts with `me`; each thread waits for the next, and the last for `me`.
fn shortest_cycle(stuck: &[Suspect], me: Thread) -> Option<Vec<Thread>> {
    let mut holders = HashMap::<Gate, Vec<&Suspect>>::new();
    for suspect in stuck {
        for hold in &suspect.holds {
            holders.entry(hold.gate).or_default().push(suspect);
        }
    }
    let mut waited_for_by = HashMap::new();
    let mut next = VecDeque::from([stuck.iter().find(|suspect| suspect.thread == me)?]);
    while !waited_for_by.contains_key(&me) {
        let waiter = next.pop_front()?;
        for holder in holders.remove(&waiter.waits_on).into_iter().flatten() {
            waited_for_by.entry(holder.thread).or_insert_with(|| {
                next.push_back(holder);
                waiter.thread
            });
        }
    }
    let back = |thread: &Thread| (*thread != me).then(|| waited_for_by[thread]);
    let mut cycle: Vec<_> = std::iter::successors(Some(waited_for_by[&me]), back).collect();
    cycle.reverse();
    Some(cycle)
}
