//! Registry.

mod members;
mod storage;
