//! Six small tools for objects that threads share.

mod error;
mod fork;
mod handle;
mod id;
pub mod limits;
mod registry;
mod sync;
mod sys;
mod table;

pub use error::{Error, ErrorKind, Result};
pub use handle::{BoxError, Failure, Failures, Handle, Lease, Outcome, OwnedLease, WeakHandle};
pub use registry::{Registry, RegistryIter};

/// What a binding to another language needs beyond the ordinary API.
pub mod host {
    pub use crate::handle::Finalizer;
    pub use crate::handle::host::{add_finalizer, inspect_handle, pin_owner, unpin_owner};
    pub use crate::id::Kind;
    pub use crate::registry::{Cursor, Joined, Member, Members};
    pub use crate::sync::{Lock, LockGuard};
    pub use crate::table::{Table, TableRef};
}
