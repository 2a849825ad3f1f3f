//! The state that all references to one handle share: open, then closed, then finalized.
//!
//! One atomic word holds the lease count and a closed flag. No lease begins after the flag is set, so
//! the count then only falls, and the thread that takes it to zero finalizes. `close` holds a lease
//! of its own while it notifies the registries, so finalization always starts in `end_lease`.

use super::failure::{BoxError, FailureCollector, Failures};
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

// The state word. It and the strong count have 64 bits, so neither is checked for overflow.
//
// | field  | set by                               | cleared by  |
// |--------|--------------------------------------|-------------|
// | CLOSED | `close`                              | never       |
// | leases | `begin_lease` and `close`, when open | `end_lease` |
const CLOSED: u64 = 1;
const LEASE: u64 = 2;

/// A finalizer whose concrete type a binding can downcast to in
/// [`inspect_handle`](super::host::inspect_handle).
pub trait Finalizer<T>: Any + Send {
    /// Called at most once, under no lock.
    fn finalize(self: Box<Self>, value: &mut T) -> Result<(), BoxError>;
}

/// A registry's callback for a member that was closed. It runs as the last step of finalization.
pub type OnRemoved = Box<dyn FnOnce() -> Result<(), BoxError> + Send>;

/// Is notified when a handle closes. Registries implement it.
pub trait CloseListener: Send + Sync {
    /// Called once, under no lock, after the handle with this id is marked closed.
    fn on_close(&self, handle_id: u64) -> Option<OnRemoved>;
}

struct Callbacks<T> {
    /// Oldest first, each with the fork epoch that registered it.
    finalizers: Vec<(u32, Box<dyn Finalizer<T>>)>,
    /// Emptied by `close`, and never added to afterwards.
    listeners: Slab<Weak<dyn CloseListener>>,
    on_removed: Vec<OnRemoved>,
}

pub struct HandleState<T> {
    pub id: u64,
    word: AtomicU64,
    strong: AtomicU64,
    value: UnsafeCell<Option<T>>,
    callbacks: Lock<Callbacks<T>>,
}

// SAFETY: leases share the value, and any thread may be the one to take it out. That is the only
// write, and it happens under the lock, after the last lease.
unsafe impl<T: Send + Sync> Sync for HandleState<T> {}

// The cell hides this, but a panic cannot leave the handle's own state half changed.
impl<T: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for HandleState<T> {}

impl<T: 'static> HandleState<T> {
    /// An open handle with one strong reference.
    pub fn new(value: T) -> Self {
        // This is std's atomic even under loom, because no outcome depends on the order of ids.
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        let cell = UnsafeCell::default();
        // SAFETY: the cell is not shared yet.
        cell.with_mut(|place| unsafe { *place = Some(value) });
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            word: AtomicU64::new(0),
            strong: AtomicU64::new(1),
            value: cell,
            callbacks: Lock::new(Callbacks {
                finalizers: Vec::new(),
                listeners: Slab::new(),
                on_removed: Vec::new(),
            }),
        }
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.word.load(Acquire) & CLOSED != 0
    }

    #[cold]
    pub fn closed_error(&self, attempt: &str) -> Error {
        error!(
            Closed,
            "handle {} is closed, so it cannot {attempt}; do that before closing it, or make a new handle",
            self.id
        )
    }

    /// Adds a strong reference. The caller must already have one.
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

    /// Adds `amount` to the state word unless the handle is closed.
    #[inline]
    fn add_if_open(&self, amount: u64) -> bool {
        let if_open = |word| (word & CLOSED == 0).then(|| word + amount);
        self.word.fetch_update(AcqRel, Acquire, if_open).is_ok()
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
        if self.word.fetch_sub(LEASE, AcqRel) == CLOSED | LEASE {
            return self.finalize();
        }
        Ok(())
    }

    pub fn close(&self) -> Result<(), Failures> {
        if !self.add_if_open(CLOSED | LEASE) {
            return Ok(());
        }
        let mut failures = FailureCollector::default();
        let listeners = mem::take(&mut self.callbacks.lock().listeners);
        for (_, listener) in listeners {
            // The upgraded reference may be the registry's last. Its destructor then runs here, and
            // may panic, so this goes through the collector.
            failures.run(|| {
                if let Some(callback) = listener.upgrade().and_then(|it| it.on_close(self.id)) {
                    self.callbacks.lock().on_removed.push(callback);
                }
            });
        }
        // SAFETY: closing took a lease.
        failures.merge(unsafe { self.end_lease() });
        failures.finish()
    }

    #[cold]
    fn finalize(&self) -> Result<(), Failures> {
        let mut callbacks = self.callbacks.lock();
        // SAFETY: no lease is left or can begin, and the lock keeps `inspect` out.
        let value = self.value.with_mut(|place| unsafe { (*place).take() });
        let finalizers = mem::take(&mut callbacks.finalizers);
        let on_removed = mem::take(&mut callbacks.on_removed);
        drop(callbacks);

        let mut value = value.expect("a handle is finalized once");
        let mut failures = FailureCollector::default();
        nesting::run(&mut failures, move |failures| {
            for (epoch, finalizer) in finalizers.into_iter().rev() {
                if epoch == fork::epoch() {
                    failures.run(|| finalizer.finalize(&mut value));
                } else {
                    // A parent process registered it, and the cleanup is that process's to do.
                    failures.run(|| drop(finalizer));
                }
            }
            failures.run(|| drop(value));
            for callback in on_removed {
                failures.run(callback);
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

    /// See [`inspect_handle`](super::host::inspect_handle).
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

impl<T: Send + Sync + 'static> HandleState<T> {
    /// Registers `listener` to be notified of the close. Gives `None` if the handle is already closed.
    pub fn add_listener(
        self: &Arc<Self>,
        listener: Weak<dyn CloseListener>,
    ) -> Option<ListenerGuard> {
        let mut callbacks = self.callbacks.lock();
        (!self.is_closed()).then(|| ListenerGuard {
            key: callbacks.listeners.insert(listener),
            state: self.clone(),
        })
    }
}

/// Erases the value's type, so that a [`ListenerGuard`] needs no type parameter.
trait AnyHandleState: Send + Sync {
    fn remove_listener(&self, key: usize);
}

impl<T: Send + Sync> AnyHandleState for HandleState<T> {
    fn remove_listener(&self, key: usize) {
        let listeners = &mut self.callbacks.lock().listeners;
        listeners.try_remove(key);
        if listeners.is_empty() {
            *listeners = Slab::new();
        }
    }
}

/// Keeps a listener registered. Dropping it takes the handle's lock, so drop it under no other lock.
pub struct ListenerGuard {
    state: Arc<dyn AnyHandleState>,
    key: usize,
}

impl Drop for ListenerGuard {
    fn drop(&mut self) {
        self.state.remove_listener(self.key);
    }
}
