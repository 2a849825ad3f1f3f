//! Keeps a long chain of handles, in which finalizing one closes the next, from overflowing the stack.
//!
//! Finalizations nest as plain calls down to [`MAX_DEPTH`]. Deeper ones are queued, and the one at
//! that depth runs them in a loop before it returns.

use super::failure::FailureCollector;
use crate::sync::per_thread;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

const MAX_DEPTH: usize = 32;

type Queue = VecDeque<Box<dyn FnOnce(&mut FailureCollector)>>;

per_thread! {
    static DEPTH: Cell<usize> = Cell::new(0);
}
per_thread! {
    /// This has no destructor, so it still works when another thread-local's destructor drops a handle.
    static QUEUED: RefCell<ManuallyDrop<Queue>> = RefCell::new(ManuallyDrop::new(Queue::new()));
}

/// Runs `finalization` now, or queues it on this thread if it is nested too deep. It must not unwind.
pub fn run(
    failures: &mut FailureCollector,
    finalization: impl FnOnce(&mut FailureCollector) + 'static,
) {
    let depth = DEPTH.with(Cell::get);
    if depth == MAX_DEPTH {
        return QUEUED.with(|queued| queued.borrow_mut().push_back(Box::new(finalization)));
    }
    DEPTH.with(|current| current.set(depth + 1));
    finalization(failures);
    if depth + 1 == MAX_DEPTH {
        while let Some(next) = QUEUED.with(|queued| queued.borrow_mut().pop_front()) {
            next(failures);
        }
        QUEUED.with(|queued| queued.borrow_mut().shrink_to_fit());
    }
    DEPTH.with(|current| current.set(depth));
}
