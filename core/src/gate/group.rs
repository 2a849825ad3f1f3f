//! A group, and the ways to get a seat in it.

use super::Shared;
use crate::engine::{AcquireError, GroupSpec, RawGate, Subject, Ticket, WaitTarget};
use crate::error::{Label, Quoted};
use crate::hold::{self, Permit, PermitId, Scope, Shortcut};
use crate::{Result, Wait};
use std::fmt::{self, Display};
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

/// One group of a [`Gate`](crate::Gate). Clones are the same group, and keep working when the gate
/// is dropped.
///
/// The `enter` methods are *scoped*: the seat belongs to this thread, and entering the same gate
/// again gives `Deadlock` at once unless the group is reentrant. The `acquire` methods are
/// *detached*: the seat has no owner.
///
/// All of them wait in the [gate's order](crate::Gate#order). A wait that fails leaves no trace.
/// Leaving happens-before the next entry that had to wait for it.
#[derive(Clone)]
pub struct Group(Arc<Inner>);

struct Inner {
    raw: Arc<RawGate>,
    lane: GroupSpec,
    reentrant: bool,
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
    fn sibling(&self, lane: u32) -> String {
        match self.gate.upgrade() {
            Some(gate) => gate.groups.lock().in_order[lane as usize].to_string(),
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

impl Group {
    pub(super) fn new(
        gate: &Arc<Shared>,
        lane: GroupSpec,
        name: Arc<str>,
        reentrant: bool,
    ) -> Self {
        Self(Arc::new(Inner {
            raw: gate.raw.clone(),
            lane,
            reentrant,
            subject: Name {
                group: name,
                label: gate.label.clone(),
                gate: Arc::downgrade(gate),
            },
        }))
    }

    /// The group's name.
    pub fn name(&self) -> &str {
        &self.0.subject.group
    }

    pub(super) fn shared_name(&self) -> Arc<str> {
        self.0.subject.group.clone()
    }

    /// Its position among the gate's groups.
    pub(crate) fn index(&self) -> usize {
        self.0.lane.index as usize
    }

    /// How many may be inside at once, or `None` for any number.
    pub fn limit(&self) -> Option<usize> {
        let limit = self.0.lane.limit;
        (limit != GroupSpec::UNLIMITED).then_some(limit as usize)
    }

    /// Whether an owner who is inside may enter again.
    pub fn is_reentrant(&self) -> bool {
        self.0.reentrant
    }

    /// Waits for a seat, and keeps it until the guard is dropped.
    ///
    /// ```
    /// use gate_core::{ErrorKind, Gate};
    ///
    /// let ticks = Gate::new().group("ticks")?;
    /// let _inside = ticks.enter()?;
    /// assert_eq!(ticks.enter().unwrap_err().kind(), ErrorKind::Deadlock);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    #[inline]
    pub fn enter(&self) -> Result<Guard<'_>> {
        let scope = match Scope::enter_fast(self) {
            Some(scope) => scope,
            None => self.enter_contended()?,
        };
        Ok(self.guard(scope))
    }

    #[cold]
    fn enter_contended(&self) -> Result<Scope> {
        Scope::enter(self, &Wait::forever()).map_err(|error| error.explain(self))
    }

    /// Enters only if that takes no waiting.
    #[inline]
    pub fn try_enter(&self) -> Result<Option<Guard<'_>>> {
        let scope = AcquireError::tried(Scope::enter(self, &Duration::ZERO.into()), self)?;
        Ok(scope.map(|scope| self.guard(scope)))
    }

    /// [`enter`](Self::enter) with a timeout or other [`Wait`].
    #[inline]
    pub fn enter_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Guard<'_>> {
        let scope = Scope::enter(self, &wait.into()).map_err(|error| error.explain(self))?;
        Ok(self.guard(scope))
    }

    #[inline]
    fn guard(&self, scope: Scope) -> Guard<'_> {
        Guard::new(&self.0.raw, scope)
    }

    /// [`enter_with`](Self::enter_with) for a scope that may outlive the group or end on another
    /// thread. Until it ends, it still belongs to this one.
    ///
    /// It is not for async tasks: a second task on the same worker would count as this owner coming
    /// back. Tasks use [`acquire_async`](Self::acquire_async).
    #[inline]
    pub fn enter_owned<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Permit> {
        hold::enter_owned(self, &wait.into(), None).map_err(|error| error.explain(self))
    }

    /// Waits for a seat that has no owner.
    #[inline]
    pub fn acquire(&self) -> Result<Permit> {
        self.acquire_with(Wait::forever())
    }

    /// Acquires a seat only if that takes no waiting.
    #[inline]
    pub fn try_acquire(&self) -> Result<Option<Permit>> {
        AcquireError::tried(hold::acquire(self, &Duration::ZERO.into(), None), self)
    }

    /// [`acquire`](Self::acquire) with a timeout or other [`Wait`].
    #[inline]
    pub fn acquire_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<Permit> {
        hold::acquire(self, &wait.into(), None).map_err(|error| error.explain(self))
    }

    /// [`acquire`](Self::acquire) as a future, for any executor.
    ///
    /// It joins the queue when first polled, and never overtakes an earlier request of its group.
    /// Dropping it cancels it, and passes on a seat that it had been granted; so for a timeout, use
    /// the executor's own.
    ///
    /// ```
    /// let jobs = gate_core::Gate::new().group("jobs")?;
    /// let permit = futures_executor::block_on(jobs.acquire_async())?;
    /// std::thread::spawn(move || drop(permit)).join().unwrap();
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn acquire_async(&self) -> Acquire {
        self.clone().into_acquire()
    }

    pub(crate) fn into_acquire(self) -> Acquire {
        Acquire {
            group: self,
            ticket: None,
        }
    }

    /// Applies the scoped rule to an owner that is not a thread, such as a task that holds `outer`.
    ///
    /// Gives a nested permit on the same seat if this group is reentrant and `outer` is in it, and
    /// otherwise `Deadlock`. Gives `None` if `outer` is released or is of another gate: the owner is
    /// not inside, and should acquire a seat as usual.
    pub fn reenter(&self, outer: PermitId) -> Result<Option<Permit>> {
        hold::reenter(self, outer).map_err(|error| error.explain(self))
    }

    /// For bindings: the cheapest way to an uncontended [`Permit`].
    #[inline]
    pub fn shortcut(&self) -> Shortcut {
        Shortcut(self.0.lane)
    }
}

/// A seat with no owner, if there is one and nobody waits. It overtakes nobody, so it suits async
/// callers. `None` may be spurious: go on to make a request.
pub fn acquire_uncontended(group: &Group) -> Result<Option<Permit>> {
    hold::acquire_uncontended(group, None)
}

impl WaitTarget for Group {
    #[inline]
    fn gate(&self) -> &Arc<RawGate> {
        &self.0.raw
    }

    #[inline]
    fn spec(&self) -> GroupSpec {
        self.0.lane
    }

    fn subject(&self) -> &dyn Subject {
        &self.0.subject
    }

    fn is_reentrant(&self) -> bool {
        self.0.reentrant
    }
}

impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Group {}

/// Shows it as messages do: `group "reads" of gate "db"`.
impl Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.subject.fmt(f)
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Group")
            .field("name", &self.name())
            .field("limit", &self.limit())
            .field("reentrant", &self.is_reentrant())
            .finish()
    }
}

/// A seat that belongs to this thread, until it is dropped.
///
/// It cannot be sent to another thread. Across an `await`, hold a [`Permit`] instead.
#[must_use = "dropping a guard leaves the gate at once"]
pub struct Guard<'a> {
    gate: &'a RawGate,
    scope: Scope,
}

impl<'a> Guard<'a> {
    #[inline]
    pub(crate) fn new(gate: &'a RawGate, scope: Scope) -> Self {
        Self { gate, scope }
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the guard is going away.
        unsafe { self.scope.end(self.gate) };
    }
}

impl fmt::Debug for Guard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}

/// The future of [`Group::acquire_async`].
#[must_use = "a future does nothing until it is polled"]
pub struct Acquire {
    group: Group,
    ticket: Option<Ticket>,
}

impl Future for Acquire {
    type Output = Result<Permit>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { group, ticket } = self.get_mut();
        hold::poll_acquire(group, ticket, context.waker(), &mut None)
            .map_err(|error| error.explain(group))
    }
}

impl fmt::Debug for Acquire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquire")
            .field("group", &self.group)
            .field("queued", &self.ticket.is_some())
            .finish()
    }
}
