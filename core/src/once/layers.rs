//! What a Once holds: its own content, and above that one layer for each override.

use std::sync::Arc;

pub enum Content<T, E> {
    Value(Arc<T>),
    Error(Arc<E>),
}

impl<T, E> Content<T, E> {
    pub fn into_result(self) -> Result<Arc<T>, Arc<E>> {
        match self {
            Self::Value(value) => Ok(value),
            Self::Error(error) => Err(error),
        }
    }
}

impl<T, E> Clone for Content<T, E> {
    fn clone(&self) -> Self {
        match self {
            Self::Value(value) => Self::Value(value.clone()),
            Self::Error(error) => Self::Error(error.clone()),
        }
    }
}

pub struct Layer<T, E> {
    id: u64,
    /// Changes at each reset. A run notes it at its start, and is stored only if a layer still has it.
    generation: u64,
    content: Option<Content<T, E>>,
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
                content: None,
            },
            overrides: Vec::new(),
            last_generation: 0,
        }
    }

    fn top_layer(&self) -> &Layer<T, E> {
        self.overrides.last().unwrap_or(&self.base)
    }

    pub fn top(&self) -> Option<&Content<T, E>> {
        self.top_layer().content.as_ref()
    }

    pub fn value(&self) -> Option<&Arc<T>> {
        match self.top()? {
            Content::Value(value) => Some(value),
            Content::Error(_) => None,
        }
    }

    pub fn generation(&self) -> u64 {
        self.top_layer().generation
    }

    pub fn contents(&self) -> impl Iterator<Item = &Content<T, E>> {
        let layers = std::iter::once(&self.base).chain(&self.overrides);
        layers.filter_map(|layer| layer.content.as_ref())
    }

    /// Stores `content` in the layer with this generation, if there is one. If that is already full, gives
    /// what it has.
    pub fn fill(&mut self, generation: u64, content: &Content<T, E>) -> Option<Content<T, E>> {
        let mut layers = std::iter::once(&mut self.base).chain(&mut self.overrides);
        let layer = layers.find(|layer| layer.generation == generation)?;
        let earlier = layer.content.clone();
        layer.content.get_or_insert_with(|| content.clone());
        earlier
    }

    pub fn reset(&mut self) -> Option<Content<T, E>> {
        self.last_generation += 1;
        let top = self.overrides.last_mut().unwrap_or(&mut self.base);
        top.generation = self.last_generation;
        top.content.take()
    }

    /// Gives the new layer's id.
    pub fn push(&mut self, value: Arc<T>) -> u64 {
        self.last_generation += 1;
        self.overrides.push(Layer {
            id: self.last_generation,
            generation: self.last_generation,
            content: Some(Content::Value(value)),
        });
        self.last_generation
    }

    pub fn remove(&mut self, id: u64) -> Option<Layer<T, E>> {
        let position = self.overrides.iter().rposition(|layer| layer.id == id)?;
        Some(self.overrides.remove(position))
    }
}
