//! Values that tools hold.

use crate::Object;
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};
use std::sync::OnceLock;

/// The classes that hold [`Stored`] values, and so can be nested to any depth.
static CONTAINER_TYPES: OnceLock<[Py<PyType>; 3]> = OnceLock::new();

pub fn set_container_types(types: [Py<PyType>; 3]) {
    let _ = CONTAINER_TYPES.set(types);
}

/// A value or key that a tool holds, and that may be a tool itself.
pub struct Stored(Object);

impl From<Object> for Stored {
    fn from(object: Object) -> Self {
        Self(object)
    }
}

impl std::ops::Deref for Stored {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

impl Drop for Stored {
    /// Freeing a long chain of nested tools would overflow the stack. Python limits the depth to which
    /// it frees tuples, so a nested tool is put in a tuple first.
    fn drop(&mut self) {
        Python::try_attach(|py| {
            let object = self.0.bind(py);
            let mut containers = CONTAINER_TYPES.get().into_iter().flatten();
            if containers.any(|class| class.as_ptr() == object.get_type_ptr().cast())
                && let Ok(tuple) = PyTuple::new(py, [object])
            {
                self.0 = tuple.into_any().unbind();
            }
        });
    }
}
