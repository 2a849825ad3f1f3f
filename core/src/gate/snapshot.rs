//! A gate's state at one moment.

use super::Group;
use crate::engine::RawSnapshot;
use std::sync::Arc;
use std::time::Duration;

/// What [`Gate::snapshot`](crate::Gate::snapshot) saw.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The name of the group inside, or `None` when nobody is.
    pub active: Option<Arc<str>>,
    /// Seats taken, which is the sum of the weights inside. A nested entry takes none.
    pub inside: usize,
    /// While a request runs the switch hook, or is about to, the name of its group. That request counts
    /// as neither inside nor waiting.
    pub switching_to: Option<Arc<str>>,
    /// Requests queued, in all groups.
    pub waiting: usize,
    /// Whether the gate is closed.
    pub closed: bool,
    /// Every group, in order of creation.
    pub groups: Vec<GroupSnapshot>,
}

/// One group in a [`Snapshot`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupSnapshot {
    /// The group's name.
    pub name: Arc<str>,
    /// How many may be inside at once, or `None` for any number.
    pub limit: Option<usize>,
    /// Requests queued.
    pub waiting: usize,
    /// How long the oldest of them has waited, or zero.
    pub longest_wait: Duration,
}

impl Snapshot {
    pub(super) fn new(raw: RawSnapshot, groups: &[Group]) -> Self {
        let without_waiters = |group: &Group| GroupSnapshot {
            name: group.shared_name(),
            limit: group.limit(),
            waiting: 0,
            longest_wait: Duration::ZERO,
        };
        let active = || groups[raw.active as usize].shared_name();
        let inside = if raw.is_switching { 0 } else { raw.inside };
        let mut snapshot = Self {
            active: (inside > 0).then(active),
            inside: inside as usize,
            switching_to: raw.is_switching.then(active),
            waiting: 0,
            closed: raw.closed,
            groups: groups.iter().map(without_waiters).collect(),
        };
        for (index, waiting, longest_wait) in raw.waiters {
            let group = &mut snapshot.groups[index as usize];
            (group.waiting, group.longest_wait) = (waiting, longest_wait);
            snapshot.waiting += waiting;
        }
        snapshot
    }
}
