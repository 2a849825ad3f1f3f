//! The waiting engine under every tool.
//!
//! A [`RawGate`] is one atomic word and one queue. While nobody waits, entering is a
//! compare-and-swap on the word and leaving is a subtraction. A request that cannot go in joins the
//! queue, as a sleeping thread or as a waker, and gets a [`Ticket`]. Flags in the word then send
//! newcomers and leavers to the queue's lock, under which one function, `serve`, decides who is
//! next. Waking is put off until that lock is released.
//!
//! The engine knows groups only as numbered [`Lane`]s. A tool describes what it waits for as a
//! [`Door`]: a gate, a lane, and the words for it in an error.

mod admission;
mod block;
mod door;
mod inherit;
mod obstacle;
mod parker;
mod queue;
mod raw;
#[cfg(all(test, not(gate_loom)))]
mod simulation;
mod ticket;
mod wake;
mod word;

pub use block::{SLICE, block_for_seat};
pub use door::{Door, Lane, Stop, Subject};
pub use inherit::repoll_interval;
pub use obstacle::Place;
pub use parker::Parker;
pub use raw::{Census, DEFAULT_PATIENCE, RawGate};
pub use ticket::{Ticket, poll_for_seat};
pub use wake::{
    defer_wakers, poll_without_deferred_wakers, run_deferred_wakers, wake_in_turn, waker_depth,
};
