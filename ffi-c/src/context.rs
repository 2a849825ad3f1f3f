//! A C pointer that the library owns: a callback's context, or a handle's value.

use crate::sanitizer::{Clock, before_cleanup, user_code, user_code_on};
use std::ffi::c_void;

/// Frees a context or a value. It is called exactly once, on any thread. NULL frees nothing.
pub type gate_destructor = Option<extern "C" fn(pointer: *mut c_void)>;

/// Made before a call checks anything, so that a failing call runs the destructor too.
pub(crate) struct Owned {
    pointer: *mut c_void,
    destroy: gate_destructor,
}

// SAFETY: Rust never follows the pointer, and the header says that callbacks run on any thread.
unsafe impl Send for Owned {}
// SAFETY: as above.
unsafe impl Sync for Owned {}

impl Owned {
    pub fn new(pointer: *mut c_void, destroy: gate_destructor) -> Self {
        Clock::published(pointer).release();
        Self { pointer, destroy }
    }

    /// For a tool that was given no context.
    pub fn none() -> Self {
        Self {
            pointer: std::ptr::null_mut(),
            destroy: None,
        }
    }

    /// Runs a callback of the user's on the pointer.
    #[inline]
    pub fn with_pointer<R>(&self, callback: impl FnOnce(*mut c_void) -> R) -> R {
        user_code_on(self.pointer, || callback(self.pointer))
    }

    pub fn get(&self) -> *mut c_void {
        self.pointer
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        if let Some(destroy) = self.destroy {
            before_cleanup(self.pointer);
            user_code(|| destroy(self.pointer));
        }
    }
}
