//! Gates and their groups.

mod async_switch;
mod idle;
mod max_waiting;
mod order;
mod set_limit;
mod stats;
mod storage;
mod switch;
mod weights;
