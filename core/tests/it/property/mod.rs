//! Property.

mod backlog;
mod storage;
mod subscribers;
mod types;
mod value;
