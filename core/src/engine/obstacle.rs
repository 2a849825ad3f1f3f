//! What keeps a waiter out, for those who must judge whether its wait can end.

use super::RawGate;
use super::queue::{Key, Outcome};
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
    /// This many of the seats now held, if they were never given back.
    ///
    /// In a full group of three it is three, since any one leaver makes room. For a waiter of another
    /// group it is one, since the gate must empty.
    pub seats_to_starve: u32,
    /// The lane of an older waiter that must go first, though this waiter's own group is inside.
    pub queued_behind: Option<u32>,
    /// It wants no seat, only to be dismissed by whoever is inside.
    pub awaits_dismissal: bool,
}

impl WaiterRef {
    pub fn gate_id(&self) -> u64 {
        self.gate.id
    }

    /// `None` if the wait has ended. `has_requests` says that its thread may have others queued.
    pub fn obstacle(&self, has_requests: bool) -> Option<Obstacle> {
        let (gate, key) = (&self.gate, self.key);
        let mut queue = gate.queue.lock();
        let steps = queue.len();
        expect_steps(&mut queue, steps);
        let (me, word) = (&queue[key], gate.load());
        if me.outcome.is_some() {
            return None;
        }
        let seats = |seats_to_starve| Obstacle {
            seats_to_starve,
            queued_behind: None,
            awaits_dismissal: me.lane.limit == 0,
        };
        if me.lane.limit == 0 {
            return Some(seats(1));
        }
        // This thread's other requests take seats that it cannot give back while it is blocked.
        let (mut granted, mut ahead) = (0, 0);
        if has_requests {
            for own in queue.waiters().filter(|other| other.thread == me.thread) {
                granted += u32::from(own.outcome == Some(Outcome::Granted));
                ahead += u32::from(
                    own.outcome.is_none() && own.lane == me.lane && own.arrival < me.arrival,
                );
            }
        }
        if ahead >= me.lane.limit {
            return Some(seats(0));
        }
        // With any patience only the oldest surely bars the way: its admission restarts the clock.
        let may_bar = if gate.patience == 0 { usize::MAX } else { 1 };
        let is_inside = word.active() == me.lane.index;
        let must_keep_order = is_inside && !queue.predates_turn(key) && !gate.is_patient();
        let queued_behind = (queue.in_order().take(may_bar))
            .take_while(|other| must_keep_order && other.arrival < me.arrival)
            .find(|other| other.lane != me.lane && (other.endless || other.thread == me.thread))
            .map(|other| other.lane.index);
        let needs_an_empty_gate = !is_inside || queued_behind.is_some();
        let enough = if needs_an_empty_gate {
            1
        } else {
            me.lane.limit - ahead
        };
        Some(Obstacle {
            queued_behind,
            ..seats(enough.saturating_sub(granted))
        })
    }

    /// Notes that the waiter is about to withdraw, so that it is no obstacle to those behind it.
    pub fn give_up(&self) {
        self.gate.queue.lock()[self.key].endless = false;
    }
}
