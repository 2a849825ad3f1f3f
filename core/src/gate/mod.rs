//! The gate: named groups that take turns.

mod group;
mod options;
mod snapshot;

pub use group::{Acquire, Group, Guard, acquire_uncontended};
pub use options::{GateOptions, GroupOptions};
pub use snapshot::{GroupSnapshot, Snapshot};

use crate::Result;
use crate::engine::RawGate;
use crate::error::{Label, error};
use crate::limits::{self, MAX_GROUPS};
use crate::sync::{Lock, expect_steps, steps_to_insert};
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Admits one *group* at a time, each up to its own limit, and starves none.
///
/// Clones are the same gate.
///
/// # Order
///
/// With a patience of zero the order is exact. Requests queue by arrival, and a *turn* goes to the
/// group of the oldest. A waiter of that group enters during the turn if it was queued when the turn
/// began, or if no waiter of another group is older. So a waiter sits through at most the current
/// turn and one more of each other group.
///
/// With more patience, newcomers and the active group may go first until the oldest waiter has waited
/// that long, counted from when it asked or from when the waiter before it was admitted, whichever is
/// later. The exact order then holds until that waiter is in.
///
/// ```
/// use gate_core::{Gate, GroupOptions};
///
/// let gate = Gate::new();
/// let reads = gate.group_with("reads", GroupOptions::new().limit(3))?;
/// let writes = gate.group_with("writes", GroupOptions::new().limit(1))?;
///
/// let reading = reads.acquire()?;
/// assert!(reads.try_acquire()?.is_some());
/// assert!(writes.try_acquire()?.is_none());
/// drop(reading);
/// let _writing = writes.enter()?;
/// # Ok::<(), gate_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Gate(Arc<Shared>);

struct Shared {
    raw: Arc<RawGate>,
    label: Arc<Label>,
    patience: Duration,
    groups: Lock<Groups>,
}

struct Groups {
    /// A group's position is its lane.
    in_order: Vec<Group>,
    by_name: HashMap<Arc<str>, u32, foldhash::fast::RandomState>,
}

impl Gate {
    /// Makes an unnamed gate with a patience of 1 ms.
    pub fn new() -> Self {
        Self::build(Label::unnamed("gate"), crate::engine::DEFAULT_PATIENCE)
    }

    /// Makes a gate. Fails only if the name is too long.
    pub fn with_options(options: GateOptions<'_>) -> Result<Self> {
        Ok(Self::build(
            Label::new("gate", options.name)?,
            options.patience,
        ))
    }

    fn build(label: Label, patience: Duration) -> Self {
        Self(Arc::new(Shared {
            raw: RawGate::new(patience),
            label: Arc::new(label),
            patience,
            groups: Lock::new(Groups {
                in_order: Vec::new(),
                by_name: HashMap::with_hasher(crate::fork::random_hasher()),
            }),
        }))
    }

    /// The name used in messages.
    pub fn name(&self) -> Option<&str> {
        self.0.label.name()
    }

    /// How long the oldest waiter lets others go first.
    pub fn patience(&self) -> Duration {
        self.0.patience
    }

    /// Finds the group with this name as it is, or creates it with no limit.
    pub fn group(&self, name: &str) -> Result<Group> {
        self.group_with(name, GroupOptions::new())
    }

    /// Finds or creates the group with this name. It lives as long as the gate.
    ///
    /// Fails with `InvalidArgument` if the limit is zero, or if an option differs from what the
    /// group already has.
    pub fn group_with(&self, name: &str, options: GroupOptions) -> Result<Group> {
        let label = &self.0.label;
        limits::check_text(format_args!("the name of a group of {label}"), name)?;
        let subject = group::subject(name, label);
        let limit = options.lane_limit(&subject)?;

        let mut groups = self.0.groups.lock();
        if let Some(&index) = groups.by_name.get(name) {
            let group = &groups.in_order[index as usize];
            return options.check_agrees_with(group).map(|()| group.clone());
        }
        if groups.in_order.len() == MAX_GROUPS {
            return Err(error!(
                LimitExceeded,
                "cannot create {subject}: the gate has {MAX_GROUPS} groups, which is the most \
                 allowed; for a lock per item, use a KeyedLock"
            ));
        }
        let (name, index) = (Arc::<str>::from(name), groups.in_order.len() as u32);
        let lane = self.0.raw.spec(index, limit);
        let group = Group::new(&self.0, lane, name.clone(), options.reentrant == Some(true));
        let steps = steps_to_insert(groups.by_name.len(), groups.by_name.capacity()).max(
            steps_to_insert(groups.in_order.len(), groups.in_order.capacity()),
        );
        expect_steps(&mut groups, steps);
        groups.by_name.insert(name, index);
        groups.in_order.push(group.clone());
        Ok(group)
    }

    /// Fails all waiters and later requests with `Closed`. Those inside finish normally.
    pub fn close(&self) {
        self.0.raw.close();
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.0.raw.is_closed()
    }

    /// Who is inside and who waits, at one moment.
    pub fn snapshot(&self) -> Snapshot {
        let census = self.0.raw.census();
        // Groups are only ever added, so this covers every lane in the census.
        let mut groups = self.0.groups.lock();
        let steps = groups.in_order.len();
        expect_steps(&mut groups, steps);
        Snapshot::new(census, &groups.in_order)
    }

    /// In a forked child, frees every seat that was taken before the fork, the forking thread's too.
    ///
    /// That ends `Forked`. An inherited guard or permit no longer keeps anybody out, and dropping it
    /// does nothing. Seats taken in the child are not touched, and neither is a gate in a process that
    /// was not forked. What a lost holder was changing may be half changed: that is yours to mend.
    pub fn reset_after_fork(&self) {
        self.0.raw.reset_after_fork();
    }
}

impl Default for Gate {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate")
            .field("name", &self.name())
            .field("patience", &self.patience())
            .field("closed", &self.is_closed())
            .finish_non_exhaustive()
    }
}
