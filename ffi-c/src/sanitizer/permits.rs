//! Orders the holders of a gate or a key only where one had to exclude the other. So a race
//! between two holders that may be inside together is still reported.

use super::clock::Clock;
use super::runtime::is_on;
use gate_core::host::Lock;
use gate_core::{Access, Group, Key};
use std::collections::BTreeMap;

/// A larger limit is treated as none, to leave most clocks for other uses.
const MAX_TRACKED_LIMIT: usize = 4096;

/// What a permit is for. It is empty if the sanitizer is off, and one word so that that is cheap.
pub(crate) struct Seat(Option<Box<Target>>);

enum Target {
    Group {
        gate: u64,
        group: u64,
        limit: Option<u64>,
        is_weighted: bool,
    },
    Keys {
        keys: Vec<Clock>,
        access: Access,
    },
}

/// A gate's entries so far.
#[derive(Default)]
struct History {
    group: u64,
    turn: u64,
    entries: u64,
    releases: u64,
    /// Set by a weight or a change of limit. Counting then cannot tell which release an entry waited
    /// for, so each entry follows all of them. That can hide a race, but reports no false one.
    is_uncounted: bool,
}

struct Tracker {
    gates: BTreeMap<u64, History>,
    permits: BTreeMap<u64, Target>,
}

static TRACKER: Lock<Tracker> = Lock::new(Tracker {
    gates: BTreeMap::new(),
    permits: BTreeMap::new(),
});

/// An entry follows every holder of the turn before its own. Two clocks are enough, since that turn
/// followed all earlier ones.
fn turn_clock(gate: u64, turn: u64) -> Clock {
    Clock::named(("turn", gate, turn % 2))
}

/// Under a limit of n, entry k had to wait for release k - n.
fn limit_clock(gate: u64, count: u64, limit: u64) -> Clock {
    Clock::named(("limit", gate, count % limit))
}

/// From every release of a gate, to whoever had to wait for all of them.
fn release_clock(gate: u64) -> Clock {
    Clock::named(("release", gate))
}

/// From a switch hook, to the next hook and to every later entry.
fn switch_clock(gate: u64) -> Clock {
    Clock::named(("switch", gate))
}

fn key_clock(key: Clock, access: Access) -> Clock {
    Clock::named((key, access))
}

impl Target {
    #[cold]
    fn group(gate: u64, group: &Group) -> Box<Self> {
        let limit = group.limit().filter(|&limit| limit <= MAX_TRACKED_LIMIT);
        // Nested entries take no seat, so counting cannot tell which release an entry waited for.
        let limit = limit.map(|limit| {
            if group.is_reentrant() {
                1
            } else {
                limit as u64
            }
        });
        let (is_weighted, Clock(group)) = (group.weight() != 1, Clock::named(group.name()));
        Box::new(Self::Group {
            gate,
            group,
            limit,
            is_weighted,
        })
    }

    #[cold]
    fn keys(lock: u64, keys: &[Key<'_>], access: Access) -> Box<Self> {
        let keys = keys.iter().map(|key| Clock::named((lock, key))).collect();
        Box::new(Self::Keys { keys, access })
    }

    #[cold]
    #[allow(
        clippy::boxed_local,
        reason = "unboxing would be inlined into every entry"
    )]
    fn track(self: Box<Self>, permit: u64) {
        TRACKER.lock().enter(permit, *self);
    }
}

impl Seat {
    pub const UNTRACKED: Self = Self(None);

    #[inline]
    pub fn in_group(gate: u64, group: &Group) -> Self {
        Self(is_on().then(|| Target::group(gate, group)))
    }

    #[inline]
    pub fn on_key(lock: u64, key: &Key<'_>, access: Access) -> Self {
        Self::on_keys(lock, std::slice::from_ref(key), access)
    }

    #[inline]
    pub fn on_keys(lock: u64, keys: &[Key<'_>], access: Access) -> Self {
        Self(is_on().then(|| Target::keys(lock, keys, access)))
    }

    /// Call it before this seat's switch hook, which follows all earlier holders and hooks.
    pub fn before_switch(&self) {
        if let Some(&Target::Group { gate, .. }) = self.0.as_deref() {
            after_idle(gate);
        }
    }

    /// Call it after this seat's switch hook, whether that succeeded or not.
    pub fn after_switch(&self) {
        if let Some(&Target::Group { gate, .. }) = self.0.as_deref() {
            switch_clock(gate).release();
        }
    }

    /// Call it once `permit` has been granted.
    #[inline]
    pub fn after_grant(self, permit: u64) {
        if let Some(target) = self.0 {
            target.track(permit);
        }
    }
}

/// Call it before `permit` is released, if the sanitizer is on.
pub(crate) fn before_release(permit: u64) {
    TRACKER.lock().leave(permit);
}

/// Call it on finding that nobody is inside a gate.
pub(crate) fn after_idle(gate: u64) {
    release_clock(gate).acquire();
    switch_clock(gate).acquire();
}

/// Call it before a limit in `gate` changes. Those that the change admits follow this thread.
pub(crate) fn before_limit_change(gate: u64) {
    if is_on() {
        TRACKER.lock().gates.entry(gate).or_default().is_uncounted = true;
        release_clock(gate).release();
    }
}

impl Tracker {
    fn enter(&mut self, permit: u64, target: Target) {
        match target {
            Target::Group {
                gate,
                group,
                limit,
                is_weighted,
            } => {
                let history = self.gates.entry(gate).or_default();
                if history.group != group {
                    history.group = group;
                    history.turn += 1;
                }
                turn_clock(gate, history.turn + 1).acquire();
                if let Some(limit) = limit {
                    limit_clock(gate, history.entries, limit).acquire();
                }
                history.entries += 1;
                history.is_uncounted |= is_weighted && limit.is_some();
                if history.is_uncounted {
                    release_clock(gate).acquire();
                }
                switch_clock(gate).acquire();
            }
            Target::Keys { ref keys, access } => {
                for &key in keys {
                    key_clock(key, Access::Write).acquire();
                    if access == Access::Write {
                        key_clock(key, Access::Read).acquire();
                    }
                }
            }
        }
        self.permits.insert(permit, target);
    }

    fn leave(&mut self, permit: u64) {
        match self.permits.remove(&permit) {
            None => {}
            Some(Target::Group { gate, limit, .. }) => {
                let history = self.gates.entry(gate).or_default();
                turn_clock(gate, history.turn).release();
                if let Some(limit) = limit {
                    limit_clock(gate, history.releases, limit).release();
                }
                history.releases += 1;
                release_clock(gate).release();
            }
            Some(Target::Keys { keys, access }) => {
                for key in keys {
                    key_clock(key, access).release();
                }
            }
        }
    }
}
