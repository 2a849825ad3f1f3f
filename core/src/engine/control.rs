//! Operations on a gate as a whole: closing, limits, cancelling, switching and reporting.

use super::dispatch::Dispatcher;
use super::queue::Outcome;
use super::word::{CLOSED, LOCKED_ENTRY};
use super::{GroupSpec, RawGate, Totals};
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::sync::steps_to_insert;
use crate::sys;
use std::time::Duration;

/// Who is inside and who waits, at one moment.
pub struct RawSnapshot {
    pub inside: u32,
    pub active: u32,
    pub is_switching: bool,
    pub closed: bool,
    /// For each group with waiters: its index, how many, and the longest wait.
    pub waiters: Vec<(u32, usize, Duration)>,
}

/// A gate's totals, at one moment.
pub struct RawStats {
    pub switches: u64,
    /// By group. A group that is being created may be missing from the end.
    pub groups: Vec<Totals>,
}

impl RawGate {
    /// Fails all waiters and later requests.
    pub fn close(&self) {
        self.with_queue(|locked| {
            self.word.fetch_or(CLOSED, AcqRel);
            locked.end_waits(None, Outcome::Closed);
        });
    }

    /// Cancels the waiters of one group, or of all, and gives their number.
    pub fn cancel_waiters(&self, group: Option<u32>) -> usize {
        self.with_queue(|locked| locked.end_waits(group, Outcome::Cancelled))
    }

    /// Overrides the limit in `spec`. `publish` runs under the lock, so copies of the limit stay in step.
    pub fn set_limit(&self, spec: GroupSpec, limit: u32, publish: impl FnOnce()) {
        self.with_queue(|locked| {
            // From here on, nobody enters by the limit in their own `spec`.
            self.word.fetch_or(LOCKED_ENTRY, AcqRel);
            let limits = &locked.queue.extras.make_mut().limits;
            let steps = steps_to_insert(limits.len(), limits.capacity());
            locked.expect_steps(steps);
            let limits = &mut locked.queue.extras.make_mut().limits;
            if limit == spec.limit {
                limits.remove(&spec.index);
            } else {
                limits.insert(spec.index, limit);
            }
            publish();
            locked.dispatch(Dispatcher::Leaver);
        });
    }

    /// Whether the request that is inside has yet to finish the switch hook.
    pub fn is_switching(&self) -> bool {
        self.load().has(LOCKED_ENTRY)
            && self.with_queue(|locked| locked.queue.occupancy(self.load()).is_switching)
    }

    /// For an entrant of `group`: `None` if it need not run the hook, or else the group it switches from.
    ///
    /// The gate then has no current group, so leaving without `end_switch` is a failed switch.
    pub fn begin_switch(&self, group: u32) -> Option<Option<u32>> {
        self.with_queue(|locked| {
            let switch = locked.queue.extras.get_mut()?.switch.as_mut()?;
            (switch.current != Some(group)).then(|| switch.current.take())
        })
    }

    /// Makes `current` the group last switched to, provided that the entrant `is_still_inside`.
    pub fn end_switch(&self, current: Option<u32>, is_still_inside: impl FnOnce() -> bool) {
        self.with_queue(|locked| {
            let switch = (locked.queue.extras.get_mut()).and_then(|it| it.switch.as_mut());
            // Asked under the lock, where nobody else can be admitted.
            let Some(switch) = switch.filter(|_| is_still_inside()) else {
                return;
            };
            switch.current = current;
            if current == Some(self.load().active()) {
                switch.commits += 1;
                locked.renew_patience(sys::now());
                locked.dispatch(Dispatcher::Leaver);
            }
        });
    }

    /// Makes room for a new group's totals, so that its waits leave no memory behind.
    pub fn add_group(&self, group: u32) {
        self.with_queue(|locked| locked.count(group, |_| ()));
    }

    /// Adds to the totals a wait of `group` that ran out of time.
    pub fn count_timeout(&self, group: u32) {
        self.with_queue(|locked| locked.count(group, |totals| totals.timeouts += 1));
    }

    pub fn snapshot(&self) -> RawSnapshot {
        self.with_queue(|locked| {
            locked.expect_steps(locked.queue.len());
            let (word, now) = (self.load(), sys::now());
            let waited = |since| Duration::from_nanos(now.saturating_sub(since));
            RawSnapshot {
                inside: word.inside(),
                active: word.active(),
                is_switching: locked.queue.occupancy(word).is_switching,
                closed: word.has(CLOSED),
                waiters: (locked.queue.groups())
                    .map(|(index, count, first)| (index, count, waited(first.since)))
                    .collect(),
            }
        })
    }

    pub fn stats(&self) -> RawStats {
        self.with_queue(|locked| {
            locked.expect_steps((locked.queue.extras.get()).map_or(0, |it| it.totals.len()));
            let extras = &locked.queue.extras;
            RawStats {
                switches: (extras.switch())
                    .map_or_else(|| self.group_changes.load(Relaxed), |it| it.commits),
                groups: extras.get().map_or_else(Vec::new, |it| it.totals.clone()),
            }
        })
    }
}
