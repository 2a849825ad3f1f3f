//! The tag of each table, in one list so that no two are alike.

use gate_core::host::Kind;

pub(crate) const GATE: Kind = Kind::new(1, "gate");
pub(crate) const GROUP: Kind = Kind::new(2, "group");
pub(crate) const SNAPSHOT: Kind = Kind::new(3, "snapshot");
pub(crate) const CANCEL_TOKEN: Kind = Kind::new(4, "cancel token");
pub(crate) const REQUEST: Kind = Kind::new(5, "request");
pub(crate) const HANDLE: Kind = Kind::new(6, "value");
pub(crate) const WEAK: Kind = Kind::new(7, "weak");
pub(crate) const LEASE: Kind = Kind::new(8, "lease");
pub(crate) const ONCE: Kind = Kind::new(9, "Once");
pub(crate) const RUN: Kind = Kind::new(10, "run");
pub(crate) const OVERRIDE: Kind = Kind::new(11, "override");
pub(crate) const ONCE_MAP: Kind = Kind::new(12, "OnceMap");
pub(crate) const REGISTRY: Kind = Kind::new(13, "registry");
pub(crate) const CURSOR: Kind = Kind::new(14, "cursor");
pub(crate) const PROPERTY: Kind = Kind::new(15, "property");
pub(crate) const WRITE: Kind = Kind::new(16, "write");
pub(crate) const SUBSCRIPTION: Kind = Kind::new(17, "subscription");
pub(crate) const KEYED_LOCK: Kind = Kind::new(18, "KeyedLock");
pub(crate) const SWITCH: Kind = Kind::new(19, "switch");
pub(crate) const STATS: Kind = Kind::new(20, "stats");
