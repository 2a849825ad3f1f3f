//! Values that tools hold.

use crate::Object;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

/// A value or key that a tool holds, and that may lead to another tool.
///
/// Freeing a long chain of tools recursively would overflow the stack. So past [`MAX_DEPTH`] a value
/// is queued, and the drop that encloses it frees the queue in a loop.
pub struct Stored(ManuallyDrop<Object>);

const MAX_DEPTH: usize = 32;

thread_local! {
    /// How many drops of a [`Stored`] are under way.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static QUEUE: RefCell<Vec<Object>> = const { RefCell::new(Vec::new()) };
}

impl From<Object> for Stored {
    fn from(object: Object) -> Self {
        Self(ManuallyDrop::new(object))
    }
}

impl std::ops::Deref for Stored {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

impl Drop for Stored {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let object = unsafe { ManuallyDrop::take(&mut self.0) };
        if DEPTH.get() == MAX_DEPTH {
            let _ = QUEUE.try_with(|queue| queue.borrow_mut().push(object));
            return;
        }
        DEPTH.set(DEPTH.get() + 1);
        drop(object);
        // A destructor may have switched greenlets, so the depth is read again.
        while DEPTH.get() == MAX_DEPTH
            && let Ok(Some(queued)) = QUEUE.try_with(|queue| queue.borrow_mut().pop())
        {
            drop(queued);
        }
        DEPTH.set(DEPTH.get() - 1);
    }
}
