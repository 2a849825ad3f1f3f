//! What a Once holds: a base layer, and above that one layer for each override.

use crate::sys::{self, NEVER};
use std::sync::Arc;

/// The result of a run.
pub type Content<T, E> = Result<Arc<T>, Arc<E>>;

/// Whether the time `expires` has yet to come. `NEVER` costs no clock read.
#[inline]
pub fn is_fresh(expires: u64) -> bool {
    expires == NEVER || sys::now() < expires
}

pub struct Stored<T, E> {
    pub content: Content<T, E>,
    pub expires: u64,
}

pub struct Layer<T, E> {
    id: u64,
    /// Changes at each reset. A run notes it at its start, and is stored only if a layer still has it.
    pub generation: u64,
    /// It may have expired, and then counts as empty.
    pub stored: Option<Stored<T, E>>,
}

impl<T, E> Layer<T, E> {
    /// The content, unless it has expired.
    pub fn fresh(&self) -> Option<&Content<T, E>> {
        let stored = self.stored.as_ref()?;
        is_fresh(stored.expires).then_some(&stored.content)
    }

    /// The value and its expiry, even if that has passed.
    pub fn value(&self) -> Option<(&Arc<T>, u64)> {
        let stored = self.stored.as_ref()?;
        Some((stored.content.as_ref().ok()?, stored.expires))
    }
}

pub struct Layers<T, E> {
    base: Layer<T, E>,
    overrides: Vec<Layer<T, E>>,
    last_generation: u64,
}

impl<T, E> Layers<T, E> {
    pub fn new() -> Self {
        Self {
            base: Layer {
                id: 0,
                generation: 0,
                stored: None,
            },
            overrides: Vec::new(),
            last_generation: 0,
        }
    }

    /// The layer that callers see.
    pub fn top(&self) -> &Layer<T, E> {
        self.overrides.last().unwrap_or(&self.base)
    }

    fn top_mut(&mut self) -> &mut Layer<T, E> {
        self.overrides.last_mut().unwrap_or(&mut self.base)
    }

    pub fn with_generation(&mut self, generation: u64) -> Option<&mut Layer<T, E>> {
        let mut layers = std::iter::once(&mut self.base).chain(&mut self.overrides);
        layers.find(|layer| layer.generation == generation)
    }

    /// Everything held, expired or not.
    pub fn contents(&self) -> impl Iterator<Item = &Content<T, E>> {
        let layers = std::iter::once(&self.base).chain(&self.overrides);
        layers.filter_map(|layer| Some(&layer.stored.as_ref()?.content))
    }

    /// Keeps a run that began under `generation` from being stored.
    pub fn invalidate(&mut self, generation: u64) {
        self.last_generation += 1;
        let next = self.last_generation;
        if let Some(layer) = self.with_generation(generation) {
            layer.generation = next;
        }
    }

    /// Empties the top layer.
    pub fn reset(&mut self) -> Option<Stored<T, E>> {
        self.last_generation += 1;
        self.top_mut().generation = self.last_generation;
        self.top_mut().stored.take()
    }

    pub fn take_expired(&mut self) -> Option<Stored<T, E>> {
        (self.top_mut().stored).take_if(|stored| !is_fresh(stored.expires))
    }

    /// Adds an override, and gives its layer's id.
    pub fn push(&mut self, value: Arc<T>) -> u64 {
        self.last_generation += 1;
        self.overrides.push(Layer {
            id: self.last_generation,
            generation: self.last_generation,
            stored: Some(Stored {
                content: Ok(value),
                expires: NEVER,
            }),
        });
        self.last_generation
    }

    pub fn remove(&mut self, id: u64) -> Option<Layer<T, E>> {
        let position = self.overrides.iter().rposition(|layer| layer.id == id)?;
        Some(self.overrides.remove(position))
    }
}
