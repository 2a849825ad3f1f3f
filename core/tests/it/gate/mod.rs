//! Gates and their groups.

mod storage;
