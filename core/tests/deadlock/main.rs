//! Deadlock detection. The delay is process-wide, and every test here makes it zero.
#![cfg(not(gate_loom))]

#[path = "../gate_support/mod.rs"]
mod gate_support;
#[path = "../support/mod.rs"]
mod support;

mod cycles;
mod graphs;
mod innocent;
mod own_thread;

#[must_use]
fn watch_and_detect_at_once() -> impl Drop {
    gate_core::set_deadlock_detection(Some(std::time::Duration::ZERO));
    support::watchdog()
}
