//! The permit under which a task makes a value: a run of a Once's factory, or a write to a Property.

use crate::args::{Seconds, Timeout};
use crate::request::Request;
use crate::{Object, package};
use gate_core::PermitId;
use gate_core::host::Lock;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// A run or a write. Dropping it stores nothing, and lets the next waiter go ahead.
pub trait PendingValue: Send {
    /// Stores `value`, and gives what the caller is to have.
    fn commit(self: Box<Self>, py: Python<'_>, value: Object) -> Object;

    /// Ends it with the error of the function that was to make the value.
    fn fail(self: Box<Self>, _py: Python<'_>, _error: PyErr) {}
}

/// A [`PendingValue`] as a context manager, which fails it if the block raises.
#[pyclass(frozen, module = "libgate._native")]
pub struct ValuePermit {
    #[pyo3(get)]
    id: u64,
    pending: Lock<Option<Box<dyn PendingValue>>>,
}

impl ValuePermit {
    pub fn wrap(py: Python<'_>, id: PermitId, it: impl PendingValue + 'static) -> PyResult<Object> {
        let pending = Lock::new(Some(Box::new(it) as _));
        Ok(Py::new(py, Self { id: id.0, pending })?.into_any())
    }
}

/// The coroutine that waits for `request`, and awaits `function` if it gives a [`ValuePermit`].
///
/// Without `arguments`, the function is given the tool's present value.
pub fn make_value(
    request: Request,
    tool: &Bound<'_, PyAny>,
    timeout: Timeout,
    function: Option<&Object>,
    arguments: Option<Bound<'_, PyTuple>>,
) -> PyResult<Object> {
    let (py, timeout) = (tool.py(), timeout.map(Seconds::as_float));
    let permit_type = py.get_type::<ValuePermit>();
    let call = (request, tool, timeout, permit_type, function, arguments);
    package::call(py, "make", call)
}

#[pymethods]
impl ValuePermit {
    fn commit(&self, py: Python<'_>, value: Object) -> Option<Object> {
        let pending = self.pending.lock().take()?;
        Some(pending.commit(py, value))
    }

    fn __enter__(&self) {}

    fn __exit__(&self, _type: Object, error: Bound<'_, PyAny>, _traceback: Object) {
        let pending = self.pending.lock().take();
        if let Some(pending) = pending.filter(|_| !error.is_none()) {
            pending.fail(error.py(), PyErr::from_value(error));
        }
    }
}
