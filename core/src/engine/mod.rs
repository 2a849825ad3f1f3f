//! The waiting engine under every tool.
//!
//! A [`RawGate`] is one atomic word and one queue. While nobody waits, entering is a compare-and-swap
//! on the word and leaving is a subtraction. A request that cannot enter joins the queue, as a parked
//! thread or as a waker, and gets a [`Ticket`]. Flags in the word then send newcomers and leavers to
//! the queue's lock. Under that lock, `dispatch` asks the rule in `admission` who is next. Waiters are
//! woken after the lock is released.
//!
//! The engine knows groups only by number, and counts seats without knowing who holds them. A tool
//! describes what it waits for as a [`WaitTarget`].

mod control;
mod dispatch;
mod extras;
pub mod inherit;
mod obstacle;
mod parker;
mod queue;
mod raw;
#[cfg(all(test, not(gate_loom)))]
mod simulation;
mod target;
mod ticket;
mod wake;
mod word;

pub use control::{RawSnapshot, RawStats};
pub use extras::Totals;
pub use obstacle::WaiterRef;
pub use parker::{BACKOFF, Parker};
pub use raw::{DEFAULT_PATIENCE, RawGate};
pub use target::{AcquireError, GroupSpec, Subject, WaitTarget};
pub use ticket::{Progress, Ticket};
pub use wake::{
    can_run_deferred, defer_wakers, poll_without_deferred_wakers, run_deferred_wakers,
    stop_deferring, wake_in_turn, waker_depth,
};
