//! Owned seats, and their ids.

use super::record::{FreeRecord, HoldSnapshot, Record, Seat};
use super::{local, pool, seat_in, seats_of};
use crate::Result;
use crate::engine::GroupSpec;
use crate::id::Kind;
use crate::limits::MAX_GROUPS;
use std::fmt;

/// One entry, which borrows nothing and may be released on any thread. Dropping it releases it.
#[must_use = "dropping a permit releases its seats at once"]
pub struct Permit {
    pub(super) record: &'static Record,
    generation: u64,
}

impl Permit {
    #[inline]
    pub(super) fn open(free: FreeRecord, seat: Seat) -> Self {
        let (record, generation) = free.open_owned(seat);
        Self { record, generation }
    }

    /// A number that stands for this permit until it is released, and for nothing after that.
    #[inline]
    pub fn id(&self) -> PermitId {
        PermitId(self.record.id(self.generation))
    }

    /// Keeps the seat until [`PermitId::release`].
    #[inline]
    pub fn into_id(self) -> PermitId {
        std::mem::ManuallyDrop::new(self).id()
    }

    /// Declares that only this thread will release it, as with a task on an event loop. A blocking
    /// call that it would keep waiting for good then gets `Deadlock`. It has no effect on a thread other
    /// than the one that took the permit.
    #[inline]
    pub fn bind_to_thread(&self) {
        local::bind(self.record, self.generation);
        if self.record.is_bundle() {
            self.bind_parts_to_thread();
        }
    }

    #[cold]
    fn bind_parts_to_thread(&self) {
        seats_of(self.id()).for_each(|part| part.bind_to_thread());
    }
}

impl Drop for Permit {
    #[inline]
    fn drop(&mut self) {
        // Does nothing if it was released through its id.
        self.record.release(self.generation);
    }
}

impl std::panic::UnwindSafe for Permit {}
impl std::panic::RefUnwindSafe for Permit {}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Permit({:#x})", self.id().0)
    }
}

/// A [`Permit`] as a number, which is never zero and never reused. Any value is safe to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PermitId(pub u64);

impl PermitId {
    #[inline]
    fn locate(self) -> Option<(&'static Record, u64)> {
        let (index, generation) = Kind::PERMIT.split(self.0)?;
        Some((pool::get(index)?, generation))
    }

    /// Releases the permit. Every call but the first gives `InvalidHandle` and frees nothing.
    #[inline]
    pub fn release(self) -> Result<()> {
        match self.locate() {
            Some((record, generation)) if record.release(generation) => Ok(()),
            _ => Err(Kind::PERMIT.invalid(self.0)),
        }
    }

    /// Whether the permit has yet to be released.
    pub fn is_held(self) -> bool {
        self.snapshot().is_some()
    }

    pub(crate) fn snapshot(self) -> Option<HoldSnapshot> {
        let (record, generation) = self.locate()?;
        record
            .snapshot()
            .filter(|hold| hold.generation == generation && hold.is_open())
    }

    pub(crate) fn is_seat_in(self, gate_id: u64) -> bool {
        seat_in(self, gate_id).is_some()
    }
}

/// A group as two plain words, with which a thread can go back in where it has recently been
/// without touching a reference count. See [`Lockable::shortcut`](crate::host::Lockable::shortcut).
///
/// Its methods may give `None` spuriously. Use the group's own method then.
#[derive(Clone, Copy, Debug)]
pub struct Shortcut(pub(crate) GroupSpec);

impl Shortcut {
    /// For storing as the notes of a [`Table`](crate::host::Table).
    pub fn to_words(self) -> [u64; 2] {
        [
            self.0.gate_id,
            u64::from(self.0.index) << 32 | u64::from(self.0.limit),
        ]
    }

    /// The reverse of [`to_words`](Self::to_words). Made-up words are memory safe, but void the
    /// guarantees of any gate they name.
    #[inline]
    pub fn from_words([gate_id, group]: [u64; 2]) -> Self {
        Self(GroupSpec {
            gate_id,
            index: (group >> 32) as u32 % MAX_GROUPS as u32,
            limit: group as u32,
        })
    }

    /// The fast path of [`Group::enter_owned`](crate::Group::enter_owned).
    #[inline]
    pub fn enter(self) -> Option<Permit> {
        super::enter_owned_fast(self.0, 1)
    }

    /// The fast path of [`Group::acquire`](crate::Group::acquire). It works only while nobody waits, so it
    /// passes no waiter and suits async callers too.
    #[inline]
    pub fn acquire(self) -> Option<Permit> {
        let free = local::take().ok()?;
        let gate = free.cached_gate(self.0.gate_id);
        if gate.is_some_and(|gate| gate.enter_fast(self.0.claim(1))) {
            return Some(Permit::open(free, Seat::new(self.0, 1)));
        }
        local::put_back(free);
        None
    }
}
