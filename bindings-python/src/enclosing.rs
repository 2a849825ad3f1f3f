//! Refusing a request from within the very factory, update or switch hook that it would wait for.
//!
//! A blocking callback encloses whatever is on its stack. An async one encloses its own task, and the
//! tasks that it starts for as long as it waits for them.

use crate::Object;
use crate::owner::holds::enclosing_callbacks;
use crate::package::{self, OrRaise, error};
use gate_core::{Error, ErrorKind, PermitId};
use pyo3::prelude::*;
use std::future::poll_fn;
use std::pin::pin;

/// Fails with `Deadlock` if the given run, write or switch is the one that the caller would wait for.
pub trait Check: Fn(PermitId) -> gate_core::Result<()> {}

impl<F: Fn(PermitId) -> gate_core::Result<()>> Check for F {}

/// Shows `check` each factory and update on the caller's stack.
pub fn check_callbacks(py: Python<'_>, check: impl Check) -> PyResult<()> {
    (enclosing_callbacks(py)?.into_iter()).try_for_each(|it| check(it).or_raise())
}

/// For a blocking call: shows `check` each async factory and update that the caller descends from.
pub fn check_async_callbacks(py: Python<'_>, check: impl Check) -> PyResult<()> {
    let Some((callback, failure)) = refused_by(py, check)? else {
        return Ok(());
    };
    if package::call(py, "is_own_task", (callback,))?.extract(py)? {
        return Err(failure).or_raise();
    }
    let message = format!(
        "{}. This call counts as part of that async function, which started it; if the function \
         does not wait for it, await the async form in a task, or start it through \
         contextvars.Context().run",
        failure.message()
    );
    Err(error(ErrorKind::Deadlock, message))
}

/// Awaits `request`, unless it comes from a factory or update that waits for the awaiting task.
///
/// That wait may begin later, so `_aio.wait` polls such a task now and then.
pub async fn unless_enclosed<T>(
    check: impl Check,
    request: impl Future<Output = gate_core::Result<T>>,
) -> PyResult<T> {
    let mut request = pin!(request);
    poll_fn(move |context| {
        Python::attach(|py| {
            check_callbacks(py, &check)?;
            match refused_by(py, &check)? {
                Some((callback, failure))
                    if package::call(py, "waits_for_caller", (&callback,))?.extract(py)? =>
                {
                    Err(failure).or_raise()
                }
                _ => Ok(()),
            }
        })?;
        request.as_mut().poll(context).map(OrRaise::or_raise)
    })
    .await
}

fn refused_by(py: Python<'_>, check: impl Check) -> PyResult<Option<(Object, Error)>> {
    let callbacks: Vec<(u64, Object)> = package::call(py, "async_callbacks", ())?.extract(py)?;
    for (id, callback) in callbacks {
        // A hook's permit outlasts the hook, as the seat of its entrant.
        if let Err(failure) = check(PermitId(id))
            && !callback.getattr(py, "is_over")?.extract::<bool>(py)?
        {
            return Ok(Some((callback, failure)));
        }
    }
    Ok(None)
}
