//! Thread-safe properties.
//!
//! Readers load the value and never wait. Writers use a gate with one seat as their mutex, which makes
//! every write atomic and a write from inside `update` a `Deadlock`. A second gate, with a limit of
//! zero, serves as a condition variable: `wait_changed` queues there, and each write wakes all its
//! waiters. Freezing closes both gates.

mod backlog;
mod compare;
mod subscribers;
mod subscription;
mod value;
mod write;
mod write_async;

pub use compare::write_if;
pub use subscription::{SubscribeOptions, Subscription};
pub use value::{Number, Storable, Summable, Value, checked_sum};
pub use write::{Write, write_detached};

use crate::engine::{AcquireError, DEFAULT_PATIENCE, GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::{Label, error};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Acquire;
use crate::{Error, PermitId, Result, Wait, hold};
use std::borrow::Borrow;
use std::fmt::{self, Display};
use std::sync::Arc;
use subscribers::Subscribers;

/// A value that threads read without waiting, write atomically, and can wait on or subscribe to.
///
/// It holds a number, a `bool`, a `String` or an `Arc` of anything: see [`Value`]. Clones are the same property.
///
/// ```
/// use gate_core::Property;
/// use std::sync::Arc;
///
/// let count = Property::new(0);
/// let seen = count.version();
/// std::thread::scope(|threads| {
///     threads.spawn(|| count.add(5));
///     count.wait_changed(seen)
/// })?;
/// assert_eq!(count.get(), 5);
///
/// let items = Property::new(Arc::new(vec![1, 2]));
/// let walking = items.get();
/// items.set(Arc::new(vec![3]))?;
/// assert_eq!(*walking, [1, 2]);
/// # Ok::<(), gate_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Property<V: Storable>(Arc<Shared<V>>);

struct Shared<V: Storable> {
    cell: V::Cell,
    /// Raised after the value is stored, so a reader who takes the version first misses no write.
    version: AtomicU64,
    /// The write lock.
    writers: Arc<RawGate>,
    /// Where `wait_changed` waits.
    changes: Arc<RawGate>,
    subscribers: Subscribers<V>,
    label: Label,
}

impl<V: Value> Property<V> {
    /// Makes a property at version 0.
    pub fn new(value: V) -> Self {
        Self::from(value)
    }

    /// [`new`](Self::new) with a name to use in messages. Fails only if that is too long.
    pub fn named<'a>(name: impl Into<Option<&'a str>>, value: V) -> Result<Self> {
        Self::named_from(name, value)
    }
}

/// [`Property::new`] for any [`Storable`].
impl<V: Storable> From<V> for Property<V> {
    fn from(value: V) -> Self {
        Self::build(Label::unnamed("property"), value)
    }
}

impl<V: Storable> Property<V> {
    /// [`named`](Self::named) for any [`Storable`].
    pub fn named_from<'a>(name: impl Into<Option<&'a str>>, value: V) -> Result<Self> {
        Ok(Self::build(Label::new("property", name.into())?, value))
    }

    fn build(label: Label, value: V) -> Self {
        Self(Arc::new(Shared {
            cell: value.new_cell(),
            version: AtomicU64::new(0),
            writers: RawGate::new(DEFAULT_PATIENCE),
            changes: RawGate::new(DEFAULT_PATIENCE),
            subscribers: Subscribers::new(),
            label,
        }))
    }

    /// The name used in messages.
    pub fn name(&self) -> Option<&str> {
        self.0.label.name()
    }

    /// The value: a number itself, or a [`Ref`](crate::Ref) that stays valid however the property is
    /// replaced. It never waits.
    #[inline]
    pub fn get(&self) -> V::Read {
        V::read(&self.0.cell)
    }

    /// How many writes there have been. To miss none, read this before the value.
    #[inline]
    pub fn version(&self) -> u64 {
        self.0.version.load(Acquire)
    }

    /// Whether [`freeze`](Self::freeze) has been called.
    pub fn is_frozen(&self) -> bool {
        self.0.writers.is_closed()
    }

    /// In a forked child, forgets a write that was under way at the fork. The value stays. See
    /// [`Gate::reset_after_fork`](crate::Gate::reset_after_fork).
    pub fn reset_after_fork(&self) {
        self.0.writers.reset_after_fork();
    }

    /// Waits until the version is not `version`, and gives the one it then has.
    ///
    /// Fails with `Frozen` if the property is or becomes frozen at `version`, and with `Deadlock`
    /// inside an update of it, which keeps every other writer out.
    pub fn wait_changed(&self, version: u64) -> Result<u64> {
        self.wait_changed_with(version, Wait::forever())
    }

    /// [`wait_changed`](Self::wait_changed) with a timeout or other [`Wait`].
    pub fn wait_changed_with<'a>(&self, version: u64, wait: impl Into<Wait<'a>>) -> Result<u64> {
        let (change, wait) = (ChangeWait(self, version), wait.into());
        while change.is_pending()? {
            if hold::check_not_inside(&*self.0).is_err() {
                return Err(change.inside_update_error());
            }
            change.after_wait(hold::acquire(&change, &wait, None).err())?;
        }
        Ok(self.version())
    }

    /// [`wait_changed`](Self::wait_changed) as a future. Dropping it cancels it.
    pub async fn wait_changed_async(&self, version: u64) -> Result<u64> {
        let change = ChangeWait(self, version);
        while change.is_pending()? {
            change.after_wait(hold::acquire_async(&change).await.err())?;
        }
        Ok(self.version())
    }
}

/// Fails with `Deadlock` if `write` holds the write lock of `property` and that is still at `version`.
///
/// A binding calls it before a task that runs inside `write` waits for a change, since that
/// change could never come.
pub fn check_can_change<V: Storable>(
    property: &Property<V>,
    version: u64,
    write: PermitId,
) -> Result<()> {
    let change = ChangeWait(property, version);
    if write.is_seat_in(property.0.writers.id()) && !change.is_satisfied() {
        return Err(change.inside_update_error());
    }
    Ok(())
}

/// The wait for a property to leave a version.
struct ChangeWait<'a, V: Storable>(&'a Property<V>, u64);

impl<V: Storable> ChangeWait<'_, V> {
    /// Whether the change has yet to come. Fails if no writer can ever make it.
    fn is_pending(&self) -> Result<bool> {
        // The frozen flag is read before the version. If it is set, that version is the final one.
        match self.0.0.writers.check_open() {
            _ if self.is_satisfied() => Ok(false),
            Ok(()) => Ok(true),
            Err(AcquireError::Closed) => Err(error!(
                Frozen,
                "{} is frozen at version {}, so it will never change; read its value instead",
                self.0.0.label,
                self.1
            )),
            Err(stop) => Err(stop.explain(&*self.0.0)),
        }
    }

    fn inside_update_error(&self) -> Error {
        error!(
            Deadlock,
            "cannot wait for {self} from inside its own update, which keeps every other writer out; \
             wait before or after the update"
        )
    }

    /// Interprets the end of a wait. After `Ok` the caller checks the version again, because the
    /// wake-up may have been for an older write.
    fn after_wait(&self, stop: Option<AcquireError>) -> Result<()> {
        match stop {
            None | Some(AcquireError::Dismissed | AcquireError::Closed) => Ok(()),
            Some(AcquireError::Timeout) if self.is_satisfied() => Ok(()),
            Some(stop) => Err(stop.explain(self)),
        }
    }
}

impl<V: Storable> WaitTarget for ChangeWait<'_, V> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.0.0.changes
    }

    fn spec(&self) -> GroupSpec {
        self.gate().spec(0, 0)
    }

    fn subject(&self) -> &dyn Subject {
        self
    }

    fn is_satisfied(&self) -> bool {
        self.0.version() != self.1
    }
}

impl<V: Storable> Subject for ChangeWait<'_, V> {}

impl<V: Storable> Display for ChangeWait<'_, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a change to {}", self.0.0.label)
    }
}

/// The wait for the write lock.
impl<V: Storable> WaitTarget for Shared<V> {
    #[inline]
    fn gate(&self) -> &Arc<RawGate> {
        &self.writers
    }

    #[inline]
    fn spec(&self) -> GroupSpec {
        self.writers.spec(0, 1)
    }

    fn subject(&self) -> &dyn Subject {
        &self.label
    }

    fn reentry_error(&self) -> Error {
        error!(
            Deadlock,
            "cannot write to {} from inside its own update; return the new value instead",
            self.label
        )
    }
}

impl<V: Value + Default> Default for Property<V> {
    fn default() -> Self {
        Self::new(V::default())
    }
}

/// Shows it as messages do: `property "status"`.
impl<V: Storable> Display for Property<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.label.fmt(f)
    }
}

impl<V: Storable + fmt::Debug> fmt::Debug for Property<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Property")
            .field("name", &self.name())
            .field("version", &self.version())
            .field("value", V::load(&self.0.cell).borrow())
            .finish()
    }
}
