//! Objects that workers find by name. They last until the name is forgotten.

use crate::object::Slot;
use gate_core::Result;
use napi_derive::napi;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// Tells a shared object from others that have had its name. It is 0 for an unshared object.
#[napi]
pub type Identity = i64;

/// An object that has been made, or found by name.
#[napi(object, object_from_js = false)]
pub struct Opened {
    pub slot: Slot,
    pub identity: Identity,
}

/// The shared objects of one tool.
pub struct SharedNames<T>(Mutex<BTreeMap<String, (T, Identity)>>);

impl<T: Clone> SharedNames<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Finds or makes the object that is shared under `name`. With no name, makes an unshared one.
    pub fn open(
        &self,
        name: Option<&str>,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<(T, Identity)> {
        static NEXT_IDENTITY: AtomicI64 = AtomicI64::new(1);
        let Some(name) = name else {
            return Ok((make()?, 0));
        };
        let mut objects = self.0.lock();
        if let Some(found) = objects.get(name) {
            return Ok(found.clone());
        }
        let made = (make()?, NEXT_IDENTITY.fetch_add(1, Relaxed));
        objects.insert(name.to_owned(), made.clone());
        Ok(made)
    }

    /// Says whether the name was in use.
    pub fn forget(&self, name: &str) -> bool {
        // The object is dropped after the lock is released.
        let forgotten = self.0.lock().remove(name);
        forgotten.is_some()
    }
}
