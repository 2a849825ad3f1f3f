//! Once and OnceMap.

mod abandon;
mod fork;
mod map;
mod share_errors;
mod shield;
mod single;
mod storage;
mod ttl;

use gate_core::{Begin, Once, Run};
use std::time::Duration;

/// Starts a run that belongs to no thread. The Once must be empty and idle.
#[track_caller]
fn start<T, E>(once: &Once<T, E>) -> Run<T, E> {
    expect_run(once.begin_detached(Duration::ZERO))
}

#[track_caller]
fn expect_run<T, E>(begin: gate_core::Result<Begin<T, E>>) -> Run<T, E> {
    match begin.unwrap() {
        Begin::Run(run) => run,
        _ => panic!("the caller should have to run the factory"),
    }
}

#[track_caller]
fn expect_result<T: Copy, E: Copy>(begin: gate_core::Result<Begin<T, E>>) -> Result<T, E> {
    match begin.unwrap() {
        Begin::Ready(value) => Ok(*value),
        Begin::Failed(error) => Err(*error),
        Begin::Run(_) => panic!("the caller should be given a result"),
    }
}
