//! Run-once.
//!
//! A gate with one seat serves as the mutex around the factory. It keeps factories from overlapping,
//! and lets a waiter take over when a run ends without a result. Storing a result wakes all waiters
//! together, without giving them the seat. Reading a stored value does not touch the gate.

mod factory;
mod layers;
mod map;
mod run;

pub use factory::{OnceError, finish_run, run_factory};
pub use map::OnceMap;
pub use run::{Begin, Run};

use crate::engine::{DEFAULT_PATIENCE, GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::{Label, error};
use crate::shared_value::{Ref, SharedValue};
use crate::sync::Lock;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::{Error, Result};
use layers::{Content, Layers};
use std::convert::Infallible;
use std::fmt::{self, Display};
use std::sync::Arc;

/// The settings of a [`Once`] or a [`OnceMap`].
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct OnceOptions<'a> {
    name: Option<&'a str>,
    cache_errors: bool,
}

impl<'a> OnceOptions<'a> {
    /// No name, and a failed run is tried again.
    pub fn new() -> Self {
        Self::default()
    }

    /// A name to use in messages.
    pub fn name(mut self, name: impl Into<Option<&'a str>>) -> Self {
        self.name = name.into();
        self
    }

    /// Whether a factory's error is given to every caller until the next reset.
    pub const fn cache_errors(mut self, cache_errors: bool) -> Self {
        self.cache_errors = cache_errors;
        self
    }
}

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

type Factory<T, E> = Box<dyn Fn() -> Result<T, E> + Send + Sync>;

struct Cell<T, E> {
    /// The value of the top layer.
    visible: SharedValue<T>,
    /// Whether the top layer has a value or an error.
    has_result: AtomicBool,
    layers: Lock<Layers<T, E>>,
    runs: Arc<RawGate>,
    settings: Arc<Settings>,
    factory: Option<Factory<T, E>>,
}

struct Settings {
    label: Label,
    keyed: bool,
    cache_errors: bool,
}

impl Settings {
    fn new(options: OnceOptions<'_>, keyed: bool) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            label: Label::new(if keyed { "OnceMap" } else { "Once" }, options.name)?,
            keyed,
            cache_errors: options.cache_errors,
        }))
    }

    fn standard(keyed: bool) -> Arc<Self> {
        Self::new(OnceOptions::new(), keyed).expect("only a name can be refused")
    }
}

impl Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = if self.keyed { "a key of " } else { "" };
        write!(f, "{part}{}", self.label)
    }
}

impl Subject for Settings {}

impl<T, E> Cell<T, E> {
    fn new(settings: Arc<Settings>, factory: Option<Factory<T, E>>) -> Arc<Self> {
        Arc::new(Self {
            visible: SharedValue::new(None),
            has_result: AtomicBool::new(false),
            layers: Lock::new(Layers::new()),
            runs: RawGate::new(DEFAULT_PATIENCE),
            settings,
            factory,
        })
    }

    /// Changes the layers and publishes the top one. `change` must return whatever it removes, so
    /// that no value is dropped under the lock.
    fn change<R>(&self, change: impl FnOnce(&mut Layers<T, E>) -> R) -> R {
        let mut layers = self.layers.lock();
        let before = layers.value().map(Arc::as_ptr);
        let result = change(&mut layers);
        // A swap scans every thread's readers, so it is skipped when the value is the same. It may
        // return the last reference to the old value, which is dropped after the lock.
        let _hidden = (layers.value().map(Arc::as_ptr) != before)
            .then(|| self.visible.swap(layers.value().cloned()));
        let has_result = layers.top().is_some();
        self.has_result.store(has_result, Release);
        drop(layers);
        if has_result {
            self.runs.dismiss_all();
        }
        result
    }
}

impl<T, E> WaitTarget for Cell<T, E> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.runs
    }

    fn spec(&self) -> GroupSpec {
        self.runs.spec(0, 1)
    }

    fn subject(&self) -> &dyn Subject {
        &*self.settings
    }

    fn is_satisfied(&self) -> bool {
        self.has_result.load(Acquire)
    }

    fn reentry_error(&self) -> Error {
        error!(
            Deadlock,
            "the factory of {} needs its own value; break the cycle, or use peek inside the factory",
            self.settings
        )
    }
}

impl<T, E> Once<T, E> {
    /// Makes an empty Once, whose factory is given at each call.
    pub fn new() -> Self {
        Self::over(Cell::new(Settings::standard(false), None))
    }

    /// [`new`](Self::new) with options. Fails only if the name is too long.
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

    /// The value, if there is one. It never waits, and takes no lock.
    #[inline]
    pub fn peek(&self) -> Option<Ref<T>> {
        self.cell.visible.load()
    }

    /// Whether there is a value. It never waits.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.peek().is_some()
    }

    /// Stores `value` if there is neither a value nor a cached error, and says whether it did.
    ///
    /// It does not wait for a run under way. That run's caller, and all waiters, get `value`.
    pub fn set(&self, value: T) -> bool {
        let value = Arc::new(value);
        self.cell.change(|layers| {
            let generation = layers.generation();
            layers
                .fill(generation, &Content::Value(value.clone()))
                .is_none()
        })
    }

    /// Empties it. Values already handed out stay valid. A run under way still answers its own
    /// caller, but is not stored.
    pub fn reset(&self) {
        self.cell.change(Layers::reset);
    }

    /// In a forked child, forgets a run that was under way at the fork, so that the next caller starts
    /// one. A stored value stays. See [`Gate::reset_after_fork`](crate::Gate::reset_after_fork).
    pub fn reset_after_fork(&self) {
        self.cell.runs.reset_after_fork();
    }

    /// Makes `value` stand in until the result is dropped, which restores the earlier state.
    ///
    /// Overrides nest, and may end in any order. A reset meanwhile empties only the override.
    pub fn override_with(&self, value: T) -> Override<T, E> {
        let value = Arc::new(value);
        Override {
            layer: self.cell.change(|layers| layers.push(value)),
            once: self.clone(),
        }
    }

    /// For a binding's garbage collector: every value and cached error, also those under overrides.
    #[doc(hidden)]
    pub fn stored(&self) -> Vec<Result<Arc<T>, Arc<E>>> {
        let layers = self.cell.layers.lock();
        layers
            .contents()
            .map(|content| content.clone().into_result())
            .collect()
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
        self.once.cell.change(|layers| layers.remove(self.layer));
    }
}

impl<T, E> fmt::Debug for Override<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Override").finish_non_exhaustive()
    }
}
