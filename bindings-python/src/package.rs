//! Calls from the native module into the package's Python modules, and its exception classes.

use crate::Object;
use crate::awaitables::Done;
use gate_core::ErrorCode;
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::types::PyType;
use std::sync::OnceLock;

struct Package {
    bridge: Py<PyModule>,
    errors: Py<PyModule>,
    // Looked up once, since the fast paths need them.
    method_type: Object,
    weak_method_type: Object,
    future_type: Py<PyType>,
    done: Py<Done>,
}

static PACKAGE: OnceLock<Package> = OnceLock::new();

pub fn load(py: Python<'_>) -> PyResult<()> {
    let bridge = py.import("libgate._bridge")?;
    let _ = PACKAGE.set(Package {
        errors: py.import("libgate._errors")?.unbind(),
        method_type: py.import("types")?.getattr("MethodType")?.unbind(),
        weak_method_type: bridge.getattr("WeakMethod")?.unbind(),
        future_type: py
            .import("concurrent.futures")?
            .getattr("Future")?
            .extract()?,
        done: Py::new(py, Done)?,
        bridge: bridge.unbind(),
    });
    Ok(())
}

pub fn is_loaded() -> bool {
    PACKAGE.get().is_some()
}

fn package() -> &'static Package {
    PACKAGE.get().expect("the module has been imported")
}

/// Calls a function of `libgate._bridge`.
pub fn call<'py>(py: Python<'py>, name: &str, args: impl PyCallArgs<'py>) -> PyResult<Object> {
    package().bridge.getattr(py, name)?.call1(py, args)
}

/// A class of `libgate._errors`.
pub fn class<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyType>> {
    Ok(package().errors.bind(py).getattr(name)?.cast_into()?)
}

#[inline]
pub fn is_method(object: &Bound<'_, PyAny>) -> bool {
    object.get_type_ptr().cast() == package().method_type.as_ptr()
}

#[inline]
pub fn is_weak_method(object: &Bound<'_, PyAny>) -> bool {
    object.get_type_ptr().cast() == package().weak_method_type.as_ptr()
}

pub fn bind_method<'py>(
    function: &Bound<'py, PyAny>,
    instance: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    (package().method_type.bind(function.py())).call1((function, instance))
}

/// `concurrent.futures.Future`.
pub fn future_type(py: Python<'_>) -> &Bound<'_, PyType> {
    package().future_type.bind(py)
}

/// A coroutine that gives `None` at once.
#[inline]
pub fn done(py: Python<'_>) -> Object {
    package().done.clone_ref(py).into_any()
}

/// The package's exception of this kind.
#[cold]
pub fn error(kind: impl Into<ErrorCode>, message: impl Into<String>) -> PyErr {
    let name = match kind.into() {
        ErrorCode::Timeout => "GateTimeoutError",
        ErrorCode::Cancelled => "GateCancelledError",
        ErrorCode::Full => "GateFullError",
        ErrorCode::Closed => "ClosedError",
        ErrorCode::Deadlock => "DeadlockError",
        ErrorCode::Frozen => "FrozenError",
        ErrorCode::Forked => "ForkedError",
        ErrorCode::InvalidArgument => "InvalidArgumentError",
        ErrorCode::InvalidHandle => "InvalidHandleError",
        ErrorCode::LimitExceeded => "LimitExceededError",
        _ => "InternalError",
    };
    Python::attach(|py| match class(py, name) {
        Ok(class) => PyErr::from_type(class, message.into()),
        Err(error) => error,
    })
}

/// Turns the core's errors into the package's.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for gate_core::Result<T> {
    #[inline]
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|failure| error(failure.code(), failure.message()))
    }
}

impl<T> OrRaise<T> for PyResult<T> {
    #[inline]
    fn or_raise(self) -> Self {
        self
    }
}
