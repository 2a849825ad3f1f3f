//! The waiting engine under contention, long queues and awkward wakers.

mod contention;
mod scale;
mod wakers;
