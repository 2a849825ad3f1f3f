//! Keeps a long chain of handles, each of which ends the next, from overflowing the stack.
//!
//! Finalizations nest as plain calls down to [`MAX_DEPTH`]. Deeper ones are queued, and the one at
//! that depth runs them in a loop before it returns.

use super::failure::Collector;
use crate::sync::per_thread;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

const MAX_DEPTH: usize = 32;

type Queue = VecDeque<Box<dyn FnOnce(&mut Collector)>>;

per_thread! {
    static DEPTH: Cell<usize> = Cell::new(0);
}
per_thread! {
    /// Has no destructor, so that those of other thread-locals can drop handles.
    static QUEUED: RefCell<ManuallyDrop<Queue>> = RefCell::new(ManuallyDrop::new(Queue::new()));
}

/// Runs `finalization`, which does not unwind, on this thread: now, unless it is nested too deep.
pub fn run(failures: &mut Collector, finalization: impl FnOnce(&mut Collector) + 'static) {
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
