//! What keeps a waiter out. Deadlock detection and the fork checks use this to judge whether a wait
//! can end.

use super::queue::{Key, Outcome, Queue, Waiter};
use super::{GroupSpec, RawGate};
use crate::admission::Waiters;
use crate::sync::expect_steps;
use std::sync::Arc;

/// A view of a ticket that other threads may use. It must not outlast that ticket.
#[derive(Clone)]
pub struct WaiterRef {
    pub(super) gate: Arc<RawGate>,
    pub(super) key: Key,
}

/// What would keep a waiter out for good.
#[derive(Clone, Copy)]
pub struct Obstacle {
    /// The waiter never enters if at least this many of the seats now held are never given back.
    ///
    /// For example, let group A have a limit of 4, with all four seats taken:
    ///
    /// | The waiter is                        | Value | Because                                |
    /// |--------------------------------------|-------|----------------------------------------|
    /// | of A, with weight 1                  | 4     | any one seat that is freed lets it in  |
    /// | of A, with weight 3                  | 2     | two stuck seats leave only two for it  |
    /// | of A, behind an untimed weight of 3  | 2     | it cannot pass that waiter             |
    /// | of group B                           | 1     | the gate must empty first              |
    ///
    /// Seats that its own thread has asked for earlier are as good as stuck, since a blocked thread
    /// cannot give them back. They are subtracted here, so zero means that it blocks itself.
    pub seats_to_starve: u32,
    /// The group of an older waiter that must go first, though this waiter's own group is inside.
    pub queued_behind: Option<u32>,
    /// It wants no seat, only to be dismissed, and it can give up without an error.
    pub awaits_dismissal: bool,
}

impl WaiterRef {
    pub fn gate_id(&self) -> u64 {
        self.gate.id
    }

    /// `None` if the wait has ended. `has_requests` says that its thread may have others queued.
    pub fn obstacle(&self, has_requests: bool) -> Option<Obstacle> {
        let mut queue = self.gate.queue.lock();
        let steps = queue.len();
        expect_steps(&mut queue, steps);
        let me = &queue[self.key];
        if me.outcome.is_some() {
            return None;
        }
        let awaits_idle = me.claim.group == GroupSpec::IDLE;
        let mut obstacle = Obstacle {
            seats_to_starve: 1,
            queued_behind: None,
            awaits_dismissal: me.claim.limit == 0 && !awaits_idle,
        };
        if obstacle.awaits_dismissal {
            return Some(obstacle);
        }
        let (granted, ahead) = match has_requests {
            true => own_requests(&queue, me),
            false => (0, 0),
        };
        if awaits_idle {
            obstacle.seats_to_starve = u32::from(granted == 0 && ahead == 0);
            return Some(obstacle);
        }
        let within_group = seats_that_exclude(&queue, me, ahead);
        let inside = queue.occupancy(self.gate.load());
        let is_of_group_inside = inside.group == me.claim.group;
        if is_of_group_inside && within_group != 0 {
            obstacle.queued_behind = self.older_group_that_goes_first(&queue);
        }
        let needs_empty_gate =
            !is_of_group_inside || inside.is_switching || obstacle.queued_behind.is_some();
        let seats = match needs_empty_gate {
            true => within_group.min(1),
            false => within_group,
        };
        obstacle.seats_to_starve = seats.saturating_sub(granted);
        Some(obstacle)
    }

    /// The group of an older waiter that will not withdraw, and that this one may not pass.
    fn older_group_that_goes_first(&self, queue: &Queue) -> Option<u32> {
        if queue.predates_turn(self.key) || self.gate.is_patient() {
            return None;
        }
        // With any patience only the oldest surely goes first, since its admission renews the patience.
        let candidates = match self.gate.patience {
            0 => usize::MAX,
            _ => 1,
        };
        let me = &queue[self.key];
        (queue.in_order().take(candidates))
            .take_while(|other| other.arrival < me.arrival)
            .filter(|other| other.endless || other.thread == me.thread)
            .map(|other| other.claim.group)
            .find(|&group| group != me.claim.group)
    }

    /// Notes that the waiter is about to withdraw, so that it is no obstacle to those behind it.
    pub fn give_up(&self) {
        self.gate.queue.lock()[self.key].endless = false;
    }
}

/// The weights of the other requests of this waiter's thread: those granted, and those it waits behind.
fn own_requests(queue: &Queue, me: &Waiter) -> (u32, u32) {
    let is_ahead = |own: &Waiter| match me.claim.group {
        GroupSpec::IDLE => own.claim.group != GroupSpec::IDLE,
        group => own.claim.group == group && own.arrival < me.arrival,
    };
    let (mut granted, mut ahead) = (0, 0_u32);
    for own in queue.waiters().filter(|other| other.thread == me.thread) {
        match own.outcome {
            Some(Outcome::Granted) => granted += own.claim.weight,
            None if is_ahead(own) => ahead = ahead.saturating_add(own.claim.weight),
            _ => {}
        }
    }
    (granted, ahead)
}

/// The fewest seats of its own group that keep out `me`, or the group's oldest waiter if that will not
/// withdraw. `own_ahead` is the weight that its own thread will take first.
///
/// The waiters in between need no look. One that is stuck becomes the oldest in time, and checks repeat.
fn seats_that_exclude(queue: &Queue, me: &Waiter, own_ahead: u32) -> u32 {
    let seats = |waiter: &Waiter| queue.with_present_limit(waiter.claim).seats_that_exclude();
    let oldest = queue.oldest_in(me.claim.group).map(|key| &queue[key]);
    (oldest.filter(|oldest| oldest.endless).into_iter())
        .map(seats)
        .fold(seats(me).saturating_sub(own_ahead), u32::min)
}
