//! The options of the tools, converted to the core's. The core checks their ranges.

use crate::args::Seconds;
use crate::package::error;
use gate_core::ErrorKind::{InvalidArgument, LimitExceeded};
use gate_core::{ErrorKind, GateOptions, OnceOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict};
use std::fmt::Display;
use std::time::Duration;

pub const DEFAULT_PATIENCE: Seconds = Seconds(GateOptions::DEFAULT_PATIENCE);

/// An argument that is converted only once its owner is known, for the sake of the message.
pub type Argument<'py> = Option<Bound<'py, PyAny>>;

/// A limit or a cap: the `option` of `subject`.
pub fn count(option: &str, subject: &dyn Display, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    integer(option, subject, value, LimitExceeded)
}

pub fn weight(subject: &dyn Display, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    integer("weight", subject, value, InvalidArgument)
}

fn integer(
    option: &str,
    subject: &dyn Display,
    value: &Bound<'_, PyAny>,
    if_huge: ErrorKind,
) -> PyResult<usize> {
    let py = value.py();
    let message = |fault: &str| format!("the {option} of {subject} is {fault}");
    let not_an_integer = || {
        let kind = value.get_type().name()?;
        Err(PyTypeError::new_err(message(&format!(
            "a {kind}; give an integer"
        ))))
    };
    match value.extract::<usize>() {
        Ok(_) if value.is_instance_of::<PyBool>() => not_an_integer(),
        Err(failure) if failure.is_instance_of::<PyTypeError>(py) => not_an_integer(),
        Err(failure) if failure.is_instance_of::<PyOverflowError>(py) => {
            Err(match value.gt(0)? {
                true => error(if_huge, message("over 64 bits; give less, or leave it out")),
                false => error(
                    InvalidArgument,
                    message("negative; give at least 1, or leave it out"),
                ),
            })
        }
        integer => integer,
    }
}

/// The options of a Once or a OnceMap.
pub struct Once<'a> {
    pub core: OnceOptions<'a>,
    /// The core has no event loop to run a task on, so this one is the binding's.
    pub shield: bool,
}

impl<'a> Once<'a> {
    pub fn new(
        cache_errors: bool,
        name: Option<&'a str>,
        keywords: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let mut core = OnceOptions::new().cache_errors(cache_errors).name(name);
        let mut shield = false;
        for (keyword, value) in keywords.into_iter().flatten() {
            let flag = || {
                let message = format!("the option {keyword} must be True or False");
                value
                    .extract::<bool>()
                    .map_err(|_| PyTypeError::new_err(message))
            };
            match keyword.extract()? {
                "ttl" => core = core.ttl(ttl(&value)?),
                "share_errors" => core = core.share_errors(flag()?),
                "shield" => shield = flag()?,
                unknown => {
                    return Err(PyTypeError::new_err(format!(
                        "unexpected keyword argument '{unknown}'; the options are cache_errors, ttl, \
                         share_errors and shield"
                    )));
                }
            }
        }
        Ok(Self { core, shield })
    }
}

fn ttl(value: &Bound<'_, PyAny>) -> PyResult<Option<Duration>> {
    let ttl: Option<Seconds> = value.extract().map_err(|failure: PyErr| {
        let message =
            format!("the ttl is {value:?}; give zero or more seconds, or None for no expiry");
        PyErr::from_type(failure.get_type(value.py()), message)
    })?;
    Ok(ttl.map(|ttl| ttl.0))
}
