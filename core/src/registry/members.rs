//! The registry's logic, generic over what is stored for each member.
//!
//! A handle and a registry each have a lock, and the two are never held together. To add a handle,
//! the registry first registers as its close listener. It then inserts the entry under its own lock,
//! unless the handle is closed by then. `close` first sets the closed flag, and then takes the lock of
//! each listening registry. So either the add sees the flag, or the close finds the entry.

use super::member_list::{Cursor, Key, MemberList};
use crate::handle::{CloseListener, ListenerGuard, OnRemoved};
use crate::sync::{Lock, LockGuard, expect_steps};
use crate::{BoxError, Handle, Result, fork};
use std::sync::Arc;

/// What a host stores for one member: typically its own weak reference, and the callback.
///
/// It is dropped under no lock.
pub trait Member: Send + 'static {
    /// Whether the object is still alive. A host whose keys are addresses must implement this,
    /// because a new object can reuse the address of one whose death is not yet reported.
    ///
    /// It runs under an internal [`Lock`], so it must not block or call libgate.
    fn is_alive(&self) -> bool {
        true
    }

    /// Runs the member's callback, under no lock. Called once if the member dies; not if it was
    /// removed, if the registry was dropped, or if it joined in a parent process.
    fn finalize(self, id: u64) -> Result<(), BoxError>;
}

/// The result of adding a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Joined {
    /// The membership id: counted from 1 in each registry, and never reused there.
    pub id: u64,
    /// False if it was a member already. The `member` argument has then been dropped.
    pub is_new: bool,
}

struct Entry<M> {
    member: M,
    /// The fork epoch in which it joined. A child process does not run its parent's callbacks.
    epoch: u32,
    _listener: Option<ListenerGuard>,
}

impl<M: Member> Entry<M> {
    fn finalize(self, id: u64) -> Result<(), BoxError> {
        if self.epoch == fork::epoch() {
            self.member.finalize(id)?;
        }
        Ok(())
    }
}

/// Locks the list for one insertion or removal, declaring the work in case that resizes it.
fn lock_to_change<E>(list: &Lock<MemberList<E>>) -> LockGuard<'_, MemberList<E>> {
    let mut list = list.lock();
    let steps = list.steps_to_change();
    expect_steps(&mut list, steps);
    list
}

impl<M: Member> CloseListener for Lock<MemberList<Entry<M>>> {
    fn on_close(&self, handle_id: u64) -> Option<OnRemoved> {
        let (id, entry) = lock_to_change(self).remove(Key::Handle(handle_id))?;
        Some(Box::new(move || entry.finalize(id)))
    }
}

/// A [`Registry`](crate::Registry) for hosts: of handles, of the host's own objects, or of both.
///
/// Clones are the same registry. Handles leave by themselves. An object is known by a `key` that no
/// other living object has, and leaves when the host calls [`report_death`](Self::report_death).
///
/// ```
/// use gate_core::BoxError;
/// use gate_core::host::{Member, Members};
/// use std::sync::{Arc, Weak};
///
/// struct Object(Weak<String>);
///
/// impl Member for Object {
///     fn is_alive(&self) -> bool {
///         self.0.strong_count() > 0
///     }
///
///     fn finalize(self, id: u64) -> Result<(), BoxError> {
///         Err(format!("member {id} died").into())
///     }
/// }
///
/// let members = Members::new();
/// let object = Arc::new("window".to_owned());
/// let address = Arc::as_ptr(&object).addr() as u64;
/// let id = members.add_object(address, Object(Arc::downgrade(&object))).id;
///
/// let mut cursor = members.cursor();
/// let first = members.next(&mut cursor, |_, member| member.0.upgrade());
/// assert_eq!(first.flatten(), Some(object));
///
/// assert_eq!(members.report_death(id).unwrap_err().to_string(), "member 1 died");
/// assert!(members.is_empty());
/// ```
pub struct Members<M>(Arc<Lock<MemberList<Entry<M>>>>);

impl<M: Member> Members<M> {
    /// Makes an empty registry.
    pub fn new() -> Self {
        Self(Arc::new(Lock::new(MemberList::new())))
    }

    /// The number of members, counting objects whose death is not yet reported.
    pub fn len(&self) -> usize {
        self.0.lock().len()
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds a handle, or fails with `Closed`. It leaves when closed, and [`Member::finalize`] is
    /// then the last step of its finalization.
    pub fn add_handle<T: Send + Sync>(&self, handle: &Handle<T>, member: M) -> Result<Joined> {
        let listener = handle.add_listener(Arc::downgrade(&self.0) as _)?;
        let is_open = || !handle.is_closed();
        (self.add(Key::Handle(handle.id()), member, Some(listener), is_open))
            .ok_or_else(|| handle.join_error())
    }

    /// Adds an object, which the caller keeps alive during the call.
    pub fn add_object(&self, key: u64, member: M) -> Joined {
        (self.add(Key::Object(key), member, None, || true)).expect("an object may always join")
    }

    fn add(
        &self,
        key: Key,
        member: M,
        listener: Option<ListenerGuard>,
        may_join: impl FnOnce() -> bool,
    ) -> Option<Joined> {
        // Locals are dropped before arguments, so an early return unlocks before it drops `member`.
        let mut list = lock_to_change(&self.0);
        if !may_join() {
            return None;
        }
        if let Some(id) = Self::find(&list, key) {
            return Some(Joined { id, is_new: false });
        }
        let entry = Entry {
            member,
            epoch: fork::epoch(),
            _listener: listener,
        };
        let id = list.push(key, entry);
        Some(Joined { id, is_new: true })
    }

    /// The membership id for `key`, ignoring a dead object whose death is not yet reported.
    fn find(list: &MemberList<Entry<M>>, key: Key) -> Option<u64> {
        let (id, entry) = list.get(key)?;
        (matches!(key, Key::Handle(_)) || entry.member.is_alive()).then_some(id)
    }

    /// The membership id of a handle, if it is a member.
    pub fn find_handle<T>(&self, handle: &Handle<T>) -> Option<u64> {
        Self::find(&self.0.lock(), Key::Handle(handle.id()))
    }

    /// The membership id of an object, if it is a member.
    pub fn find_object(&self, key: u64) -> Option<u64> {
        Self::find(&self.0.lock(), Key::Object(key))
    }

    /// Removes a handle, cancelling its callback, and gives what was stored for it.
    pub fn remove_handle<T>(&self, handle: &Handle<T>) -> Option<M> {
        self.remove(Key::Handle(handle.id()))
    }

    /// Removes an object, cancelling its callback, and gives what was stored for it.
    pub fn remove_object(&self, key: u64) -> Option<M> {
        self.remove(Key::Object(key))
    }

    fn remove(&self, key: Key) -> Option<M> {
        let mut list = lock_to_change(&self.0);
        Self::find(&list, key)?;
        let (_, entry) = list.remove(key)?;
        drop(list);
        Some(entry.member)
    }

    /// Takes the member with this id out and calls [`Member::finalize`]. Does nothing if it has
    /// left already, so a late or repeated report is harmless.
    pub fn report_death(&self, id: u64) -> Result<(), BoxError> {
        let removed = lock_to_change(&self.0).remove_id(id);
        removed.map_or(Ok(()), |(id, entry)| entry.finalize(id))
    }

    /// Removes every member, cancelling their callbacks.
    pub fn clear(&self) {
        let removed = self.0.lock().take();
        drop(removed);
    }

    /// Starts an iteration over the present members, in order of joining.
    pub fn cursor(&self) -> Cursor {
        self.0.lock().cursor()
    }

    /// Advances to the next member, and gives the result of `copy` on its id and stored data. A member
    /// may be dead or closed and not yet removed; the caller must skip those.
    ///
    /// `copy` runs under an internal [`Lock`], so it may only read and raise reference counts.
    pub fn next<R>(&self, cursor: &mut Cursor, copy: impl FnOnce(u64, &M) -> R) -> Option<R> {
        let list = self.0.lock();
        let (id, entry) = list.next(cursor)?;
        Some(copy(id, &entry.member))
    }

    /// Lets a garbage collector trace what is stored for each member, stopping at the first error.
    ///
    /// `visit` runs under an internal [`Lock`], so it must not block or call libgate.
    pub fn inspect<E>(&self, mut visit: impl FnMut(&M) -> Result<(), E>) -> Result<(), E> {
        let mut list = self.0.lock();
        let steps = list.len();
        expect_steps(&mut list, steps);
        list.entries().try_for_each(|entry| visit(&entry.member))
    }
}

impl<M> Clone for Members<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M: Member> Default for Members<M> {
    fn default() -> Self {
        Self::new()
    }
}
