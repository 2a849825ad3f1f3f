//! Freeing a long chain of tools, each the value of the last, without overflowing the stack.

use crate::Object;
use crate::once::Once;
use crate::once_map::OnceMap;
use crate::property::Property;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// The last field of a tool. It outlives the rest, and frees the next links from inside a tuple,
/// whose nesting Python bounds.
#[derive(Default)]
pub struct NextLinks(Vec<Py<PyTuple>>);

impl NextLinks {
    /// For the tool's destructor to call with each object that it holds.
    pub fn keep(&mut self, held: &Object) {
        Python::attach(|py| {
            let held = held.bind(py);
            if held.is_exact_instance_of::<Once>()
                || held.is_exact_instance_of::<OnceMap>()
                || held.is_exact_instance_of::<Property>()
            {
                self.0.extend(PyTuple::new(py, [held]).map(Bound::unbind));
            }
        });
    }
}
