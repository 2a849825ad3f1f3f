//! A gate's state at one moment.

use super::Group;
use crate::engine::RawSnapshot;
use std::sync::Arc;
use std::time::Duration;

/// What [`Gate::snapshot`](crate::Gate::snapshot) saw.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The name of the group inside, or `None` when the gate is idle.
    pub active: Option<Arc<str>>,
    /// Seats taken. A nested entry takes none.
    pub inside: usize,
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
    pub(super) fn new(census: RawSnapshot, groups: &[Group]) -> Self {
        let unawaited = |group: &Group| GroupSnapshot {
            name: group.shared_name(),
            limit: group.limit(),
            waiting: 0,
            longest_wait: Duration::ZERO,
        };
        let mut snapshot = Self {
            active: (census.inside > 0).then(|| groups[census.active as usize].shared_name()),
            inside: census.inside as usize,
            waiting: 0,
            closed: census.closed,
            groups: groups.iter().map(unawaited).collect(),
        };
        for (lane, waiting, longest_wait) in census.lanes {
            let group = &mut snapshot.groups[lane as usize];
            (group.waiting, group.longest_wait) = (waiting, longest_wait);
            snapshot.waiting += waiting;
        }
        snapshot
    }
}
