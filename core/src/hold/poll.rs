//! The async way to a seat.

use super::{inherited, local};
use crate::engine::{AcquireError, Ticket, WaitTarget, can_run_deferred, run_deferred_wakers};
use std::task::{Poll, Waker};

/// `ticket` starts as `None`, and keeps the request's place in the queue between polls.
pub fn poll_for_seat(
    target: &dyn WaitTarget,
    ticket: &mut Option<Ticket>,
    waker: &Waker,
) -> Poll<Result<(), AcquireError>> {
    let thread = local::request_thread;
    let is_new = ticket.is_none();
    if is_new && !target.gate().enter_fast(target.claim()) {
        *ticket = Ticket::for_task(target, waker.clone(), thread())?;
    }
    let Some(queued) = ticket else {
        return Poll::Ready(Ok(()));
    };
    let outcome = if can_run_deferred() {
        poll_after_deferred_wakers(queued, waker)
    } else if is_new {
        None
    } else {
        queued.poll(waker, thread())
    };
    let outcome = outcome.or_else(|| {
        // Only an event loop is known to poll again without being woken.
        let checked = inherited::check_wait(target.subject(), queued, thread().is_some());
        Some(Err(checked.err()?.into()))
    });
    ticket.take_if(|_| outcome.is_some());
    outcome.map_or(Poll::Pending, Poll::Ready)
}

/// For a poll made inside a waker. The caller may go on to block on this future, so the deferred wakers
/// must run now. The request's own waker is taken away meanwhile, since it expects no call mid-poll.
#[cold]
fn poll_after_deferred_wakers(
    ticket: &mut Ticket,
    waker: &Waker,
) -> Option<Result<(), AcquireError>> {
    (ticket.poll(Waker::noop(), Some(local::thread_id()))).or_else(|| {
        local::with_wait_suspended(run_deferred_wakers);
        ticket.poll(waker, local::request_thread())
    })
}
