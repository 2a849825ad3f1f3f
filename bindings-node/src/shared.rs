//! Objects that workers find by name. They last as long as the process.

use gate_core::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Mutex, PoisonError};

pub struct Directory<T>(Mutex<BTreeMap<String, T>>);

impl<T: Clone> Directory<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    pub fn find_or_make(&self, name: &str, make: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut objects = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = objects.get(name) {
            return Ok(found.clone());
        }
        let made = make()?;
        objects.insert(name.to_owned(), made.clone());
        Ok(made)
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
