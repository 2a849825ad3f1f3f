//! A value that is read without waiting and replaced whole.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

#[cfg(not(gate_loom))]
type Loaded<T> = arc_swap::Guard<Option<Arc<T>>>;
#[cfg(gate_loom)]
type Loaded<T> = Option<Arc<T>>;

/// An atomically swappable `Option<Arc<T>>`. loom cannot model `arc_swap`, so there it is a lock.
pub struct SharedValue<T>(
    #[cfg(not(gate_loom))] arc_swap::ArcSwapOption<T>,
    #[cfg(gate_loom)] crate::sync::Lock<Option<Arc<T>>>,
);

#[cfg(not(gate_loom))]
impl<T> SharedValue<T> {
    pub fn new(value: Option<Arc<T>>) -> Self {
        Self(value.into())
    }

    #[inline]
    fn loaded(&self) -> Loaded<T> {
        self.0.load()
    }

    pub fn swap(&self, value: Option<Arc<T>>) -> Option<Arc<T>> {
        self.0.swap(value)
    }
}

#[cfg(gate_loom)]
impl<T> SharedValue<T> {
    pub fn new(value: Option<Arc<T>>) -> Self {
        Self(crate::sync::Lock::new(value))
    }

    fn loaded(&self) -> Loaded<T> {
        self.0.lock().clone()
    }

    pub fn swap(&self, value: Option<Arc<T>>) -> Option<Arc<T>> {
        std::mem::replace(&mut self.0.lock(), value)
    }
}

impl<T> SharedValue<T> {
    #[inline]
    pub fn load(&self) -> Option<Ref<T>> {
        let loaded = self.loaded();
        loaded.is_some().then(|| Ref(loaded))
    }
}

/// A value read from a [`Once`](crate::Once) or a [`Property`](crate::Property). It stays valid
/// however that is reset or replaced.
///
/// It is cheaper than an [`Arc`] while a thread holds only a few. To keep one for long, use
/// [`Ref::into_arc`].
pub struct Ref<T>(Loaded<T>);

impl<T> Ref<T> {
    /// The value as an `Arc`.
    #[inline]
    pub fn into_arc(this: Self) -> Arc<T> {
        this.arc().clone()
    }

    #[inline]
    fn arc(&self) -> &Arc<T> {
        Option::as_ref(&self.0).expect("a `Ref` is never empty")
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        self.arc().clone().into()
    }
}

impl<T> From<Arc<T>> for Ref<T> {
    fn from(value: Arc<T>) -> Self {
        Self(Loaded::from(Some(value)))
    }
}

impl<T> Deref for Ref<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.arc()
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for Ref<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
