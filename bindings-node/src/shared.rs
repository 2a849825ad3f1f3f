//! Objects that workers find by name. They last until the name is forgotten.

use gate_core::{Error, ErrorKind, Result};
use napi_derive::napi;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Tells a shared object from others that have had its name. An unshared object has [`UNSHARED`].
pub type Identity = i64;
pub const UNSHARED: Identity = 0;

#[napi(object, object_from_js = false)]
pub struct Found {
    pub slot: u32,
    pub identity: i64,
}

pub struct Directory<T>(Mutex<BTreeMap<String, (T, Identity)>>);

impl<T: Clone> Directory<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, (T, Identity)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn find_or_make(
        &self,
        name: &str,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<(T, Identity)> {
        static NEXT_IDENTITY: AtomicI64 = AtomicI64::new(UNSHARED + 1);
        let mut objects = self.lock();
        if let Some(found) = objects.get(name) {
            return Ok(found.clone());
        }
        let made = (make()?, NEXT_IDENTITY.fetch_add(1, Relaxed));
        objects.insert(name.to_owned(), made.clone());
        Ok(made)
    }

    /// Says whether the name was in use.
    pub fn forget(&self, name: &str) -> bool {
        let forgotten = self.lock().remove(name);
        forgotten.is_some()
    }
}

/// Refuses an option that was given, and differs from what a shared object has.
pub fn check_agrees<T: PartialEq + Display>(
    (tool, name): (&str, &str),
    option: &str,
    has: T,
    asked: Option<T>,
) -> Result<()> {
    match asked {
        Some(asked) if asked != has => Err(Error::new(
            ErrorKind::InvalidArgument,
            format_args!(
                "the shared {tool} {name:?} already exists with {option} {has}, not {asked}; give \
                 the same value, or leave it out"
            ),
        )),
        _ => Ok(()),
    }
}
