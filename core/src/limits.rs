//! The limits of the library. Going past one gives [`LimitExceeded`](crate::ErrorKind::LimitExceeded).

use crate::Result;
use crate::error::error;
use std::fmt::Display;

/// Groups in one gate.
pub const MAX_GROUPS: usize = 1 << 20;

/// The largest limit, weight or `max_waiting` that a group can be given.
pub const MAX_LIMIT: usize = u32::MAX as usize - 1;

/// Live handles of one kind, permits included, in a process.
pub const MAX_HANDLES: usize = 1 << 24;

/// Bytes of UTF-8 in a name or a key.
pub const MAX_NAME_BYTES: usize = 64 * 1024;

/// Writes that one thread takes on for a property's subscribers, after its own. Further writers do not
/// fail, but wait until it has delivered them.
pub const MAX_BACKLOG: usize = if cfg!(gate_loom) { 1 } else { 1024 };

/// Refuses a name or key that is longer than [`MAX_NAME_BYTES`]. `what` names it in the message.
#[inline]
pub fn check_text(what: impl Display, text: &str) -> Result<()> {
    if text.len() <= MAX_NAME_BYTES {
        return Ok(());
    }
    Err(error!(
        LimitExceeded,
        "{what} has {} bytes, and the most allowed is {MAX_NAME_BYTES}; use a shorter one, such as its hash",
        text.len()
    ))
}
