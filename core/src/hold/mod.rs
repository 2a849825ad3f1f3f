//! Who holds which seat, and the ways of waiting for one.
//!
//! The engine only counts seats. Each entry also gets a [`Record`](record::Record), which is what makes
//! a second release harmless, a second entry a `Deadlock`, and a thread's holdings visible to deadlock
//! detection and to a forked child. Records are never freed, so a stale id can always be checked.
//!
//! Each thread caches a few records, indexed by the gate's id modulo the cache's size. A scoped entry
//! looks at just that one. If it is free, the thread is not inside the gate, and the record is where to
//! note that it now is. Every other entry takes a record from a pool.

mod block;
mod bundle;
mod enter;
mod exit_hook;
mod exited;
mod inherited;
mod local;
mod permit;
mod poll;
mod polled;
mod pool;
mod record;

pub use block::{SLICE, block_for_seat};
pub use bundle::{Parts, bundle, seat_in, seats_of};
pub use enter::{
    Scope, acquire, acquire_async, acquire_async_with, acquire_uncontended, check_not_inside,
    check_task_not_inside, enter_owned, enter_owned_fast, is_in_scope, poll_acquire, reenter,
    switch_reentry_error,
};
pub use exit_hook::wrap_thread_exit;
pub use inherited::repoll_interval;
pub use local::{bind_requests_to_thread, has_other_requests, holdings, holds_anything, thread_id};
pub use permit::{Permit, PermitId, Shortcut};
pub use poll::poll_for_seat;
pub use polled::{poll_inside, run_inside, task_is_inside, thread_is_inside};
pub use record::HoldSnapshot;
