//! Witnesses that the tests of handles and registries share.
#![allow(dead_code)]

use gate_core::Failures;
use std::sync::{Arc, Mutex};

/// A record of events that any thread can add to.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, event: impl ToString) {
        self.0.lock().unwrap().push(event.to_string());
    }

    /// The events since the last call, separated by spaces.
    pub fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(" ")
    }

    /// A finalizer that records `event`.
    pub fn finalizer<T>(&self, event: &'static str) -> impl FnOnce(&mut T) + use<T> {
        let log = self.clone();
        move |_| log.push(event)
    }

    /// A registry callback that records `left:ID`.
    pub fn farewell(&self) -> impl FnOnce(u64) + use<> {
        let log = self.clone();
        move |id| log.push(format!("left:{id}"))
    }

    /// A value that records `event` when it is dropped.
    pub fn witness(&self, event: &'static str) -> OnDrop {
        let log = self.clone();
        OnDrop::new(move || log.push(event))
    }
}

/// A value whose destructor is the given function.
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub fn new(action: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(action)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// Panics, but has a type that a callback may return.
pub fn explode(message: &str) {
    panic!("{message}")
}

pub fn messages(result: Result<(), Failures>) -> Vec<String> {
    result
        .unwrap_err()
        .iter()
        .map(ToString::to_string)
        .collect()
}
