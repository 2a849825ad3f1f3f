//! Turning a wait that can never end into an error.
//!
//! Nothing here runs until a thread has slept for a while. A thread that holds no seat is never
//! part of a cycle and is left alone. One that does joins a process-wide [`Graph`] for as long as it
//! is parked, and looks for a cycle through itself. A thread must take the graph's lock to leave the
//! graph, so during a search no thread in it can move or release a seat.

mod graph;

use crate::engine::{Parker, Subject, Ticket};
use crate::error::error;
use crate::hold::SLICE;
use crate::sync::{OutermostLock, global};
use crate::sys::{self, NEVER};
use crate::{PermitId, Result, hold};
use graph::{Blocked, Graph};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

static DELAY: AtomicU64 = AtomicU64::new(1_000_000_000);

/// A delay of zero must not make a blocked thread spin.
const SHORTEST_REPEAT: u64 = 10_000_000;

global! {
    static GRAPH: OutermostLock<Option<Graph>> = OutermostLock::new(None);
}

/// Sets how long a thread waits before it looks for a deadlock, or with `None` turns that off.
///
/// The default is one second. The setting is process-wide and applies to waits that start later.
/// When threads wait on each other in a cycle, one of them gets `Deadlock` and the rest go on.
/// Waits that are timed, cancellable or async are never reported, nor are detached permits counted.
///
/// A wait is judged by the limits as they are now. One that only a later
/// [`set_limit`](crate::Group::set_limit) could end may get `Deadlock`, so give it a timeout.
pub fn set_deadlock_detection(delay: Option<Duration>) {
    DELAY.store(delay.map_or(NEVER, sys::nanos), Relaxed);
}

/// The setting made by [`set_deadlock_detection`].
pub fn deadlock_detection() -> Option<Duration> {
    let delay = DELAY.load(Relaxed);
    (delay != NEVER).then(|| Duration::from_nanos(delay))
}

/// Checks one wait, which has no timeout, for deadlock.
pub(crate) struct Watch<'a> {
    subject: &'a dyn Subject,
    held_permits: Vec<PermitId>,
    has_other_requests: bool,
    delay: u64,
    joins_graph_at: u64,
    next_search: u64,
    /// Being stuck behind oneself needs no graph, so it is checked sooner and cannot be turned off.
    next_self_check: u64,
}

impl<'a> Watch<'a> {
    /// `None` if this thread cannot be part of a cycle.
    pub fn start(subject: &'a dyn Subject, held_permits: Vec<PermitId>) -> Option<Self> {
        let has_other_requests = hold::has_other_requests() || !held_permits.is_empty();
        (has_other_requests || hold::holds_anything()).then(|| {
            let (now, delay) = (sys::now(), DELAY.load(Relaxed));
            Self {
                subject,
                held_permits,
                has_other_requests,
                delay,
                joins_graph_at: now.saturating_add(delay),
                next_search: now.saturating_add(delay),
                next_self_check: if has_other_requests {
                    now + SLICE
                } else {
                    NEVER
                },
            }
        })
    }

    pub fn held_permits(&self) -> &[PermitId] {
        &self.held_permits
    }

    /// Parks as [`Parker::park_until`] does, unless it finds that the wait can never end.
    pub fn park_until(&mut self, ticket: &Ticket, parker: &Parker, alarm: u64) -> Result<()> {
        let now = sys::now();
        if now >= self.next_self_check {
            self.check_self(ticket)?;
            self.next_self_check = now + self.delay.clamp(SLICE, 20 * SLICE);
        }
        let _membership = (now >= self.joins_graph_at)
            .then(|| self.join_graph(ticket, now))
            .transpose()?;
        parker.park_until(alarm.min(self.next_search).min(self.next_self_check));
        Ok(())
    }

    fn check_self(&self, ticket: &Ticket) -> Result<()> {
        let waiter = ticket.waiter();
        let holdings = hold::holdings(&self.held_permits);
        let own_seats: u32 = holdings
            .iter()
            .filter(|hold| hold.gate_id == waiter.gate_id())
            .map(|hold| hold.seats())
            .fold(0, u32::saturating_add);
        match waiter.obstacle(true) {
            Some(obstacle) if own_seats >= obstacle.seats_to_starve => Err(error!(
                Deadlock,
                "this thread is blocked waiting for {}, and only this thread can free it; release \
                 what it holds first, or use the async form",
                self.subject
            )),
            _ => Ok(()),
        }
    }

    fn join_graph(&mut self, ticket: &Ticket, now: u64) -> Result<Membership> {
        let thread = hold::thread_id();
        let waiter = ticket.waiter();
        let group_ahead =
            (waiter.obstacle(self.has_other_requests)).and_then(|it| it.queued_behind);
        let blocked = Blocked {
            waiter,
            queued_behind: group_ahead.map(|group| self.subject.sibling(group)),
            subject: self.subject.to_string(),
            holdings: hold::holdings(&self.held_permits),
            has_other_requests: self.has_other_requests,
        };
        GRAPH.with(|graph| {
            Graph::join(graph, thread, blocked);
            // A cycle can close with no new waiter, as when patience runs out, so searches repeat.
            if now >= self.next_search {
                self.next_search = now.saturating_add(self.delay.max(SHORTEST_REPEAT));
                if let Some(cycle) = graph
                    .as_ref()
                    .and_then(|graph| graph.describe_cycle(thread))
                {
                    // Both before the lock is released, so that nobody else reports this cycle.
                    ticket.waiter().give_up();
                    Graph::leave(graph, thread);
                    return Err(error!(
                        Deadlock,
                        "deadlock: {cycle}; take them in the same order everywhere, or release one \
                     before waiting for the next"
                    ));
                }
            }
            Ok(Membership(thread))
        })
    }
}

struct Membership(u64);

impl Drop for Membership {
    fn drop(&mut self) {
        GRAPH.with(|graph| Graph::leave(graph, self.0));
    }
}
