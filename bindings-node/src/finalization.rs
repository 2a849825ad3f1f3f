//! The queue of JavaScript finalizers and registry callbacks that the core has found to be due.

use gate_core::{BoxError, host};
use napi_derive::napi;
use std::cell::RefCell;

/// A registry's number and a membership id, or no registry and the index of a finalizer.
#[napi]
pub type Due = (Option<f64>, f64);

thread_local! {
    /// Handles and registries are not shared, so their callbacks fall due on their own thread.
    static DUE: RefCell<Vec<Due>> = const { RefCell::new(Vec::new()) };
}

pub fn push_due(due: Due) {
    // If the thread is ending, nothing could run it.
    let _ = DUE.try_with(|all| all.borrow_mut().push(due));
}

pub fn take_due() -> Vec<Due> {
    DUE.take()
}

pub struct Member {
    /// The registry's slot would not do, since it may be reused before a handle's last lease ends.
    pub registry_number: f64,
}

impl host::Member for Member {
    fn finalize(self, id: u64) -> Result<(), BoxError> {
        push_due((Some(self.registry_number), id as f64));
        Ok(())
    }
}

/// Holds off a handle's finalization. The core's token is too wide for a JavaScript number.
pub struct Pin(pub u64);

impl Drop for Pin {
    fn drop(&mut self) {
        // This is the only copy of the token, so it cannot have been redeemed.
        let _ = host::unpin_owner::<()>(self.0);
    }
}
