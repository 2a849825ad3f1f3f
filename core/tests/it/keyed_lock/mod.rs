//! KeyedLock.

mod one_key;
mod storage;
