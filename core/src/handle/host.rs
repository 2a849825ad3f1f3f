//! Handle hooks for bindings: pinning a runtime's own object, and tracing for its garbage collector.

use super::{Finalizer, Handle};
use crate::Result;
use crate::error::error;
use crate::id::Kind;
use crate::sync::{Lock, global};
use crate::table::Table;
use std::any::Any;

global! {
    /// Each value is a `Lock<Option<P>>`, so that its type can be checked before it is taken.
    static PINS: Table<Box<dyn Any + Send + Sync>> = Table::new(Kind::PIN);
}

/// Like [`Handle::pin`], but the token keeps `owner` alive: the runtime's object that wraps `handle`.
pub fn pin_owner<T, P: Send + 'static>(handle: &Handle<T>, owner: P) -> Result<u64> {
    if handle.is_closed() {
        return Err(handle.0.closed_error("be pinned"));
    }
    PINS.insert(Box::new(Lock::new(Some(owner))))
}

/// Redeems a token of [`pin_owner`], once. After a call with the wrong type, the token is still valid.
pub fn unpin_owner<P: Send + 'static>(token: u64) -> Result<P> {
    let pin = PINS.get(token)?;
    let owner = pin.downcast_ref::<Lock<Option<P>>>().ok_or_else(|| {
        error!(
            InvalidHandle,
            "the pin {token:#x} does not hold a {}; unpin it as the type that was pinned",
            std::any::type_name::<P>()
        )
    })?;
    // Of racing calls, only one gets past this line.
    PINS.remove(token)?;
    let owner = owner.lock().take();
    Ok(owner.expect("a pin is redeemed once"))
}

/// Like [`Handle::on_finalize`], for a finalizer that [`inspect_handle`] should show.
pub fn add_finalizer<T>(handle: &Handle<T>, finalizer: impl Finalizer<T>) -> Result<()> {
    handle.0.add_finalizer(Box::new(finalizer))
}

/// Lets a garbage collector trace the value and then each finalizer, stopping at the first error.
/// This also works on a closed handle, until its finalization begins.
///
/// Both functions run under an internal [`Lock`], so they must not block or call libgate.
pub fn inspect_handle<T, E>(
    handle: &Handle<T>,
    value: impl FnOnce(&T) -> Result<(), E>,
    finalizer: impl FnMut(&dyn Any) -> Result<(), E>,
) -> Result<(), E> {
    handle.0.inspect(value, finalizer)
}
