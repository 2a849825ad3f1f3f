//! Run-once.
//!
//! A gate with one seat serves as the mutex around the factory. It keeps factories from overlapping,
//! and lets a waiter take over when a run ends without a result. Storing a result wakes all waiters
//! together, without giving them the seat. Reading a stored value does not touch the gate.
//!
//! A result that may not be found stored (a shared error, or a value with a short ttl) reaches the
//! waiters through a *flight*, which each of them joins before it waits.

mod cell;
mod factory;
mod flight;
mod layers;
mod map;
mod options;
mod run;
mod shard;
mod shield;
mod state;

pub use factory::{OnceError, finish_run, run_factory};
pub use map::OnceMap;
pub use options::OnceOptions;
pub use run::{Begin, Run};
pub use shield::{ShieldedRun, follow_run};

use crate::engine::defer_wakers;
use crate::shared_value::Ref;
use crate::{Result, fork};
use cell::Cell;
use options::Settings;
use std::convert::Infallible;
use std::fmt::{self, Display};
use std::sync::Arc;

/// A value made by one run of a factory, however many threads and tasks ask for it.
///
/// `E` is the factory's error type. Clones are the same Once.
///
/// ```
/// use gate_core::Once;
///
/// let model = Once::<String>::new();
/// assert_eq!(*model.get_or_init(|| "loaded".to_owned())?, "loaded");
/// assert_eq!(*model.get_or_init(|| unreachable!())?, "loaded");
/// {
///     let _fake = model.override_with("fake".to_owned());
///     assert_eq!(*model.peek().unwrap(), "fake");
/// }
/// model.reset();
/// assert!(!model.is_set());
/// # Ok::<(), gate_core::Error>(())
/// ```
pub struct Once<T, E = Infallible> {
    cell: Arc<Cell<T, E>>,
    key_in_use: Option<Arc<dyn KeyInUse<T, E>>>,
}

/// Keeps a map's key from being removed while its Once is in use.
trait KeyInUse<T, E>: Send + Sync {
    /// Runs the map's factory for this key, if it has one.
    fn make(&self) -> Option<Result<T, E>>;
}

impl<T, E> Once<T, E> {
    /// Makes an empty Once, whose factory is given at each call.
    pub fn new() -> Self {
        Self::over(Cell::new(Settings::standard(false), None))
    }

    /// [`new`](Self::new) with options. Fails only if the name or the ttl is too long.
    pub fn with_options(options: OnceOptions<'_>) -> Result<Self> {
        Ok(Self::over(Cell::new(Settings::new(options, false)?, None)))
    }

    /// Makes an empty Once with a factory of its own, for [`get`](Self::get).
    pub fn with_factory(
        options: OnceOptions<'_>,
        factory: impl Fn() -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<Self> {
        let settings = Settings::new(options, false)?;
        Ok(Self::over(Cell::new(settings, Some(Box::new(factory)))))
    }

    fn over(cell: Arc<Cell<T, E>>) -> Self {
        Self {
            cell,
            key_in_use: None,
        }
    }

    /// The name used in messages.
    pub fn name(&self) -> Option<&str> {
        self.cell.settings.label.name()
    }

    /// The value, if there is one that has not expired. It never waits, and takes no lock.
    #[inline]
    pub fn peek(&self) -> Option<Ref<T>> {
        (self.cell.peek_lasting()).or_else(|| self.cell.peek_expiring().map(Ref::from))
    }

    /// Whether there is a value. It never waits.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.peek().is_some()
    }

    /// Stores `value` if there is neither a value nor a cached error, and says whether it did.
    ///
    /// It does not wait for a run under way. That run's caller, and all waiters, get `value`. But if
    /// `value` has expired when the run ends, a caller who runs the factory gets what that made.
    pub fn set(&self, value: T) -> bool {
        let (cell, value) = (&self.cell, Ok(Arc::new(value)));
        cell.change(|state, removed| state.set(&cell.settings, &value, removed))
            .0
    }

    /// Empties it. Values already handed out stay valid. A run under way still answers its own
    /// caller, but is not stored.
    pub fn reset(&self) {
        self.cell.reset();
    }

    /// A [`reset`](Self::reset) that also gives up on the run under way, such as one that hangs. Its
    /// waiters and later callers start a new run at once, so this is the one way for two factories to
    /// overlap.
    ///
    /// The old factory is not interrupted, and its result is not stored. A caller who runs it still gets
    /// that result; one who only [waits for it](Self::get_or_try_init_shielded) moves on with the rest.
    ///
    /// ```
    /// use gate_core::{Begin, Once, Wait};
    ///
    /// let server = Once::<&str>::new();
    /// let Begin::Run(stuck) = server.begin_detached(Wait::forever())? else { unreachable!() };
    /// server.abandon();
    /// assert_eq!(*server.get_or_init(|| "backup")?, "backup");
    /// assert_eq!(*stuck.commit("primary"), "primary");
    /// assert_eq!(*server.peek().unwrap(), "backup");
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn abandon(&self) {
        // Wakers and destructors may begin a run, so they must come after the seat is free.
        let wakers = defer_wakers();
        let (seat, _garbage) = self.cell.change(|state, removed| state.abandon(removed));
        if let Some(seat) = seat {
            // This fails only if the run has just ended and freed the seat itself.
            let _ = seat.release();
        }
        if fork::epoch() != 0 {
            self.reset_after_fork();
        }
        drop(wakers);
    }

    /// In a forked child, forgets a run that was under way at the fork, so that the next caller starts
    /// one. A stored value stays. See [`Gate::reset_after_fork`](crate::Gate::reset_after_fork).
    pub fn reset_after_fork(&self) {
        self.cell.reset_after_fork();
    }

    /// Makes `value` stand in until the result is dropped, which restores the earlier state.
    ///
    /// Overrides nest, never expire, and may end in any order.
    /// A reset meanwhile empties only the override.
    pub fn override_with(&self, value: T) -> Override<T, E> {
        let value = Arc::new(value);
        Override {
            layer: self.cell.change(|state, _| state.layers.push(value)).0,
            once: self.clone(),
        }
    }

    /// For a binding's garbage collector: every value and cached error, also those under overrides.
    ///
    /// Those that have expired but are still held are included, since a collector must see the same
    /// references on each of its passes. To read the value, use `peek`.
    #[doc(hidden)]
    pub fn stored(&self) -> Vec<Result<Arc<T>, Arc<E>>> {
        self.cell.state.lock().layers.contents().cloned().collect()
    }
}

impl<T, E> Clone for Once<T, E> {
    fn clone(&self) -> Self {
        Self {
            cell: self.cell.clone(),
            key_in_use: self.key_in_use.clone(),
        }
    }
}

impl<T, E> Default for Once<T, E> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows it as messages do: `Once "model"`.
impl<T, E> Display for Once<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cell.settings.fmt(f)
    }
}

impl<T: fmt::Debug, E> fmt::Debug for Once<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Once")
            .field("name", &self.name())
            .field("value", &self.peek())
            .finish()
    }
}

/// A value standing in for a [`Once`]'s own, until this is dropped.
#[must_use = "dropping an override ends it at once"]
pub struct Override<T, E = Infallible> {
    once: Once<T, E>,
    layer: u64,
}

impl<T, E> Drop for Override<T, E> {
    fn drop(&mut self) {
        self.once
            .cell
            .change(|state, _| state.layers.remove(self.layer));
    }
}

impl<T, E> fmt::Debug for Override<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Override").finish_non_exhaustive()
    }
}
