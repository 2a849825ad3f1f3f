//! loom models of the waiting engine and the gate.
//!
//! Time stands still under loom, so a patience of zero is strict and any other lasts for ever. A
//! lost wake-up shows as loom's "deadlock", and a missing ordering as a race on a `Guarded`.

mod entry;
mod idle;
mod limits;
mod switch;

use crate::support;
use gate_core::{Gate, GateOptions, Group, GroupOptions};
use loom::cell::UnsafeCell;
use loom::thread::JoinHandle;
use std::sync::Arc;
use std::time::Duration;

/// A gate, and the data that it guards.
struct Guarded {
    gate: Gate,
    writes: Group,
    /// A second group of one.
    rewrites: Group,
    /// Two at a time.
    reads: Group,
    nests: Group,
    data: UnsafeCell<u32>,
}

// SAFETY: loom fails the model if accesses to the cell race.
unsafe impl Sync for Guarded {}

impl Guarded {
    fn new(patience: Duration) -> Arc<Self> {
        let gate = Gate::with_options(GateOptions::new().patience(patience)).unwrap();
        let group = |name, limit| {
            let options = GroupOptions::new().limit(limit);
            gate.group_with(name, options.reentrant(name == "nests"))
        };
        Arc::new(Self {
            writes: group("writes", 1).unwrap(),
            rewrites: group("rewrites", 1).unwrap(),
            reads: group("reads", 2).unwrap(),
            nests: group("nests", 1).unwrap(),
            data: UnsafeCell::new(0),
            gate,
        })
    }

    /// Changes the data, and then gives up `seat`.
    fn write<S>(&self, _seat: S) -> u32 {
        // SAFETY: loom checks that nobody else is using the cell.
        self.data.with_mut(|data| unsafe {
            *data += 1;
            *data
        })
    }

    fn read<S>(&self, _seat: S) -> u32 {
        // SAFETY: loom checks that nobody is writing the cell.
        self.data.with(|data| unsafe { *data })
    }

    fn spawn<R: 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> R + 'static,
    ) -> JoinHandle<R> {
        let guarded = self.clone();
        support::spawn(move || work(&guarded))
    }

    #[track_caller]
    fn assert_empty(&self) {
        let snapshot = self.gate.snapshot();
        assert_eq!((snapshot.inside, snapshot.waiting), (0, 0));
    }
}

/// Checks `scenario` with each kind of patience.
fn model(preemptions: usize, scenario: fn(&Arc<Guarded>)) {
    for seconds in [0, 1] {
        support::model(preemptions, move || {
            let guarded = Guarded::new(Duration::from_secs(seconds));
            // The first use of a loom static would order the threads, so it is made here.
            drop(guarded.writes.acquire());
            scenario(&guarded);
            guarded.assert_empty();
        });
    }
}

/// Bounds for models of two threads and of three.
const TWO: usize = 4;
const THREE: usize = 2;
