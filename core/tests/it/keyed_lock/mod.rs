//! KeyedLock.

mod one_key;
mod set_deadlocks;
mod storage;
