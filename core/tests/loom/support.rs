//! How every loom model is run, and data that loom watches.

#[allow(dead_code, reason = "the tests in it/ use the rest")]
#[path = "../it/support/probes.rs"]
mod probes;
#[allow(dead_code, reason = "the tests in it/ use the rest")]
#[path = "../it/support/tasks.rs"]
mod tasks;

pub use probes::Counter;
pub use tasks::*;

use gate_core::Handle;
use loom::cell::UnsafeCell;
use loom::thread::{self, JoinHandle};
use std::cell::Cell;
use std::sync::Arc;

// loom runs all of a model's threads on one real thread.
thread_local! {
    static NEW_THREADS_GO_FIRST: Cell<bool> = const { Cell::new(false) };
}

/// Tries every schedule with up to `preemptions`, or as many as `LOOM_MAX_PREEMPTIONS` says. loom
/// does not move a load past another thread's load-then-store, so the search starts from both orders.
pub fn model(preemptions: usize, scenario: impl Fn() + Send + Sync + 'static) {
    let scenario = Arc::new(scenario);
    for new_threads_go_first in [false, true] {
        NEW_THREADS_GO_FIRST.set(new_threads_go_first);
        let (mut builder, scenario) = (loom::model::Builder::new(), scenario.clone());
        builder.preemption_bound.get_or_insert(preemptions);
        builder.check(move || scenario());
    }
}

pub fn spawn<R: 'static>(work: impl FnOnce() -> R + 'static) -> JoinHandle<R> {
    let thread = thread::spawn(work);
    if NEW_THREADS_GO_FIRST.get() {
        thread::yield_now();
    }
    thread
}

/// Runs `work` on a new thread, with a clone of `shared`.
pub fn spawn_with<S: Clone + 'static, R: 'static>(
    shared: &S,
    work: impl FnOnce(&S) -> R + 'static,
) -> JoinHandle<R> {
    let shared = shared.clone();
    spawn(move || work(&shared))
}

/// As [`spawn_with`], but `work` owns the clone.
pub fn spawn_with_clone<S: Clone + 'static, R: 'static>(
    shared: &S,
    work: impl FnOnce(S) -> R + 'static,
) -> JoinHandle<R> {
    let shared = shared.clone();
    spawn(move || work(shared))
}

/// Plain data, so that loom fails the model unless libgate orders every use of it.
#[derive(Clone, Default)]
pub struct Plain(Arc<Unguarded>);

#[derive(Default)]
struct Unguarded(UnsafeCell<Vec<i64>>);

// SAFETY: loom runs one thread at a time, and panics before an access that would race.
unsafe impl Sync for Unguarded {}

impl Plain {
    /// Gives how many there now are.
    pub fn push(&self, value: i64) -> usize {
        // SAFETY: as for `Sync`.
        self.0.0.with_mut(|values| unsafe { (*values).push(value) });
        self.read().len()
    }

    pub fn read(&self) -> Vec<i64> {
        // SAFETY: as for `Sync`.
        self.0.0.with(|values| unsafe { (*values).clone() })
    }
}

/// A value whose destructor loom checks against every read, and that counts its drops.
pub struct Probe(UnsafeCell<()>, Counter);

// SAFETY: the cell holds nothing, and loom fails the model if accesses to it race.
unsafe impl Sync for Probe {}

impl Probe {
    pub fn new(drops: &Counter) -> Self {
        Self(UnsafeCell::new(()), drops.clone())
    }

    pub fn read(&self) {
        self.0.with(|_| assert_eq!(self.1.get(), 0));
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.0.with_mut(|_| self.1.bump());
    }
}

pub fn probed() -> (Handle<Probe>, Counter) {
    let drops = Counter::default();
    (Handle::new(Probe::new(&drops)), drops)
}
