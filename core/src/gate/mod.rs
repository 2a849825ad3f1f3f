//! The gate: named groups that take turns.

mod group;
mod idle;
mod options;
mod request;
mod snapshot;
mod stats;
mod switch;

pub use group::Group;
pub use idle::check_can_wait_idle;
pub use options::{GateOptions, GroupOptions};
pub use request::{Acquire, Guard};
pub use snapshot::{GroupSnapshot, Snapshot};
pub use stats::{GroupStats, Stats};
pub use switch::{Switch, gate_with_host_switch};

use crate::Result;
use crate::engine::RawGate;
use crate::error::{Label, error};
use crate::limits::{self, MAX_GROUPS};
use crate::sync::{Lock, expect_steps, steps_to_insert};
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use switch::SwitchHook;

/// Admits one *group* at a time, each up to its own limit, and starves none.
///
/// This is group mutual exclusion, with a FIFO queue and bounded barging. Clones are the same gate.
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
    hook: Option<Arc<SwitchHook>>,
    groups: Lock<Groups>,
}

struct Groups {
    /// A group's position is its index in the engine.
    in_order: Vec<Group>,
    by_name: HashMap<Arc<str>, u32, foldhash::fast::RandomState>,
}

impl Gate {
    /// Makes an unnamed gate with a patience of 1 ms.
    pub fn new() -> Self {
        Self::build(
            Label::unnamed("gate"),
            crate::engine::DEFAULT_PATIENCE,
            None,
        )
    }

    /// Makes a gate. Fails only if the name is too long.
    pub fn with_options(options: GateOptions<'_>) -> Result<Self> {
        Self::with_hook(options, None)
    }

    fn with_hook(options: GateOptions<'_>, hook: Option<SwitchHook>) -> Result<Self> {
        let label = Label::new("gate", options.name)?;
        Ok(Self::build(label, options.patience, hook))
    }

    fn build(label: Label, patience: Duration, hook: Option<SwitchHook>) -> Self {
        Self(Arc::new(Shared {
            raw: RawGate::with_totals(patience, hook.is_some()),
            hook: hook.map(Arc::new),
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
    /// Fails with `InvalidArgument` if the limit or `max_waiting` is zero, or if an option differs
    /// from what the group already has. Both its first limit and its present one are accepted.
    pub fn group_with(&self, name: &str, options: GroupOptions) -> Result<Group> {
        let label = &self.0.label;
        limits::check_text(format_args!("the name of a group of {label}"), name)?;
        let subject = group::subject(name, label);
        let settings = options.check(&subject)?;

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
        let group = Group::new(&self.0, index, name.clone(), settings);
        let steps = steps_to_insert(groups.by_name.len(), groups.by_name.capacity()).max(
            steps_to_insert(groups.in_order.len(), groups.in_order.capacity()),
        );
        expect_steps(&mut groups, steps);
        groups.by_name.insert(name, index);
        groups.in_order.push(group.clone());
        drop(groups);
        self.0.raw.add_group(index);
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

    /// Ends every present wait for a seat with `Cancelled`, and gives their number. Those inside and later
    /// requests are not affected. [`Group::cancel_waiters`] does this for one group.
    pub fn cancel_waiters(&self) -> usize {
        self.0.raw.cancel_waiters(None)
    }

    /// Who is inside and who waits, at one moment.
    pub fn snapshot(&self) -> Snapshot {
        let raw = self.0.raw.snapshot();
        self.with_groups(|groups| Snapshot::new(raw, groups))
    }

    /// Totals since the gate was made, which only rise. They suit a metrics system's counters.
    ///
    /// ```
    /// use gate_core::Gate;
    /// use std::time::Duration;
    ///
    /// let gate = Gate::new();
    /// let _reading = gate.group("reads")?.acquire()?;
    /// assert!(gate.group("writes")?.acquire_with(Duration::from_millis(1)).is_err());
    /// let stats = gate.stats();
    /// assert_eq!((stats.switches, stats.groups[1].timeouts), (1, 1));
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn stats(&self) -> Stats {
        let raw = self.0.raw.stats();
        self.with_groups(|groups| Stats::new(raw, groups))
    }

    /// Groups are only ever added, so `read` sees every one that the engine has reported so far.
    fn with_groups<R>(&self, read: impl FnOnce(&[Group]) -> R) -> R {
        let mut groups = self.0.groups.lock();
        let steps = groups.in_order.len();
        expect_steps(&mut groups, steps);
        read(&groups.in_order)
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
