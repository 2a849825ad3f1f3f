//! The options of the tools, converted to the core's. The core checks their ranges.

use crate::args::Seconds;
use crate::package::error;
use gate_core::{ErrorKind, GateOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyBool;

pub const DEFAULT_PATIENCE: Seconds = Seconds(GateOptions::DEFAULT_PATIENCE);

/// An integer too large for a `usize` becomes the largest, which the core refuses.
pub fn limit(group: &str, limit: &Bound<'_, PyAny>) -> PyResult<usize> {
    match limit.extract::<usize>() {
        Ok(_) if limit.is_instance_of::<PyBool>() => Err(PyTypeError::new_err(format!(
            "the limit of group {group:?} is a bool; give a number, or say reentrant={limit}"
        ))),
        Err(failure) if failure.is_instance_of::<PyOverflowError>(limit.py()) => {
            if limit.gt(0)? {
                return Ok(usize::MAX);
            }
            let message = format!(
                "the limit of group {group:?} is negative; give at least 1, or leave it out"
            );
            Err(error(ErrorKind::InvalidArgument, message))
        }
        seats => seats,
    }
}
