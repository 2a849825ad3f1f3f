//! The waiting engine under every tool.
//!
//! A [`RawGate`] is one atomic word and one queue. While nobody waits, entering is a
//! compare-and-swap on the word and leaving is a subtraction. A request that cannot go in joins the
//! queue, as a sleeping thread or as a waker, and gets a [`Ticket`]. Flags in the word then send
//! newcomers and leavers to the queue's lock, under which one function, `serve`, decides who is
//! next. Waking is put off until that lock is released.
//!
//! The engine knows groups only as numbered [`GroupSpec`]s. A tool describes what it waits for as a
//! [`WaitTarget`]: a gate, a lane, and the words for it in an error.

mod block;
mod dispatch;
mod inherit;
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

pub use block::{SLICE, block_for_seat};
pub use inherit::repoll_interval;
pub use obstacle::WaiterRef;
pub use parker::Parker;
pub use raw::{DEFAULT_PATIENCE, RawGate, RawSnapshot};
pub use target::{AcquireError, GroupSpec, Subject, WaitTarget};
pub use ticket::{Ticket, poll_for_seat};
pub use wake::{
    defer_wakers, poll_without_deferred_wakers, run_deferred_wakers, wake_in_turn, waker_depth,
};
