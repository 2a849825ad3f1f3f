//! The holds that a forked child began with, and waits that they keep from ending.

use super::local;
use crate::engine::{Subject, Ticket, inherit};
use crate::error::error;
use crate::sync::{Lock, global};
use crate::{Result, fork, sys};
use std::collections::BTreeSet;
use std::time::Duration;

/// Nanoseconds for which a wait gives inherited seats to be released.
pub(super) const GRACE: u64 = 1_000_000_000;

global! {
    static WARNED_GATES: Lock<BTreeSet<u64>> = Lock::new(BTreeSet::new());
}

/// Tells the engine of every hold. Called in a new child, while it has one thread.
#[cfg(not(gate_loom))]
pub(super) fn list_all() {
    let thread = local::note_fork();
    let mut by_gate = std::collections::BTreeMap::<u64, inherit::InheritedHolds>::new();
    for hold in super::pool::all().filter_map(super::record::Record::snapshot) {
        hold.record.mark_inherited();
        let gate = by_gate.entry(hold.gate_id).or_default();
        gate.holds.insert(hold.index(), (hold.record, hold.seats()));
        // Holds that an earlier reset disowned share one entry, whose sum means nothing.
        gate.seats.count = gate.seats.count.saturating_add(hold.seats());
        gate.seats.any_lost |= hold.seats() != 0 && !hold.was_taken_by(thread);
    }
    inherit::list_all(by_gate);
    WARNED_GATES.lock().clear();
}

/// In a forked child, how often an event loop should poll a pending request without being woken. The
/// request can then fail with `Forked` where inherited seats would keep it waiting for ever.
pub fn repoll_interval() -> Option<Duration> {
    (fork::epoch() != 0).then_some(Duration::from_nanos(GRACE))
}

/// Keeps a wait behind inherited seats from hanging in silence.
///
/// Only the forking thread can release them, so its own wait fails. Another thread's wait may yet end,
/// and only warns. `checks_again` says that the caller will be back after [`GRACE`].
#[inline]
pub(super) fn check_wait(subject: &dyn Subject, ticket: &Ticket, checks_again: bool) -> Result<()> {
    match fork::epoch() {
        0 => Ok(()),
        _ => check_wait_in_child(subject, ticket, checks_again),
    }
}

#[cold]
fn check_wait_in_child(subject: &dyn Subject, ticket: &Ticket, checks_again: bool) -> Result<()> {
    let waiter = ticket.waiter();
    let seats = inherit::seats(waiter.gate_id()).count;
    // Any thread may dismiss a waiter, whatever seats are held.
    let is_kept_out = || {
        (waiter.obstacle(false))
            .is_some_and(|it| !it.awaits_dismissal && seats >= it.seats_to_starve)
    };
    if seats == 0 || !is_kept_out() {
        return Ok(());
    }
    let complaint = || {
        error!(
            Forked,
            "{subject} is still held from before this process was forked; release it in the child \
             too, or call reset_after_fork() there"
        )
    };
    let is_overdue = ticket.age() >= GRACE;
    if is_overdue && local::has_forked() {
        return Err(complaint());
    }
    if (is_overdue || !checks_again) && WARNED_GATES.lock().insert(waiter.gate_id()) {
        sys::write_to_stderr(&format!("libgate: a wait may never end: {}\n", complaint()));
    }
    Ok(())
}
