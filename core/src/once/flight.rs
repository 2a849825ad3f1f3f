//! Handing a run's result straight to those who wait for it, without storing it in the Once.

use super::layers::Content;
use crate::engine::{DEFAULT_PATIENCE, RawGate};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

/// A slot that is written once, under the cell's lock, and read without that lock.
pub struct Promise<V> {
    /// `OnceLock` has such a flag too, but loom cannot see that one.
    is_resolved: AtomicBool,
    value: OnceLock<V>,
}

impl<V> Promise<V> {
    pub fn new() -> Self {
        Self {
            is_resolved: AtomicBool::new(false),
            value: OnceLock::new(),
        }
    }

    pub fn resolve(&self, value: V) {
        self.value.get_or_init(|| value);
        self.is_resolved.store(true, Release);
    }

    pub fn get(&self) -> Option<&V> {
        self.is_resolved.load(Acquire).then(|| self.value.get())?
    }
}

/// The next result of a Once, with the generation that it was made for (as in Go's `singleflight`).
///
/// Every caller who finds the Once empty holds the same flight until it is resolved. It belongs to
/// those callers and not to one run, so it carries over to whoever takes a cancelled run's place.
pub type Flight<T, E> = Promise<(u64, Content<T, E>)>;

/// How a run ended.
pub enum RunEnd<T, E> {
    /// With this result for the caller who started it.
    Finished(Content<T, E>),
    /// It was dropped without a result.
    Aborted,
    /// The Once gave up on it.
    Abandoned,
}

/// Tells the caller who started a shielded run how that run ended.
pub struct Completion<T, E> {
    pub end: Promise<RunEnd<T, E>>,
    /// Admits nobody, and so serves as a condition variable for `end`.
    pub waiters: Arc<RawGate>,
}

impl<T, E> Completion<T, E> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            end: Promise::new(),
            waiters: RawGate::new(DEFAULT_PATIENCE),
        })
    }
}
