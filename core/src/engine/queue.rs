//! The waiters of one gate, listed by arrival and again by lane. Every change takes constant time.

use super::GroupSpec;
use super::wake::Wake;
use crate::sync::steps_to_insert;
use foldhash::fast::FixedState;
use hashbrown::HashMap;
use slab::Slab;
use std::ops::{Index, IndexMut};

pub type Key = usize;

/// Storage for more waiters than this is given back when the queue empties.
const KEPT_CAPACITY: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Granted,
    Closed,
    Dismissed,
    /// It was queued in a parent process.
    Inherited,
}

/// How a waiter comes by its seat while the queue is patient.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stance {
    /// It is handed the seat. Tasks always are, since their next poll may be far off.
    Handed,
    /// It must be woken to compete.
    Asleep,
    /// It has been woken to compete.
    Called,
    /// It lost, and will look again shortly without being woken.
    Napping,
}

pub struct Waiter {
    pub lane: GroupSpec,
    pub wake: Option<Wake>,
    pub stance: Stance,
    /// The only thread that can collect its grant, if there is just one.
    pub thread: Option<u64>,
    /// It has no timeout and cannot be cancelled.
    pub endless: bool,
    pub is_task: bool,
    pub since: u64,
    pub arrival: u64,
    /// Once set, the waiter is off both lists, and stays only to be collected.
    pub outcome: Option<Outcome>,
    links: [Links; 2],
}

impl Waiter {
    pub fn new(lane: GroupSpec, wake: Wake, thread: Option<u64>, endless: bool) -> Self {
        let is_task = matches!(wake, Wake::Task(_));
        Self {
            lane,
            is_task,
            stance: if is_task {
                Stance::Handed
            } else {
                Stance::Asleep
            },
            wake: Some(wake),
            thread,
            endless,
            since: crate::sys::now(),
            arrival: 0,
            outcome: None,
            links: Default::default(),
        }
    }

    /// Whether it will serve the queue itself soon.
    pub fn is_alert(&self) -> bool {
        matches!(self.stance, Stance::Called | Stance::Napping)
    }
}

const BY_ARRIVAL: usize = 0;
const BY_LANE: usize = 1;

#[derive(Clone, Copy, Default)]
struct Links {
    older: Option<Key>,
    newer: Option<Key>,
}

#[derive(Default)]
struct List {
    first: Option<Key>,
    last: Option<Key>,
    len: usize,
}

impl List {
    fn append(&mut self, waiters: &mut Slab<Waiter>, order: usize, key: Key) {
        let older = self.last.replace(key);
        waiters[key].links[order].older = older;
        match older {
            Some(older) => waiters[older].links[order].newer = Some(key),
            None => self.first = Some(key),
        }
        self.len += 1;
    }

    fn unlink(&mut self, waiters: &mut Slab<Waiter>, order: usize, key: Key) {
        let Links { older, newer } = waiters[key].links[order];
        match older {
            Some(older) => waiters[older].links[order].newer = newer,
            None => self.first = newer,
        }
        match newer {
            Some(newer) => waiters[newer].links[order].older = older,
            None => self.last = older,
        }
        self.len -= 1;
    }
}

#[derive(Default)]
pub struct Queue {
    waiters: Slab<Waiter>,
    all: List,
    lanes: HashMap<u32, List, FixedState>,
    arrivals: u64,
    tasks: usize,
    /// The lane whose turn was last started from the queue, and the arrivals before that.
    turn: (u32, u64),
}

impl Queue {
    pub fn push(&mut self, mut waiter: Waiter) -> Key {
        waiter.arrival = self.arrivals;
        self.arrivals += 1;
        self.tasks += usize::from(waiter.is_task);
        let lane = self.lanes.entry(waiter.lane.index).or_default();
        let key = self.waiters.insert(waiter);
        lane.append(&mut self.waiters, BY_LANE, key);
        self.all.append(&mut self.waiters, BY_ARRIVAL, key);
        key
    }

    /// Takes a waiter off the lists.
    pub fn unlink(&mut self, key: Key) {
        self.tasks -= usize::from(self.waiters[key].is_task);
        let index = self.waiters[key].lane.index;
        let lane = self
            .lanes
            .get_mut(&index)
            .expect("a waiter's lane is listed");
        lane.unlink(&mut self.waiters, BY_LANE, key);
        if lane.len == 0 {
            self.lanes.remove(&index);
        }
        self.all.unlink(&mut self.waiters, BY_ARRIVAL, key);
    }

    /// Forgets a waiter that is off the lists.
    pub fn remove(&mut self, key: Key) -> Waiter {
        let waiter = self.waiters.remove(key);
        if self.waiters.is_empty() && self.waiters.capacity() > KEPT_CAPACITY {
            self.waiters = Slab::new();
            self.lanes = HashMap::default();
        }
        waiter
    }

    /// The number of waiters, counting those left to be collected.
    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    /// The steps that adding a waiter may take.
    pub fn steps_to_push(&self) -> usize {
        let lanes = steps_to_insert(self.lanes.len(), self.lanes.capacity());
        lanes.max(steps_to_insert(self.len(), self.waiters.capacity()))
    }

    /// Ends the waits of a parent process and wakes nobody. Gives the number of seats that had been
    /// granted to them.
    pub fn disown_all(&mut self) -> u32 {
        while let Some(key) = self.oldest() {
            self.unlink(key);
        }
        let outcomes =
            (self.waiters.iter_mut()).map(|(_, waiter)| waiter.outcome.replace(Outcome::Inherited));
        outcomes.filter(|&it| it == Some(Outcome::Granted)).count() as u32
    }

    pub fn oldest(&self) -> Option<Key> {
        self.all.first
    }

    pub fn has_tasks(&self) -> bool {
        self.tasks != 0
    }

    /// The waiters, oldest first.
    pub fn in_order(&self) -> impl Iterator<Item = &Waiter> {
        let waiter = |key: Option<Key>| Some(&self[key?]);
        std::iter::successors(waiter(self.all.first), move |older| {
            waiter(older.links[BY_ARRIVAL].newer)
        })
    }

    pub fn oldest_in(&self, lane: u32) -> Option<Key> {
        self.lanes.get(&lane)?.first
    }

    pub fn start_turn(&mut self, lane: u32) {
        self.turn = (lane, self.arrivals);
    }

    /// Whether the waiter was already queued when its lane's turn started.
    pub fn predates_turn(&self, key: Key) -> bool {
        let (waiter, (lane, arrivals)) = (&self[key], self.turn);
        waiter.lane.index == lane && waiter.arrival < arrivals
    }

    /// Each lane that has waiters: its index, their number, and the oldest.
    pub fn lanes(&self) -> impl Iterator<Item = (u32, usize, &Waiter)> {
        let lanes = self.lanes.iter();
        lanes.filter_map(|(&index, list)| Some((index, list.len, &self[list.first?])))
    }

    /// Every waiter, settled or not, in no order.
    pub fn waiters(&self) -> impl Iterator<Item = &Waiter> {
        self.waiters.iter().map(|(_, waiter)| waiter)
    }
}

impl Index<Key> for Queue {
    type Output = Waiter;

    fn index(&self, key: Key) -> &Waiter {
        &self.waiters[key]
    }
}

impl IndexMut<Key> for Queue {
    fn index_mut(&mut self, key: Key) -> &mut Waiter {
        &mut self.waiters[key]
    }
}
