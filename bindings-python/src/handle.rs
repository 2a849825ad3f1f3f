//! `Handle`, `Lease` and `WeakHandle`.
//!
//! The Python object is the core's strong reference. So whatever keeps a handle alive here, be it a
//! lease, a pin or a weak handle that was upgraded, refers to that object.

use crate::args::Callable;
use crate::awaitables::AsyncEnter;
use crate::deferred;
use crate::interpreter::{report, with_saved_exception};
use crate::package::{self, OrRaise, error};
use crate::stored::Stored;
use crate::{Object, Traversal};
use gate_core::host::{self, Lock};
use gate_core::{BoxError, ErrorKind, Failure, Failures, OwnedLease};
use pyo3::PyVisit;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyWeakrefReference};

pub fn install(py: Python<'_>) -> PyResult<()> {
    Failures::set_unhandled_hook(|failures| {
        with_saved_exception(|py| {
            exceptions(Err(failures)).for_each(|error| report(py, error, None))
        });
    });
    // Finalizers run from `__del__`, since by `__clear__` the collector may have emptied the value.
    // pyo3 does not fill the `tp_finalize` slot, but assigning the attribute does.
    for class in [py.get_type::<Handle>(), py.get_type::<Lease>()] {
        class.setattr("__del__", class.getattr("__del__")?)?;
    }
    Ok(())
}

fn exceptions(outcome: Result<(), Failures>) -> impl Iterator<Item = PyErr> {
    let internal = |what| error(ErrorKind::Internal, format!("{what}; please report this"));
    (outcome.err().into_iter().flatten()).map(move |failure| match failure {
        Failure::Error(error) => {
            (error.downcast()).map_or_else(|other| internal(other.to_string()), |error| *error)
        }
        Failure::Panic(message) => internal(message),
    })
}

/// Raises the errors, if there are any, as one `ExceptionGroup`.
pub fn raise_together(
    py: Python<'_>,
    message: impl FnOnce() -> String,
    outcome: Result<(), Failures>,
) -> PyResult<()> {
    let errors: Vec<_> = exceptions(outcome).map(|it| it.into_value(py)).collect();
    if !errors.is_empty() {
        package::call(py, "raise_together", (message(), errors))?;
    }
    Ok(())
}

/// Runs a finalizer or an `on_finalize` callback. The caller may be a destructor.
pub fn run_finalizer(call: impl FnOnce(Python<'_>) -> PyResult<()>) -> Result<(), BoxError> {
    Ok(with_saved_exception(call).unwrap_or(Ok(()))?)
}

struct Finalizer(Object);

impl host::Finalizer<Stored> for Finalizer {
    fn finalize(self: Box<Self>, value: &mut Stored) -> Result<(), BoxError> {
        run_finalizer(|py| deferred::notify(self.0.bind(py), value.bind(py)))
    }
}

/// Owns a value, and ends its life exactly once: after `close`, when no lease is out.
///
/// Leaving a `with` block closes it, and so does losing the last reference to it.
#[pyclass(frozen, generic, weakref, module = "libgate")]
pub struct Handle(pub gate_core::Handle<Stored>);

impl Handle {
    fn raise(&self, py: Python<'_>, outcome: Result<(), Failures>) -> PyResult<()> {
        let message = || format!("finalizing handle {} failed", self.0.id());
        raise_together(py, message, outcome)
    }
}

#[pymethods]
impl Handle {
    #[new]
    fn new(value: Object) -> Self {
        Self(gate_core::Handle::new(value.into()))
    }

    /// Have `finalizer` called with the value, before those added earlier. Returns `finalizer`.
    fn on_finalize(&self, py: Python<'_>, finalizer: Callable) -> PyResult<Object> {
        let finalizer = finalizer.checked(py)?;
        host::add_finalizer(&self.0, Finalizer(finalizer.clone_ref(py))).or_raise()?;
        Ok(finalizer)
    }

    /// Hold finalization off, and give the value: `with handle.lease() as value`.
    fn lease(slf: &Bound<'_, Self>) -> PyResult<Lease> {
        Ok(Lease {
            lease: Lock::new(Some(slf.get().0.lease_owned().or_raise()?)),
            handle: slf.clone().unbind(),
        })
    }

    /// Refuse new leases, and run the finalizers unless a lease is out. It never waits.
    ///
    /// Their errors are raised in one ExceptionGroup, by this call or by the last lease to end.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.raise(py, self.0.close())
    }

    /// Whether the handle is closed. Leases may still be out.
    #[getter]
    fn closed(&self) -> bool {
        self.0.is_closed()
    }

    /// A number that no other handle of this process has had or will have.
    #[getter]
    fn id(&self) -> u64 {
        self.0.id()
    }

    /// Return a token, fit for a `void *`, that keeps the handle alive until `Handle.unpin`.
    fn pin(slf: &Bound<'_, Self>) -> PyResult<u64> {
        host::pin_owner(&slf.get().0, slf.clone().unbind()).or_raise()
    }

    /// Redeem a token of `pin`, once, and return its handle.
    #[staticmethod]
    fn unpin(token: Bound<'_, PyInt>) -> PyResult<Py<Self>> {
        let token = token.extract().map_err(|_| {
            let message = "a pin token is a positive 64-bit integer; pass what pin() returned";
            error(ErrorKind::InvalidHandle, message)
        })?;
        host::unpin_owner(token).or_raise()
    }

    /// Return a reference that does not keep the handle open.
    fn weak(slf: &Bound<'_, Self>) -> PyResult<WeakHandle> {
        Ok(WeakHandle {
            id: slf.get().id(),
            handle: PyWeakrefReference::new(slf)?.unbind(),
        })
    }

    fn __enter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _type: Object,
        _error: Object,
        _traceback: Object,
    ) -> PyResult<()> {
        self.close(py)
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
    ) -> PyResult<Object> {
        self.close(py)?;
        Ok(package::done(py))
    }

    fn __del__(&self, py: Python<'_>) {
        exceptions(self.0.close()).for_each(|error| report(py, error, None));
    }

    fn __repr__(&self) -> String {
        let state = if self.closed() { "closed" } else { "open" };
        format!("<libgate.Handle {} {state}>", self.id())
    }

    // There is no `__clear__`: after `__del__` it holds nothing.
    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        host::inspect_handle(
            &self.0,
            |value| visit.call(&**value),
            |finalizer| visit.call(finalizer.downcast_ref().map(|it: &Finalizer| &it.0)),
        )
    }
}

/// The use of a Handle's value, which is not finalized until this is released or collected.
#[pyclass(frozen, generic, module = "libgate")]
pub struct Lease {
    // In this order, so that a handle outlives the core's reference in its lease.
    lease: Lock<Option<OwnedLease<Stored>>>,
    handle: Py<Handle>,
}

impl Lease {
    fn end(&self) -> Result<(), Failures> {
        let lease = self.lease.lock().take();
        lease.map_or(Ok(()), OwnedLease::release)
    }
}

#[pymethods]
impl Lease {
    /// The handle's value.
    #[getter]
    fn value(&self, py: Python<'_>) -> PyResult<Object> {
        let value = self.lease.lock().as_ref().map(|it| it.clone_ref(py));
        value.ok_or_else(|| {
            let id = self.handle.get().id();
            let message = format!("this lease of handle {id} has ended; take a new one");
            error(ErrorKind::Closed, message)
        })
    }

    /// End the lease. Doing so again does nothing.
    fn release(&self, py: Python<'_>) -> PyResult<()> {
        self.handle.get().raise(py, self.end())
    }

    fn __enter__(&self, py: Python<'_>) -> PyResult<Object> {
        self.value(py)
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _type: Object,
        _error: Object,
        _traceback: Object,
    ) -> PyResult<()> {
        self.release(py)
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
    ) -> PyResult<Object> {
        self.release(py)?;
        Ok(package::done(py))
    }

    fn __del__(&self, py: Python<'_>) {
        exceptions(self.end()).for_each(|error| report(py, error, None));
    }

    fn __repr__(&self) -> String {
        let is_out = self.lease.lock().is_some();
        let state = if is_out { "held" } else { "released" };
        format!(
            "<libgate.Lease of handle {}, {state}>",
            self.handle.get().id()
        )
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.handle)
    }
}

/// A reference that does not keep a Handle open.
#[pyclass(frozen, generic, module = "libgate")]
pub struct WeakHandle {
    /// The id of the handle.
    #[pyo3(get)]
    id: u64,
    handle: Py<PyWeakrefReference>,
}

#[pymethods]
impl WeakHandle {
    /// Return the handle until it is closed, and None ever after.
    fn upgrade<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, Handle>>> {
        let handle = self.handle.bind(py).upgrade_as::<Handle>()?;
        Ok(handle.filter(|handle| !handle.get().closed()))
    }

    fn __repr__(&self) -> String {
        format!("<libgate.WeakHandle to handle {}>", self.id)
    }
}
