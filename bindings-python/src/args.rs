//! Arguments that several tools take.

use crate::Object;
use crate::package::{self, error};
use gate_core::ErrorKind::InvalidArgument;
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyBool;
use std::time::Duration;

/// A length of time. One too long to represent is `Duration::MAX`, which is forever.
#[derive(Clone, Copy)]
pub struct Seconds(pub Duration);

/// `None` waits for as long as it takes.
pub type Timeout = Option<Seconds>;

impl Seconds {
    pub fn as_float(self) -> f64 {
        match self.0 {
            Duration::MAX => f64::INFINITY,
            time => time.as_secs_f64(),
        }
    }
}

impl FromPyObject<'_, '_> for Seconds {
    type Error = PyErr;

    fn extract(time: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let not_a_time = || {
            let kind = time.get_type().name()?;
            Err(PyTypeError::new_err(format!(
                "a {kind} is not a length of time; give a number of seconds"
            )))
        };
        let seconds = match time.extract::<f64>() {
            // From the habit of `Lock.acquire(True)`, it would be a timeout of one second.
            Ok(_) if time.is_instance_of::<PyBool>() => return not_a_time(),
            Err(error) if error.is_instance_of::<PyTypeError>(time.py()) => return not_a_time(),
            Err(error) if error.is_instance_of::<PyOverflowError>(time.py()) => {
                f64::INFINITY * if time.gt(0)? { 1.0 } else { -1.0 }
            }
            seconds => seconds?,
        };
        if seconds < 0.0 || seconds.is_nan() {
            let message = format!("cannot wait for {seconds} seconds; give zero or more");
            return Err(error(InvalidArgument, message));
        }
        Ok(Self(
            Duration::try_from_secs_f64(seconds.abs()).unwrap_or(Duration::MAX),
        ))
    }
}

/// A version of a Property.
pub struct Version(pub u64);

impl FromPyObject<'_, '_> for Version {
    type Error = PyErr;

    fn extract(version: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match version.extract() {
            Err(failure) if PyErr::is_instance_of::<PyOverflowError>(&failure, version.py()) => {
                Err(error(
                    InvalidArgument,
                    "a Property counts its writes from zero, in 64 bits; pass what its version was",
                ))
            }
            version => version.map(Self),
        }
    }
}

/// Something to call.
pub struct Callable(pub Object);

impl FromPyObject<'_, '_> for Callable {
    type Error = PyErr;

    fn extract(function: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if !function.is_callable() {
            return Err(PyTypeError::new_err(format!(
                "an object of type {} cannot be called; pass the function itself, not its result",
                function.get_type().name()?
            )));
        }
        Ok(Self(function.to_owned().unbind()))
    }
}

impl Callable {
    /// For a callback that is stored: refuses now what a call could only refuse much later.
    pub fn checked(self, py: Python<'_>) -> PyResult<Object> {
        package::call(py, "check_callback", (&self.0,))?;
        Ok(self.0)
    }
}

/// The part of a `repr` that shows a name: ` 'db'`, or nothing.
pub fn shown_name(py: Python<'_>, name: Option<&str>) -> PyResult<String> {
    name.map_or(Ok(String::new()), |name| {
        Ok(format!(" {}", name.into_pyobject(py)?.repr()?))
    })
}
