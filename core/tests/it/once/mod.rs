//! Once and OnceMap.

mod map;
mod single;
mod storage;
