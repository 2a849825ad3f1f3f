//! The waiters of one gate, listed by arrival and again by group. Every change takes constant time.

use super::GroupSpec;
use super::extras::{Extras, SwitchState};
use super::wake::Wake;
use super::word::Word;
use crate::admission::{Claim, Occupancy, Turn, Waiters};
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
    Cancelled,
    Dismissed,
    /// It was queued in a parent process.
    Inherited,
}

/// How a waiter gets its seats while barging is allowed. After that, every waiter is handed them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaiterState {
    /// It is handed its seats. Tasks always are, since their next poll may be far off.
    Handoff,
    /// It is parked, and must be notified to compete.
    Parked,
    /// It has been notified, and is about to compete.
    Notified,
    /// It lost to a newcomer, and will compete again shortly without being notified.
    Backoff,
}

pub struct Waiter {
    /// Its limit is the group's first. `Waiters::claim` gives the present one.
    pub claim: Claim,
    pub wake: Option<Wake>,
    pub state: WaiterState,
    /// The only thread that can collect its grant, if there is just one.
    pub thread: Option<u64>,
    /// It has no timeout and no cancel token.
    pub endless: bool,
    pub is_task: bool,
    pub since: u64,
    /// How many requests queued before it.
    pub arrival: u64,
    /// Once this is set, the waiter is on no list, and stays only until its owner collects it.
    pub outcome: Option<Outcome>,
    links: [Links; 2],
}

impl Waiter {
    pub fn new(claim: Claim, wake: Wake, thread: Option<u64>, endless: bool) -> Self {
        let is_task = matches!(wake, Wake::Task(_));
        Self {
            claim,
            is_task,
            state: if is_task {
                WaiterState::Handoff
            } else {
                WaiterState::Parked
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

    /// Whether it will soon call `dispatch` itself, so that leavers need not.
    pub fn will_dispatch(&self) -> bool {
        matches!(self.state, WaiterState::Notified | WaiterState::Backoff)
    }
}

const BY_ARRIVAL: usize = 0;
const BY_GROUP: usize = 1;

#[derive(Clone, Copy, Default)]
struct Links {
    older: Option<Key>,
    newer: Option<Key>,
}

#[derive(Default)]
pub struct List {
    pub first: Option<Key>,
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
    /// Those who wait for seats. Those who wait for idle are listed in `extras`.
    all: List,
    groups: HashMap<u32, List, FixedState>,
    arrivals: u64,
    tasks: u32,
    turn: Turn,
    pub keeps_totals: bool,
    pub extras: Extras,
}

impl Queue {
    pub fn with_totals(has_switch_hook: bool) -> Self {
        let mut queue = Self {
            keeps_totals: true,
            ..Self::default()
        };
        if has_switch_hook {
            queue.extras.make_mut().switch = Some(SwitchState::default());
        }
        queue
    }

    pub fn push(&mut self, mut waiter: Waiter) -> Key {
        waiter.arrival = self.arrivals;
        self.arrivals += 1;
        let (group, is_task) = (waiter.claim.group, waiter.is_task);
        let key = self.waiters.insert(waiter);
        if group == GroupSpec::IDLE {
            (self.extras.make_mut().idle_waiters).append(&mut self.waiters, BY_ARRIVAL, key);
            return key;
        }
        self.tasks += u32::from(is_task);
        (self.groups.entry(group).or_default()).append(&mut self.waiters, BY_GROUP, key);
        self.all.append(&mut self.waiters, BY_ARRIVAL, key);
        key
    }

    /// Takes a waiter off the lists.
    pub fn unlink(&mut self, key: Key) {
        let group = self.waiters[key].claim.group;
        if group == GroupSpec::IDLE {
            return (self.extras.make_mut().idle_waiters).unlink(
                &mut self.waiters,
                BY_ARRIVAL,
                key,
            );
        }
        self.tasks -= u32::from(self.waiters[key].is_task);
        let list = (self.groups.get_mut(&group)).expect("a waiter's group is listed");
        list.unlink(&mut self.waiters, BY_GROUP, key);
        if list.len == 0 {
            self.groups.remove(&group);
        }
        self.all.unlink(&mut self.waiters, BY_ARRIVAL, key);
    }

    /// Forgets a waiter that is off the lists.
    pub fn remove(&mut self, key: Key) -> Waiter {
        let waiter = self.waiters.remove(key);
        if self.waiters.is_empty() && self.waiters.capacity() > KEPT_CAPACITY {
            self.waiters = Slab::new();
            self.groups = HashMap::default();
        }
        waiter
    }

    /// The number of waiters, counting those whose outcome has yet to be collected.
    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    /// The steps that adding a waiter may take.
    pub fn steps_to_push(&self) -> usize {
        let groups = steps_to_insert(self.groups.len(), self.groups.capacity());
        groups.max(steps_to_insert(self.len(), self.waiters.capacity()))
    }

    /// Ends the waits of a parent process and wakes nobody. Gives the number of seats that had been
    /// granted to them.
    pub fn disown_all(&mut self) -> u32 {
        while let Some(key) = self.oldest().or_else(|| self.oldest_idle_waiter()) {
            self.unlink(key);
        }
        if let Some(extras) = self.extras.get_mut() {
            // Dropping a waker is foreign code, which may not run under the lock.
            std::mem::forget(std::mem::take(&mut extras.owed_wakes));
        }
        let mut granted = 0;
        for (_, waiter) in &mut self.waiters {
            if waiter.outcome.replace(Outcome::Inherited) == Some(Outcome::Granted) {
                granted += waiter.claim.weight;
            }
        }
        granted
    }

    pub fn oldest_idle_waiter(&self) -> Option<Key> {
        self.extras.get()?.idle_waiters.first
    }

    pub fn waiting_in(&self, group: u32) -> usize {
        self.groups.get(&group).map_or(0, |list| list.len)
    }

    pub fn has_tasks(&self) -> bool {
        self.tasks != 0
    }

    /// Those who wait for seats, oldest first.
    pub fn in_order(&self) -> impl Iterator<Item = &Waiter> {
        let waiter = |key: Option<Key>| Some(&self[key?]);
        std::iter::successors(waiter(self.all.first), move |older| {
            waiter(older.links[BY_ARRIVAL].newer)
        })
    }

    pub fn start_turn(&mut self, group: u32) {
        let arrivals = self.arrivals;
        self.turn = Turn { group, arrivals };
    }

    /// Who is inside, according to `word` and the state of the switch hook.
    #[inline]
    pub fn occupancy(&self, word: Word) -> Occupancy {
        Occupancy {
            is_switching: word.inside() != 0 && self.extras.needs_switch(word.active()),
            ..word.occupancy()
        }
    }

    #[inline]
    pub fn with_present_limit(&self, claim: Claim) -> Claim {
        let changed = (self.extras.get()).and_then(|it| it.limits.get(&claim.group));
        changed.map_or(claim, |&limit| Claim { limit, ..claim })
    }

    /// Each group that has waiters: its index, their number, and the oldest.
    pub fn groups(&self) -> impl Iterator<Item = (u32, usize, &Waiter)> {
        let groups = self.groups.iter();
        groups.filter_map(|(&index, list)| Some((index, list.len, &self[list.first?])))
    }

    /// Every waiter, with or without an outcome, in no order.
    pub fn waiters(&self) -> impl Iterator<Item = &Waiter> {
        self.waiters.iter().map(|(_, waiter)| waiter)
    }
}

impl Waiters for Queue {
    type Key = Key;

    fn oldest(&self) -> Option<Key> {
        self.all.first
    }

    fn oldest_in(&self, group: u32) -> Option<Key> {
        self.groups.get(&group)?.first
    }

    fn claim(&self, key: Key) -> Claim {
        self.with_present_limit(self[key].claim)
    }

    fn predates_turn(&self, key: Key) -> bool {
        self.turn.includes(self[key].claim.group, self[key].arrival)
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
