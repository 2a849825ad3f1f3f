//! What a binding to another language needs beyond the ordinary API.
//!
//! A binding converts values and errors, and connects to its runtime. Logic that every binding would
//! otherwise repeat is here.
//!
//! | To | Use |
//! |---|---|
//! | Enter a group or lock a key | [`Lockable`] |
//! | Run a gate's switch hook | [`gate_with_host_switch`], [`Switch`] |
//! | Run a Once's factory | [`run_factory`], or [`finish_run`] after an async one |
//! | Let a run outlive its caller | [`follow_run`] |
//! | Write to a property | [`write_detached`], [`write_if`], [`checked_sum`] |
//! | Keep a registry of the runtime's own objects | [`Members`], [`broadcast`] |
//! | Give objects ids that are safe to check | [`Table`] |

mod lockable;

pub use crate::engine::{poll_without_deferred_wakers, run_deferred_wakers, wake_in_turn};
pub use crate::gate::{Switch, check_can_wait_idle, gate_with_host_switch};
pub use crate::handle::Finalizer;
pub use crate::handle::host::{add_finalizer, inspect_handle, pin_owner, unpin_owner};
pub use crate::hold::{Shortcut, bind_requests_to_thread, repoll_interval, wrap_thread_exit};
pub use crate::id::Kind;
pub use crate::keyed_lock::acquire_key_uncontended;
pub use crate::once::{finish_run, follow_run, run_factory};
pub use crate::property::{check_can_change, checked_sum, write_detached, write_if};
pub use crate::registry::{Cursor, Joined, Member, Members, broadcast};
pub use crate::sync::{Lock, LockGuard};
pub use crate::table::{Reservation, Table, TableRef};
pub use crate::wait::Fiber;
pub use lockable::Lockable;
