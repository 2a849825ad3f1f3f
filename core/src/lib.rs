//! Six small tools for objects that threads share.

mod error;
mod fork;
mod id;
pub mod limits;
mod sync;
mod sys;
mod table;

pub use error::{Error, ErrorKind, Result};

/// What a binding to another language needs beyond the ordinary API.
pub mod host {
    pub use crate::id::Kind;
    pub use crate::sync::{Lock, LockGuard};
    pub use crate::table::{Table, TableRef};
}
