//! Subscribing to a property, and cancelling.

use super::{Property, Shared, Storable};
use std::fmt;
use std::sync::{Arc, Weak};

/// The settings of a [`Subscription`].
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct SubscribeOptions {
    latest: bool,
}

impl SubscribeOptions {
    /// The subscriber gets every write.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether a subscriber that has fallen behind skips to the newest value. The writes that it skips
    /// take no memory, and no writer waits for them.
    pub const fn latest(mut self, latest: bool) -> Self {
        self.latest = latest;
        self
    }
}

impl<V: Storable> Property<V> {
    /// Calls `callback` with the new value of each later write, until the result is dropped.
    ///
    /// Subscribers see writes in version order, one call at a time, and may themselves write. They
    /// are called by a writing thread once it has let other writers go on, so a write that races
    /// another may return before it is delivered. That thread also delivers what others write
    /// meanwhile, up to [`MAX_BACKLOG`](crate::limits::MAX_BACKLOG) writes; further writers wait until
    /// it is done. A panic is resumed there after the rest were called.
    pub fn subscribe(&self, callback: impl Fn(&V) + Send + Sync + 'static) -> Subscription {
        self.subscribe_with(SubscribeOptions::new(), callback)
    }

    /// [`subscribe`](Self::subscribe) with options.
    ///
    /// ```
    /// use gate_core::{Property, SubscribeOptions};
    ///
    /// let percent = Property::new(0);
    /// let latest = SubscribeOptions::new().latest(true);
    /// let _progress_bar = percent.subscribe_with(latest, |percent| println!("{percent}%"));
    /// percent.set(50)?;
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn subscribe_with(
        &self,
        options: SubscribeOptions,
        callback: impl Fn(&V) + Send + Sync + 'static,
    ) -> Subscription {
        let id = (self.0.subscribers).add(Arc::new(callback), options.latest, || self.version());
        let property = Arc::downgrade(&self.0);
        Subscription {
            source: Some(property),
            id,
        }
    }
}

/// Erases the property's type, so that a [`Subscription`] needs no type parameter.
trait Source: Send + Sync {
    fn unsubscribe(&self, id: u64);
}

impl<V: Storable> Source for Shared<V> {
    fn unsubscribe(&self, id: u64) {
        self.subscribers.remove(id);
    }
}

/// A subscriber's registration with a [`Property`]. It does not keep the property alive.
/// Dropping it cancels the subscription.
#[must_use = "dropping a subscription cancels it; call `detach` to keep it"]
pub struct Subscription {
    source: Option<Weak<dyn Source>>,
    id: u64,
}

impl Subscription {
    /// Ends the subscription. It is safe anywhere and never waits: a call under way may finish, and
    /// no later write is delivered.
    pub fn cancel(&self) {
        if let Some(source) = self.source.as_ref().and_then(Weak::upgrade) {
            source.unsubscribe(self.id);
        }
    }

    /// Lets the subscription last as long as the property.
    pub fn detach(mut self) {
        self.source = None;
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
