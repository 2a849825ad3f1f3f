//! A gate in a forked child.
//!
//! On its first use there, a gate ends its parent's waits. If the forking thread held every seat, it
//! carries on. Otherwise it would wait for threads that no longer exist, so it is marked `FORKED`
//! until it is reset.

use super::dispatch::Server;
use super::word::{FORKED, QUEUE_FLAGS};
use super::{RawGate, Subject, Ticket};
use crate::error::error;
use crate::hold::inherited;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::sync::expect_steps;
use crate::{Result, fork, sys};
use std::time::Duration;

/// Nanoseconds for which a wait gives inherited seats to be released.
pub(super) const GRACE: u64 = 1_000_000_000;

/// In a forked child, how often an event loop should poll a pending request without being woken. The
/// request can then fail with `Forked` where inherited seats would keep it waiting for ever.
pub fn repoll_interval() -> Option<Duration> {
    (fork::epoch() != 0).then_some(Duration::from_nanos(GRACE))
}

/// Keeps a wait behind inherited seats from hanging in silence.
///
/// They are the forking thread's to release, so its own wait fails. Another thread's may yet end, and
/// only warns. `looks_again` says that the caller will be back after [`GRACE`].
#[inline]
pub(super) fn check_wait(subject: &dyn Subject, ticket: &Ticket, looks_again: bool) -> Result<()> {
    match fork::epoch() {
        0 => Ok(()),
        _ => check_wait_in_child(subject, ticket, looks_again),
    }
}

#[cold]
fn check_wait_in_child(subject: &dyn Subject, ticket: &Ticket, looks_again: bool) -> Result<()> {
    let seats = inherited::seats(ticket.gate.id).count;
    // Any thread may dismiss a waiter, whatever seats are held.
    let is_kept_out = || {
        (ticket.place().obstacle(false))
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
    if is_overdue && inherited::is_forking_thread() {
        return Err(complaint());
    }
    if (is_overdue || !looks_again) && inherited::is_first_warning(ticket.gate.id) {
        sys::write_to_stderr(&format!("libgate: a wait may never end: {}\n", complaint()));
    }
    Ok(())
}

impl RawGate {
    #[inline]
    pub(super) fn is_inherited(&self) -> bool {
        // A process that never forked need not touch the gate's contended cache line for this.
        let epoch = fork::epoch();
        epoch != 0 && self.epoch.load(Acquire) != epoch
    }

    /// Must come before any change to the word, the queue, or the list of its inherited seats.
    #[inline]
    pub fn adopt(&self) {
        if self.is_inherited() {
            self.judge_inheritance();
        }
    }

    #[cold]
    fn judge_inheritance(&self) {
        let recorded = inherited::seats(self.id);
        let mut queue = self.queue.lock();
        if !self.is_inherited() {
            return;
        }
        let steps = queue.len();
        expect_steps(&mut queue, steps);
        let uncollected = queue.disown_all();
        // Any others belong to threads that were on their way in or out.
        let unrecorded = self.load().inside().saturating_sub(recorded.count);
        self.word.fetch_sub(unrecorded.into(), AcqRel);
        self.word.fetch_and(!QUEUE_FLAGS, AcqRel);
        if recorded.any_lost || unrecorded > uncollected {
            self.word.fetch_or(FORKED, AcqRel);
        }
        self.epoch.store(fork::epoch(), Release);
    }

    /// Frees every seat that was taken before the fork. Releasing one of them then does nothing.
    pub fn reset_after_fork(&self) {
        self.adopt();
        let forgotten = inherited::forget(self.id);
        self.with_queue(|locked| {
            self.word.fetch_sub(forgotten.into(), AcqRel);
            self.word.fetch_and(!FORKED, AcqRel);
            locked.serve(Server::Leaver);
        });
    }
}
