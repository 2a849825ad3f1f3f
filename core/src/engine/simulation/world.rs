//! A gate, its callers, and an independent model of what the gate may do.

use crate::engine::{AcquireError, Progress, Ticket, Totals, WaitTarget};
use crate::gate::gate_with_host_switch;
use crate::hold::poll_for_seat;
use crate::{Gate, GateOptions, Group, GroupOptions, Result, sys};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// The unit of every time here.
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    Task,
    Thread,
}

pub struct Request {
    caller: Caller,
    group: usize,
    target: Group,
    /// Its place in the order of arrival.
    serial: u64,
    hold: u64,
    asked_at: u64,
    gives_up_at: u64,
    /// When it asked, an older waiter was last admitted, or a switch ended. No withdrawal changes it.
    patient_from: u64,
    /// Switches that have ended since it asked, or since an older waiter was last admitted.
    switches_sat_through: u32,
    ticket: Option<Ticket>,
}

struct Holder {
    group: usize,
    weight: usize,
    leaves_at: u64,
}

pub struct World {
    gate: Gate,
    pub groups: Vec<Group>,
    patience: u64,
    pub now: u64,
    arrivals: u64,
    /// Oldest first.
    pub waiting: Vec<Request>,
    inside: Vec<Holder>,
    idle_waits: Vec<Pin<Box<dyn Future<Output = Result<()>>>>>,
    /// The group that entered last, and the number of arrivals when its turn began.
    turn: (usize, u64),
    has_hook: bool,
    /// The group last switched to.
    current: Option<usize>,
    /// When the hook that is running ends, and whether it succeeds.
    switching: Option<(u64, bool)>,
    /// How long the next hook takes, and whether it succeeds.
    pub next_switch: (u64, bool),
    pub entries: Vec<usize>,
    pub totals: Vec<Totals>,
    switches: u64,
    pub failed_switches: u64,
    pub too_heavy_entries: u64,
    pub ended_idle_waits: u64,
    longest_hold: u64,
    longest_queue: u64,
}

impl World {
    pub fn new(patience: u64, limits: &[usize]) -> Self {
        Self::with(patience, limits, None, false)
    }

    pub fn with(
        patience: u64,
        limits: &[usize],
        max_waiting: Option<usize>,
        has_hook: bool,
    ) -> Self {
        let make = if has_hook {
            gate_with_host_switch
        } else {
            Gate::with_options
        };
        let gate = make(GateOptions::new().patience(TICK * patience as u32)).unwrap();
        let group = |(index, &limit): (usize, _)| {
            let options = GroupOptions::new().limit(limit).max_waiting(max_waiting);
            gate.group_with(&index.to_string(), options).unwrap()
        };
        sys::SIMULATED_TIME.set(Some(0));
        Self {
            groups: limits.iter().enumerate().map(group).collect(),
            gate,
            patience,
            now: 0,
            arrivals: 0,
            waiting: Vec::new(),
            inside: Vec::new(),
            idle_waits: Vec::new(),
            turn: (usize::MAX, 0),
            has_hook,
            current: None,
            switching: None,
            next_switch: (1, true),
            entries: vec![0; limits.len()],
            totals: vec![Totals::default(); limits.len()],
            switches: 0,
            failed_switches: 0,
            too_heavy_entries: 0,
            ended_idle_waits: 0,
            longest_hold: 0,
            longest_queue: 0,
        }
    }

    pub fn ask(&mut self, caller: Caller, group: usize, hold: u64, timeout: u64) {
        self.ask_for(1, caller, group, hold, timeout);
    }

    pub fn ask_for(
        &mut self,
        weight: usize,
        caller: Caller,
        group: usize,
        hold: u64,
        timeout: u64,
    ) {
        let target = self.groups[group].weighted(weight).unwrap();
        let queued = match caller {
            Caller::Task if target.gate().enter_fast(target.claim()) => Ok(None),
            Caller::Task => Ticket::for_task(&target, Waker::noop().clone(), None),
            Caller::Thread if target.gate().enter_unqueued(target.claim()) => Ok(None),
            Caller::Thread => Ticket::for_thread(&target, Arc::default(), 0, false),
        };
        let is_full = Some(self.waiters_of(group)) == target.max_waiting();
        let ticket = match queued {
            Err(AcquireError::Full) if is_full => return self.totals[group].rejected += 1,
            queued => queued.unwrap(),
        };
        assert!(ticket.is_none() || !is_full, "a full queue grew");
        self.totals[group].waits += u64::from(ticket.is_some());
        self.waiting.push(Request {
            caller,
            group,
            target,
            serial: self.arrivals,
            hold,
            asked_at: self.now,
            gives_up_at: self.now.saturating_add(timeout),
            patient_from: self.now,
            switches_sat_through: 0,
            ticket,
        });
        self.arrivals += 1;
        self.longest_queue = self.longest_queue.max(self.waiting.len() as u64);
        self.collect_seats();
    }

    pub fn withdraw(&mut self, position: usize) {
        self.end_wait(position);
        self.collect_seats();
    }

    pub fn set_limit(&mut self, group: usize, limit: usize) {
        self.groups[group].set_limit(limit).unwrap();
        self.collect_seats();
    }

    pub fn cancel_waiters(&mut self, group: usize) {
        assert_eq!(self.groups[group].cancel_waiters(), self.waiters_of(group));
        while let Some(position) = self.waiting.iter().position(|it| it.group == group) {
            let outcome = self.end_wait(position).ticket.unwrap().check();
            assert!(matches!(outcome, Some(Err(AcquireError::Cancelled))));
        }
        self.collect_seats();
    }

    pub fn wait_idle(&mut self) {
        self.idle_waits.push(Box::pin(self.gate.wait_idle_async()));
        self.collect_seats();
    }

    pub fn tick(&mut self) {
        self.now += 1;
        sys::SIMULATED_TIME.set(Some(self.now * sys::nanos(TICK)));
        if let Some((_, succeeds)) = self.switching.take_if(|it| it.0 <= self.now) {
            self.end_switch(succeeds);
        }
        while let Some(due) = self.inside.iter().position(|it| it.leaves_at <= self.now) {
            let leaver = self.inside.remove(due);
            self.groups[leaver.group].gate().leave(leaver.weight as u32);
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

    fn end_wait(&mut self, position: usize) -> Request {
        let request = self.waiting.remove(position);
        self.totals[request.group].waited += u128::from(self.now - request.asked_at);
        request
    }

    fn end_switch(&mut self, succeeds: bool) {
        let group = self.inside[0].group;
        if !succeeds {
            self.failed_switches += 1;
            return;
        }
        self.groups[group]
            .gate()
            .end_switch(Some(group as u32), || true);
        (self.current, self.switches) = (Some(group), self.switches + 1);
        for waiter in &mut self.waiting {
            waiter.patient_from = self.now;
            waiter.switches_sat_through += 1;
        }
        self.collect_seats();
    }

    /// Lets every waiter look for its seat, and checks those who have one, oldest first.
    fn collect_seats(&mut self) {
        let mut any_entered = true;
        while std::mem::take(&mut any_entered) {
            for request in self.waiting.iter_mut().filter(|it| it.ticket.is_some()) {
                if request.caller == Caller::Task {
                    drop(poll_for_seat(
                        &request.target,
                        &mut request.ticket,
                        Waker::noop(),
                    ));
                } else {
                    (request.ticket).take_if(|it| matches!(it.compete(), Progress::Done(Ok(()))));
                }
                any_entered |= request.ticket.is_none();
            }
        }
        while let Some(position) = self.waiting.iter().position(|it| it.ticket.is_none()) {
            self.note_entry(position);
        }
        if let Some(oldest) = self.waiting.first() {
            assert!(
                !self.has_room_for(oldest),
                "the oldest waiter was left outside"
            );
        }
        let is_idle = self.waiting.is_empty() && self.inside.is_empty();
        for wait in &mut self.idle_waits {
            let polled = wait.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            assert_eq!(polled == Poll::Ready(Ok(())), is_idle);
        }
        if is_idle {
            self.ended_idle_waits += std::mem::take(&mut self.idle_waits).len() as u64;
        }
    }

    fn has_room_for(&self, request: &Request) -> bool {
        let seats: usize = self.inside.iter().map(|it| it.weight).sum();
        self.inside.is_empty()
            || (self.switching.is_none()
                && self.inside[0].group == request.group
                && Some(seats + request.target.weight()) <= request.target.limit())
    }

    fn note_entry(&mut self, position: usize) {
        let entrant = self.end_wait(position);
        assert!(
            self.has_room_for(&entrant),
            "request {} had no room",
            entrant.serial
        );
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
        for waiter in younger {
            (waiter.patient_from, waiter.switches_sat_through) = (self.now, 0);
        }
        if self.turn.0 != entrant.group {
            self.turn = (entrant.group, self.arrivals);
            self.switches += u64::from(!self.has_hook);
        }
        let stay = self.begin_switch(&entrant);
        self.longest_hold = self.longest_hold.max(stay);
        self.too_heavy_entries += u64::from(Some(entrant.target.weight()) > entrant.target.limit());
        self.entries[entrant.group] += 1;
        self.inside.push(Holder {
            group: entrant.group,
            weight: entrant.target.weight(),
            leaves_at: self.now + stay,
        });
    }

    /// Starts the hook if the entrant must, and gives how long the entrant stays.
    fn begin_switch(&mut self, entrant: &Request) -> u64 {
        let begun = entrant.target.gate().begin_switch(entrant.group as u32);
        let must_switch = self.has_hook && self.current != Some(entrant.group);
        let previous = must_switch.then(|| self.current.take().map(|group| group as u32));
        assert_eq!(begun, previous);
        if !must_switch {
            return entrant.hold;
        }
        assert!(self.inside.is_empty(), "a switch began beside a holder");
        let (length, succeeds) = self.next_switch;
        self.switching = Some((self.now + length, succeeds));
        length + if succeeds { entrant.hold } else { 0 }
    }

    /// Within one switch, one patience and the rest of one turn, a waiter or somebody older gets in.
    fn check_the_bound(&self) {
        let rest_of_turn = self.longest_hold * (1 + self.longest_queue);
        for waiter in &self.waiting {
            let stalled_for = self.now - waiter.patient_from;
            assert!(
                stalled_for <= self.patience + rest_of_turn && waiter.switches_sat_through <= 1,
                "request {} starves",
                waiter.serial
            );
        }
    }

    pub fn check_the_totals(&self) {
        let stats = self.gate.stats();
        assert_eq!(stats.switches, self.switches);
        for (group, totals) in stats.groups.iter().zip(&self.totals) {
            assert_eq!(
                (group.waits, group.waited, group.rejected),
                (totals.waits, TICK * totals.waited as u32, totals.rejected)
            );
        }
    }

    fn waiters_of(&self, group: usize) -> usize {
        self.waiting.iter().filter(|it| it.group == group).count()
    }

    pub fn requests_of(&self, group: usize) -> usize {
        self.waiters_of(group) + self.inside.iter().filter(|it| it.group == group).count()
    }
}
