//! A group: its identity and its settings.

use super::Shared;
use super::options::{GroupSettings, check_limit};
use super::switch::SwitchHook;
use crate::Result;
use crate::engine::{GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::{Label, Quoted, error};
use crate::limits::MAX_LIMIT;
use std::fmt::{self, Display};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};

/// One group of a [`Gate`](crate::Gate). Clones are the same group, and keep working when the gate
/// is dropped.
///
/// The `enter` methods are *scoped*: the seat belongs to this thread, and entering the same gate
/// again gives `Deadlock` at once unless the group is reentrant. The `acquire` methods are
/// *detached*: the seat has no owner.
///
/// All of them wait in the [gate's order](crate::Gate#order). A wait that fails takes nothing.
/// Leaving happens-before the next entry that had to wait for it.
#[derive(Clone)]
pub struct Group {
    inner: Arc<Inner>,
    weight: u32,
}

struct Inner {
    raw: Arc<RawGate>,
    spec: GroupSpec,
    /// A copy of the engine's present limit, for reading without its lock. Admission never uses it.
    limit: AtomicU32,
    settings: GroupSettings,
    hook: Option<Arc<SwitchHook>>,
    subject: Name,
}

struct Name {
    group: Arc<str>,
    label: Arc<Label>,
    /// Weak, since the gate keeps its groups.
    gate: Weak<Shared>,
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        subject(&self.group, &self.label).fmt(f)
    }
}

impl Subject for Name {
    fn sibling(&self, index: u32) -> String {
        match self.gate.upgrade() {
            Some(gate) => gate.groups.lock().in_order[index as usize].to_string(),
            None => format!("another group of {}", self.label),
        }
    }
}

pub(super) fn subject<'a>(name: &'a str, gate: &'a Label) -> impl Display {
    struct GroupOf<'a>(&'a str, &'a Label);
    impl Display for GroupOf<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "group {} of {}", Quoted(self.0), self.1)
        }
    }
    GroupOf(name, gate)
}

fn public_limit(limit: u32) -> Option<usize> {
    (limit != GroupSpec::UNLIMITED).then_some(limit as usize)
}

impl Group {
    pub(super) fn new(
        gate: &Arc<Shared>,
        index: u32,
        name: Arc<str>,
        settings: GroupSettings,
    ) -> Self {
        let inner = Arc::new(Inner {
            raw: gate.raw.clone(),
            spec: gate.raw.spec(index, settings.limit),
            limit: settings.limit.into(),
            settings,
            hook: gate.hook.clone(),
            subject: Name {
                group: name,
                label: gate.label.clone(),
                gate: Arc::downgrade(gate),
            },
        });
        Self { inner, weight: 1 }
    }

    /// The group's name.
    pub fn name(&self) -> &str {
        &self.inner.subject.group
    }

    pub(super) fn shared_name(&self) -> Arc<str> {
        self.inner.subject.group.clone()
    }

    #[inline]
    pub(super) fn hook(&self) -> Option<&SwitchHook> {
        self.inner.hook.as_deref()
    }

    #[inline]
    pub(crate) fn has_switch_hook(&self) -> bool {
        self.inner.hook.is_some()
    }

    /// The most that the weights of those inside may add up to, or `None` for no limit.
    pub fn limit(&self) -> Option<usize> {
        public_limit(self.inner.limit.load(Relaxed))
    }

    pub(super) fn first_limit(&self) -> Option<usize> {
        public_limit(self.inner.settings.limit)
    }

    /// Changes the limit at once, or with `None` removes it.
    ///
    /// Raising it admits waiters. Lowering it evicts nobody, and a waiter that is now too heavy enters
    /// when it can be alone. While any limit differs from its group's first, entries to the gate take a
    /// short lock. Fails, and changes nothing, if the limit is zero or over [`MAX_LIMIT`].
    ///
    /// ```
    /// use gate_core::{Gate, GroupOptions};
    ///
    /// let jobs = Gate::new().group_with("jobs", GroupOptions::new().limit(1))?;
    /// let _first = jobs.acquire()?;
    /// assert!(jobs.try_acquire()?.is_none());
    /// jobs.set_limit(2)?;
    /// assert!(jobs.try_acquire()?.is_some());
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn set_limit(&self, limit: impl Into<Option<usize>>) -> Result<()> {
        let limit = check_limit(limit.into(), self)?;
        let publish = || self.inner.limit.store(limit, Relaxed);
        self.inner.raw.set_limit(self.inner.spec, limit, publish);
        Ok(())
    }

    /// The same group, but with every request taking `weight` seats. It costs as much as a clone.
    ///
    /// Waiters of a group enter in order, so light ones cannot starve a heavy one. A nested entry takes no
    /// more seats, and may not be heavier than the outer one. Fails with `InvalidArgument` if `weight` is
    /// zero or over the present limit.
    ///
    /// ```
    /// use gate_core::{Gate, GroupOptions};
    ///
    /// let memory = Gate::new().group_with("gigabytes", GroupOptions::new().limit(8))?;
    /// let _big = memory.weighted(6)?.acquire()?;
    /// assert!(memory.weighted(3)?.try_acquire()?.is_none());
    /// assert!(memory.weighted(2)?.try_acquire()?.is_some());
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn weighted(&self, weight: usize) -> Result<Self> {
        match self.limit() {
            _ if weight == 0 => Err(error!(
                InvalidArgument,
                "a weight of 0 was given for {self}; give at least 1"
            )),
            Some(limit) if weight > limit => Err(error!(
                InvalidArgument,
                "a weight of {weight} is over the limit of {self}, which is {limit}, so it could never \
                 enter; give a smaller weight, or raise the limit"
            )),
            _ if weight > MAX_LIMIT => Err(error!(
                InvalidArgument,
                "a weight of {weight} was given for {self}, and the most allowed is {MAX_LIMIT}; \
                 give a smaller weight"
            )),
            _ => Ok(Self {
                inner: self.inner.clone(),
                weight: weight as u32,
            }),
        }
    }

    /// How many seats each request takes. It is 1, unless this came from [`weighted`](Self::weighted).
    #[inline]
    pub fn weight(&self) -> usize {
        self.weight as usize
    }

    /// Whether an owner who is inside may enter again.
    pub fn is_reentrant(&self) -> bool {
        self.inner.settings.reentrant
    }

    /// How many requests may wait, or `None` for any number.
    pub fn max_waiting(&self) -> Option<usize> {
        self.inner.settings.max_waiting.map(|it| it as usize)
    }

    /// [`Gate::cancel_waiters`](crate::Gate::cancel_waiters) for this group alone.
    pub fn cancel_waiters(&self) -> usize {
        self.inner.raw.cancel_waiters(Some(self.inner.spec.index))
    }
}

impl WaitTarget for Group {
    #[inline]
    fn gate(&self) -> &Arc<RawGate> {
        &self.inner.raw
    }

    #[inline]
    fn spec(&self) -> GroupSpec {
        self.inner.spec
    }

    fn subject(&self) -> &dyn Subject {
        &self.inner.subject
    }

    #[inline]
    fn weight(&self) -> u32 {
        self.weight
    }

    fn max_waiting(&self) -> Option<u32> {
        self.inner.settings.max_waiting
    }

    fn can_nest_in(&self, outer_group: u32) -> bool {
        self.is_reentrant() && outer_group == self.inner.spec.index
    }
}

/// Two are equal if they are the same group, with the same weight.
impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner, &other.inner) && self.weight == other.weight
    }
}

impl Eq for Group {}

/// Shows it as messages do: `group "reads" of gate "db"`.
impl Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.subject.fmt(f)
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Group")
            .field("name", &self.name())
            .field("limit", &self.limit())
            .field("reentrant", &self.is_reentrant())
            .field("max_waiting", &self.max_waiting())
            .field("weight", &self.weight)
            .finish()
    }
}
