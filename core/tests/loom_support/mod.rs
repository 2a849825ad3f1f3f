//! How every loom model is run.

use loom::thread::{self, JoinHandle};
use std::cell::Cell;

// loom runs all of a model's threads on one real thread.
thread_local! {
    static NEW_THREADS_GO_FIRST: Cell<bool> = const { Cell::new(false) };
}

/// Tries every schedule with up to `preemptions`, or as many as `LOOM_MAX_PREEMPTIONS` says. loom
/// does not move a load past another thread's load-then-store, so the search starts from both orders.
pub fn model(preemptions: usize, scenario: impl Fn() + Send + Sync + 'static) {
    let scenario = std::sync::Arc::new(scenario);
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
