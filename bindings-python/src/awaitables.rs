//! Awaitables that never suspend, for `async with` where there is nothing to wait for.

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

/// A coroutine that gives None at once.
#[pyclass(frozen, module = "libgate._native")]
pub struct Done;

#[pymethods]
impl Done {
    fn __await__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __iter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __next__(&self) -> Option<Object> {
        None
    }

    fn send(&self, _value: Object) -> PyResult<()> {
        Err(PyStopIteration::new_err(()))
    }

    #[pyo3(signature = (error, _value=None, _traceback=None, /))]
    fn throw(
        &self,
        error: Bound<'_, PyAny>,
        _value: Option<Object>,
        _traceback: Option<Object>,
    ) -> PyResult<()> {
        Err(PyErr::from_value(error))
    }

    fn close(&self) {}
}
