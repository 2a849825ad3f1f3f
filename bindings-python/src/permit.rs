//! Detached permits.

use crate::Object;
use crate::awaitables::AsyncEnter;
use crate::interpreter::{is_exiting, report, with_saved_exception};
use crate::package;
use gate_core::PermitId;
use pyo3::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A seat, which belongs to no thread or task. Release it, or use it in `with` or `async with`.
///
/// One that is collected unreleased gives its seat back, with an UnreleasedPermitWarning.
#[pyclass(frozen, weakref, module = "libgate")]
pub struct Permit {
    id: PermitId,
    /// Saves looking the id up again once `release` has been called.
    was_released: AtomicBool,
    /// The Entry that gave it, or a description of that, for messages.
    entry: Object,
}

impl Permit {
    pub fn new(permit: gate_core::Permit, entry: Object) -> Self {
        let id = permit.into_id();
        Self {
            id,
            was_released: AtomicBool::new(false),
            entry,
        }
    }
}

#[pymethods]
impl Permit {
    /// Give the seat back. Doing so again does nothing.
    fn release(&self) {
        if !self.was_released.load(Relaxed) {
            // Another thread may get there first.
            let _ = self.id.release();
            self.was_released.store(true, Relaxed);
        }
    }

    /// Whether the seat has been given back.
    #[getter]
    fn released(&self) -> bool {
        !self.id.is_held()
    }

    fn __enter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(&self, _type: Object, _error: Object, _traceback: Object) {
        self.release();
    }

    fn __aenter__(slf: Py<Self>) -> AsyncEnter {
        AsyncEnter::new(slf.into_any())
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __aexit__(
        &self,
        py: Python<'_>,
        _type: Object,
        _error: Object,
        _traceback: Object,
    ) -> Object {
        self.release();
        package::done(py)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let state = if self.released() { "released" } else { "held" };
        let subject = self.entry.bind(py).str()?;
        Ok(format!("<libgate.Permit for {subject}, {state}>"))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if !*self.was_released.get_mut() && self.id.release().is_ok() && !is_exiting() {
            with_saved_exception(|py| {
                if let Err(error) = package::call(py, "warn_unreleased", (&self.entry,)) {
                    report(py, error, Some(self.entry.bind(py)));
                }
            });
        }
    }
}
