//! Six small tools for objects that threads share, within one process.
//!
//! | Tool | What it does |
//! |---|---|
//! | [`Gate`] | Admits one *group* at a time, each up to its own limit, and starves none. |
//! | [`Once`], [`OnceMap`] | Runs a factory once, or once for each key. |
//! | [`Handle`] | Ends a value's life at a known moment, and never while it is in use. |
//! | [`Registry`] | Reaches every live member without keeping any alive. |
//! | [`Property`] | A value with atomic writes, versions and subscribers. |
//! | [`KeyedLock`] | A reader/writer lock for each key, which costs nothing while idle. |
//!
//! Threads and futures wait in the same queues. The crate starts no thread and needs no async
//! runtime. None of your code runs under one of its locks, so any callback may call back in.

mod admission;
mod deadlock;
mod engine;
mod error;
mod fork;
mod gate;
mod handle;
mod hold;
pub mod host;
mod id;
mod keyed_lock;
pub mod limits;
mod once;
mod property;
mod registry;
mod shared_value;
mod sync;
mod sys;
mod table;
mod wait;

pub use deadlock::{deadlock_detection, set_deadlock_detection};
pub use error::{Error, ErrorCode, ErrorKind, Result};
pub use gate::{
    Acquire, Gate, GateOptions, Group, GroupOptions, GroupSnapshot, GroupStats, Guard, Snapshot,
    Stats,
};
pub use handle::{BoxError, Failure, Failures, Handle, Lease, Outcome, OwnedLease, WeakHandle};
pub use hold::{Permit, PermitId};
pub use keyed_lock::{Access, AcquireKey, Key, KeyGuard, KeyedLock};
pub use once::{Begin, Once, OnceError, OnceMap, OnceOptions, Override, Run, ShieldedRun};
pub use property::{
    Number, Property, Storable, SubscribeOptions, Subscription, Summable, Value, Write,
};
pub use registry::{Registry, RegistryIter};
pub use shared_value::Ref;
pub use wait::{Blocker, CancelToken, Wait};
