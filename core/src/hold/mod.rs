//! Who holds which seat.
//!
//! The engine only counts seats. Each one taken also gets a [`Record`], which is what makes a second
//! release harmless, a second entry a `Deadlock`, and a thread's holdings visible to the deadlock
//! detector and to a forked child. Records are never freed, so a stale id can always be checked.
//!
//! Each thread keeps a few *resident* records, one for each remainder of the gate's id. A scoped
//! entry looks at just that one: if it is vacant, the thread is not inside, and there is the place
//! to say that it now is. Everything else draws on a pool.

mod enter;
mod exit_hook;
mod exited;
pub mod inherited;
mod local;
mod permit;
mod polled;
mod pool;
mod record;

pub use enter::{
    Scope, acquire, acquire_async, acquire_async_with, acquire_uncontended, check_not_inside,
    check_task_not_inside, enter_owned, poll_acquire, reenter,
};
pub use exit_hook::wrap_thread_exit;
pub use local::{
    bind_requests_to_thread, has_other_requests, holdings, holds_anything, request_thread,
    thread_id, with_wait_suspended,
};
pub use permit::{Permit, PermitId, Shortcut};
pub use polled::poll_inside;
pub use record::HoldSnapshot;
