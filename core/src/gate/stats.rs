//! A gate's running totals.

use super::Group;
use crate::engine::{RawStats, Totals};
use std::sync::Arc;
use std::time::Duration;

/// What [`Gate::stats`](crate::Gate::stats) gives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Entries whose group differed from that of the entry before, the very first included. On a gate
    /// with a switch hook, the calls of the hook that succeeded.
    pub switches: u64,
    /// Every group, in order of creation.
    pub groups: Vec<GroupStats>,
}

/// One group in [`Stats`]. A request that enters at once, or only tries, counts nowhere.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupStats {
    /// The group's name.
    pub name: Arc<str>,
    /// Requests that have joined the queue.
    pub waits: u64,
    /// The time that they spent there, added when each wait ends, however it ends.
    pub waited: Duration,
    /// Waits that ended with `Timeout`. A future that is dropped is not one, since libgate cannot know why.
    pub timeouts: u64,
    /// Requests that were refused because the queue was full.
    pub rejected: u64,
}

impl Stats {
    pub(super) fn new(raw: RawStats, groups: &[Group]) -> Self {
        let with_totals = |(group, totals): (&Group, Totals)| GroupStats {
            name: group.shared_name(),
            waits: totals.waits,
            waited: Duration::new(
                (totals.waited / 1_000_000_000) as u64,
                (totals.waited % 1_000_000_000) as u32,
            ),
            timeouts: totals.timeouts,
            rejected: totals.rejected,
        };
        let totals = raw
            .groups
            .into_iter()
            .chain(std::iter::repeat(Totals::default()));
        Self {
            switches: raw.switches,
            groups: groups.iter().zip(totals).map(with_totals).collect(),
        }
    }
}
