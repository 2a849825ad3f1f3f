//! KeyedLock.

mod many_keys;
mod one_key;
mod reentrant;
mod set_deadlocks;
mod storage;
