//! `async with` for the context managers that never wait.

use crate::{Object, Traversal};
use pyo3::PyVisit;
use pyo3::exceptions::PyStopIteration;
use pyo3::prelude::*;

/// A coroutine that calls `__enter__` when it is awaited, so one that is cancelled enters nothing.
#[pyclass(frozen, module = "libgate._native")]
pub struct AsyncEnter(Object);

impl AsyncEnter {
    pub fn new(manager: Object) -> Self {
        Self(manager)
    }
}

#[pymethods]
impl AsyncEnter {
    fn __await__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __iter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __next__(&self, py: Python<'_>) -> PyResult<Object> {
        let value = self.0.getattr(py, "__enter__")?.call0(py)?;
        Err(PyStopIteration::new_err((value,)))
    }

    fn send(&self, py: Python<'_>, _value: Object) -> PyResult<Object> {
        self.__next__(py)
    }

    fn throw(&self, error: Bound<'_, PyAny>) -> PyResult<()> {
        Err(PyErr::from_value(error))
    }

    fn close(&self) {}

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.0)
    }
}
