//! [`Registry`]: the live instances of something, none of them kept alive.

mod broadcast;
mod member_list;
mod members;

pub use broadcast::broadcast;
pub use member_list::Cursor;
pub use members::{Joined, Member, Members};

use crate::{BoxError, Failures, Handle, Outcome, OwnedLease, Result, WeakHandle};
use std::fmt;

type Callback = Box<dyn FnOnce(u64) -> Result<(), BoxError> + Send>;

struct WeakMember<T: 'static> {
    handle: WeakHandle<T>,
    on_finalize: Option<Callback>,
}

impl<T: Send + Sync> Member for WeakMember<T> {
    fn finalize(self, id: u64) -> Result<(), BoxError> {
        self.on_finalize.map_or(Ok(()), |callback| callback(id))
    }
}

/// A set of [`Handle`]s, in order of joining, that keeps none of them alive.
///
/// A member leaves by itself as soon as it is closed or loses its last strong reference. Adding and
/// removing take amortized constant time. Clones are the same registry; dropping the last one
/// cancels the callbacks of those who are still members.
///
/// ```
/// use gate_core::{Handle, Registry};
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// let volumes = Registry::new();
/// let [kitchen, hall] = [1, 2].map(|volume| Handle::new(AtomicU32::new(volume)));
/// volumes.add(&kitchen)?;
/// volumes.add(&hall)?;
///
/// drop(hall);
/// assert_eq!(volumes.len(), 1);
///
/// volumes.broadcast(|volume| volume.store(11, Relaxed))?;
/// assert_eq!(kitchen.lease()?.load(Relaxed), 11);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Registry<T: 'static>(Members<WeakMember<T>>);

impl<T: Send + Sync> Registry<T> {
    /// Makes an empty registry.
    pub fn new() -> Self {
        Self(Members::new())
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `handle` is a member.
    pub fn contains(&self, handle: &Handle<T>) -> bool {
        self.0.find_handle(handle).is_some()
    }

    /// Adds `handle` and gives its membership id, which this registry never reuses. Adding a member
    /// again changes nothing, and gives the id it has.
    ///
    /// # Errors
    /// `Closed` if the handle is.
    pub fn add(&self, handle: &Handle<T>) -> Result<u64> {
        self.join(handle, None)
    }

    /// Like [`add`](Self::add), with a callback that is given the membership id.
    ///
    /// If the handle is closed while a member, the callback runs once, as the last step of its
    /// finalization: never during a visit, and failing as a finalizer does. It is dropped uncalled
    /// if the handle is a member already or is removed, and in a forked child.
    ///
    /// ```
    /// use gate_core::{Handle, Registry};
    ///
    /// let (report, gone) = std::sync::mpsc::channel();
    /// let (sessions, session) = (Registry::new(), Handle::new("guest"));
    /// let id = sessions.add_with(&session, move |id| report.send(id))?;
    /// drop(session);
    /// assert_eq!(gone.try_recv(), Ok(id));
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn add_with<O: Outcome>(
        &self,
        handle: &Handle<T>,
        on_finalize: impl FnOnce(u64) -> O + Send + 'static,
    ) -> Result<u64> {
        self.join(handle, Some(Box::new(|id| on_finalize(id).into_result())))
    }

    fn join(&self, handle: &Handle<T>, on_finalize: Option<Callback>) -> Result<u64> {
        let member = WeakMember {
            handle: handle.weak(),
            on_finalize,
        };
        Ok(self.0.add_handle(handle, member)?.id)
    }

    /// Removes `handle` and cancels its callback. Says whether it was a member.
    pub fn remove(&self, handle: &Handle<T>) -> bool {
        self.0.remove_handle(handle).is_some()
    }

    /// Leases each member in turn, in order of joining.
    ///
    /// Members may join and leave meanwhile. One that leaves before its turn is skipped, and so is
    /// one that joins after this call.
    pub fn iter(&self) -> RegistryIter<T> {
        RegistryIter {
            members: self.0.clone(),
            cursor: self.0.cursor(),
        }
    }

    /// Calls `visit`, which returns `()` or a `Result`, on what [`iter`](Self::iter) gives.
    ///
    /// # Errors
    /// The errors and panics of all visits, none of which stops the rest. A member whose last lease
    /// was its visit is finalized here, and those failures are included.
    pub fn broadcast<O: Outcome>(&self, mut visit: impl FnMut(&T) -> O) -> Result<(), Failures> {
        let mut members = self.iter();
        let members = std::iter::from_fn(|| Some(((), Some(members.next_handle()?))));
        let visit = |(), value: Option<&T>| visit(value.expect("every member is a handle"));
        broadcast(members, visit, |_| false)
    }
}

impl<T> Clone for Registry<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync> Default for Registry<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync> fmt::Debug for Registry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Registry").field("len", &self.len())).finish()
    }
}

impl<T: Send + Sync> IntoIterator for &Registry<T> {
    type Item = OwnedLease<T>;
    type IntoIter = RegistryIter<T>;

    fn into_iter(self) -> RegistryIter<T> {
        self.iter()
    }
}

/// The iterator of [`Registry::iter`]. Between steps it holds no lock and no member.
pub struct RegistryIter<T: 'static> {
    members: Members<WeakMember<T>>,
    cursor: Cursor,
}

impl<T: Send + Sync> RegistryIter<T> {
    fn next_handle(&mut self) -> Option<Handle<T>> {
        let upgrade = |_, member: &WeakMember<T>| member.handle.upgrade();
        std::iter::from_fn(|| self.members.next(&mut self.cursor, upgrade)).find_map(|it| it)
    }
}

impl<T: Send + Sync> Iterator for RegistryIter<T> {
    type Item = OwnedLease<T>;

    fn next(&mut self) -> Option<OwnedLease<T>> {
        std::iter::from_fn(|| self.next_handle()).find_map(|handle| handle.into_lease().ok())
    }
}

impl<T: Send + Sync> std::iter::FusedIterator for RegistryIter<T> {}
