//! The life of one handle: open, closed, finalized.
//!
//! One word counts the leases and says whether the handle is closed. No lease begins once it is, so
//! from then on the count only falls, and the thread that takes it to zero finalizes. Closing holds
//! a lease of its own while it tells the registries, which makes that the only way to finalize.

use super::failure::{BoxError, Collector, Failures};
use super::nesting;
use crate::error::error;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{Lock, UnsafeCell};
use crate::{Error, Result, fork};
use slab::Slab;
use std::any::Any;
use std::mem;
use std::sync::{Arc, Weak};

// The state word. Both it and the count of strong references are too wide to overflow.
//
// | field  | set by                               | cleared by  |
// |--------|--------------------------------------|-------------|
// | CLOSED | `close`                              | never       |
// | leases | `begin_lease` and `close`, when open | `end_lease` |
const CLOSED: u64 = 1;
const LEASE: u64 = 2;

/// A finalizer that a host can recognise again in [`inspect_handle`](super::host::inspect_handle).
pub trait Finalizer<T>: Any + Send {
    /// Called at most once, under no lock.
    fn finalize(self: Box<Self>, value: &mut T) -> Result<(), BoxError>;
}

/// A registry's callback for a member that has left it.
pub type Farewell = Box<dyn FnOnce() -> Result<(), BoxError> + Send>;

/// A registry, as its members see it.
pub trait Watcher: Send + Sync {
    /// The handle with this id has been closed.
    fn closed(&self, handle_id: u64) -> Option<Farewell>;
}

struct Callbacks<T> {
    /// Oldest first, each with the fork epoch that registered it.
    finalizers: Vec<(u32, Box<dyn Finalizer<T>>)>,
    /// Emptied by `close`, and never added to afterwards.
    watchers: Slab<Weak<dyn Watcher>>,
    farewells: Vec<Farewell>,
}

pub struct Life<T> {
    pub id: u64,
    state: AtomicU64,
    strong: AtomicU64,
    value: UnsafeCell<Option<T>>,
    callbacks: Lock<Callbacks<T>>,
}

// SAFETY: leases share the value, and any thread may be the one to take it out. That is the only
// write, and it happens under the lock, after the last lease.
unsafe impl<T: Send + Sync> Sync for Life<T> {}

// A panic cannot leave the handle's own state half changed.
impl<T: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Life<T> {}

impl<T: 'static> Life<T> {
    /// An open handle with one strong reference.
    pub fn new(value: T) -> Self {
        // Not loom's atomic: the order in which ids are drawn decides nothing.
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        let cell = UnsafeCell::default();
        // SAFETY: the cell is not shared yet.
        cell.with_mut(|place| unsafe { *place = Some(value) });
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            state: AtomicU64::new(0),
            strong: AtomicU64::new(1),
            value: cell,
            callbacks: Lock::new(Callbacks {
                finalizers: Vec::new(),
                watchers: Slab::new(),
                farewells: Vec::new(),
            }),
        }
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.state.load(Acquire) & CLOSED != 0
    }

    #[cold]
    pub fn closed_error(&self, attempt: &str) -> Error {
        error!(
            Closed,
            "handle {} is closed, so it cannot {attempt}; do that before closing it, or make a new handle",
            self.id
        )
    }

    /// Adds a strong reference to one that the caller has.
    #[inline]
    pub fn retain(&self) {
        self.strong.fetch_add(1, Relaxed);
    }

    /// Adds a strong reference if the handle is open and still has one.
    #[inline]
    pub fn try_retain(&self) -> bool {
        let unless_zero = |strong| (strong != 0).then(|| strong + 1);
        !self.is_closed() && (self.strong.fetch_update(Acquire, Relaxed, unless_zero)).is_ok()
    }

    #[inline]
    pub fn release(&self) -> Result<(), Failures> {
        match self.strong.fetch_sub(1, AcqRel) {
            1 => self.close(),
            _ => Ok(()),
        }
    }

    /// Adds `amount` to the state unless the handle is closed.
    #[inline]
    fn add_if_open(&self, amount: u64) -> bool {
        let if_open = |state| (state & CLOSED == 0).then(|| state + amount);
        self.state.fetch_update(AcqRel, Acquire, if_open).is_ok()
    }

    #[inline]
    pub fn begin_lease(&self) -> Result<()> {
        if self.add_if_open(LEASE) {
            Ok(())
        } else {
            Err(self.closed_error("be leased"))
        }
    }

    /// # Safety
    /// The caller holds a lease for as long as it uses the reference.
    #[inline]
    pub unsafe fn value(&self) -> &T {
        // SAFETY: the value is not taken while a lease is out.
        let value = self.value.with(|place| unsafe { (*place).as_ref() });
        value.expect("a leased handle has its value")
    }

    /// # Safety
    /// The caller holds a lease, and gives it up.
    #[inline]
    pub unsafe fn end_lease(&self) -> Result<(), Failures> {
        if self.state.fetch_sub(LEASE, AcqRel) == CLOSED | LEASE {
            return self.finalize();
        }
        Ok(())
    }

    pub fn close(&self) -> Result<(), Failures> {
        if !self.add_if_open(CLOSED | LEASE) {
            return Ok(());
        }
        let mut failures = Collector::default();
        let watchers = mem::take(&mut self.callbacks.lock().watchers);
        for (_, watcher) in watchers {
            // Ours may become the registry's last reference, and then its destructor runs here.
            failures.run(|| {
                if let Some(farewell) = watcher.upgrade().and_then(|it| it.closed(self.id)) {
                    self.callbacks.lock().farewells.push(farewell);
                }
            });
        }
        // SAFETY: closing took a lease.
        failures.absorb(unsafe { self.end_lease() });
        failures.finish()
    }

    #[cold]
    fn finalize(&self) -> Result<(), Failures> {
        let mut callbacks = self.callbacks.lock();
        // SAFETY: no lease is left or can begin, and the lock keeps `inspect` out.
        let value = self.value.with_mut(|place| unsafe { (*place).take() });
        let finalizers = mem::take(&mut callbacks.finalizers);
        let farewells = mem::take(&mut callbacks.farewells);
        drop(callbacks);

        let mut value = value.expect("a handle is finalized once");
        let mut failures = Collector::default();
        nesting::run(&mut failures, move |failures| {
            for (epoch, finalizer) in finalizers.into_iter().rev() {
                if epoch == fork::epoch() {
                    failures.run(|| finalizer.finalize(&mut value));
                } else {
                    failures.run(|| drop(finalizer));
                }
            }
            failures.run(|| drop(value));
            for farewell in farewells {
                failures.run(farewell);
            }
        });
        failures.finish()
    }

    pub fn add_finalizer(&self, finalizer: Box<dyn Finalizer<T>>) -> Result<()> {
        let mut callbacks = self.callbacks.lock();
        if self.is_closed() {
            drop(callbacks);
            return Err(self.closed_error("take a finalizer"));
        }
        callbacks.finalizers.push((fork::epoch(), finalizer));
        Ok(())
    }

    pub fn inspect<E>(
        &self,
        value: impl FnOnce(&T) -> Result<(), E>,
        mut finalizer: impl FnMut(&dyn Any) -> Result<(), E>,
    ) -> Result<(), E> {
        let callbacks = self.callbacks.lock();
        // SAFETY: the value is taken only under the lock that we hold.
        let stored = self.value.with(|place| unsafe { (*place).as_ref() });
        stored.map_or(Ok(()), value)?;
        (callbacks.finalizers.iter()).try_for_each(|(_, stored)| finalizer(&**stored))
    }
}

impl<T: Send + Sync + 'static> Life<T> {
    /// Has `watcher` told of the close. Fails if it is too late for that.
    pub fn watch(self: &Arc<Self>, watcher: Weak<dyn Watcher>) -> Option<Watch> {
        let mut callbacks = self.callbacks.lock();
        (!self.is_closed()).then(|| Watch {
            place: callbacks.watchers.insert(watcher),
            life: self.clone(),
        })
    }
}

trait Watched: Send + Sync {
    fn unwatch(&self, place: usize);
}

impl<T: Send + Sync> Watched for Life<T> {
    fn unwatch(&self, place: usize) {
        let watchers = &mut self.callbacks.lock().watchers;
        watchers.try_remove(place);
        if watchers.is_empty() {
            *watchers = Slab::new();
        }
    }
}

/// A registry's place among a handle's watchers. Dropping it takes the handle's lock.
pub struct Watch {
    life: Arc<dyn Watched>,
    place: usize,
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.life.unwatch(self.place);
    }
}
