//! The right to make a value in a task: a run of a Once's factory, or an update of a Property.

use crate::Object;
use crate::property::{Write, store};
use crate::run::{Run, fail};
use gate_core::PermitId;
use gate_core::host::Lock;
use pyo3::prelude::*;

pub enum Right {
    Run(Run),
    Write(Write),
}

/// Leaving its `with` block without a commit fails a run, and abandons a write.
#[pyclass(frozen, module = "libgate._native")]
pub struct ValuePermit {
    #[pyo3(get)]
    id: u64,
    right: Lock<Option<Right>>,
}

impl ValuePermit {
    /// Call it in the task that is to have the permit.
    pub fn take(py: Python<'_>, right: Right) -> PyResult<Object> {
        let PermitId(id) = match &right {
            Right::Run(run) => run.id(),
            Right::Write(write) => write.id(),
        };
        match &right {
            Right::Run(run) => run.bind_to_thread(),
            Right::Write(write) => write.bind_to_thread(),
        }
        let right = Lock::new(Some(right));
        Ok(Py::new(py, Self { id, right })?.into_any())
    }
}

#[pymethods]
impl ValuePermit {
    fn commit(&self, py: Python<'_>, value: Object) -> Option<Object> {
        let right = self.right.lock().take()?;
        Some(match right {
            Right::Run(run) => run.commit(value.into()).clone_ref(py),
            Right::Write(write) => store(py, write, value),
        })
    }

    fn __enter__(&self) {}

    fn __exit__(&self, _type: Object, error: Bound<'_, PyAny>, _traceback: Object) {
        let right = self.right.lock().take();
        if let Some(Right::Run(run)) = right.filter(|_| !error.is_none()) {
            fail(error.py(), run, &PyErr::from_value(error));
        }
    }
}
