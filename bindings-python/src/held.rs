//! Values that tools hold.

use crate::Object;
use crate::once::Once;
use crate::once_map::OnceMap;
use crate::property::Property;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// A value or key that a tool holds, and that may be a tool itself.
pub struct Held(Object);

impl From<Object> for Held {
    fn from(object: Object) -> Self {
        Self(object)
    }
}

impl std::ops::Deref for Held {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

impl Drop for Held {
    /// Freeing a long chain of tools would overflow the stack, but Python bounds that of tuples.
    fn drop(&mut self) {
        Python::try_attach(|py| {
            let object = self.0.bind(py);
            if (object.is_exact_instance_of::<Once>()
                || object.is_exact_instance_of::<OnceMap>()
                || object.is_exact_instance_of::<Property>())
                && let Ok(tuple) = PyTuple::new(py, [object])
            {
                self.0 = tuple.into_any().unbind();
            }
        });
    }
}
