//! Refuses a callback that leaves its work for later. The rules are in `libgate._deferred`.

use crate::{Object, package};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyInt;

/// Whether it might be an awaitable, a generator or a future. Most results are ruled out here.
#[inline]
fn may_defer(result: &Bound<'_, PyAny>) -> bool {
    if result.is_none() || result.is_exact_instance_of::<PyInt>() {
        return false;
    }
    let class = result.get_type_ptr();
    // SAFETY: the thread is attached, and `result` keeps its class alive. Since 3.10 any class may
    // be asked for a slot.
    unsafe {
        ffi::PyIter_Check(result.as_ptr()) != 0
            || !ffi::PyType_GetSlot(class, ffi::Py_am_await).is_null()
            || !ffi::PyType_GetSlot(class, ffi::Py_am_anext).is_null()
            || ffi::PyType_IsSubtype(class, package::future_type(result.py()).as_type_ptr()) != 0
    }
}

#[inline]
fn call_checked<'py>(
    function: &Bound<'py, PyAny>,
    argument: &Bound<'py, PyAny>,
    check: &str,
) -> PyResult<()> {
    let result = function.call1((argument,))?;
    if may_defer(&result) {
        package::call(function.py(), check, (function, argument, result))?;
    }
    Ok(())
}

/// Calls a subscriber or a finalizer.
pub fn notify<'py>(function: &Bound<'py, PyAny>, argument: &Bound<'py, PyAny>) -> PyResult<()> {
    call_checked(function, argument, "check_callback_result")
}

/// Calls the visitor of a broadcast.
pub fn visit<'py>(function: &Bound<'py, PyAny>, member: &Bound<'py, PyAny>) -> PyResult<()> {
    call_checked(function, member, "check_visit_result")
}

/// Checks what a factory or an update gave. The error points to `async_method` of `tool`.
#[inline]
pub fn check_value<'py>(
    tool: &Bound<'py, PyAny>,
    function: &Object,
    value: &Bound<'py, PyAny>,
    async_method: &str,
) -> PyResult<()> {
    if may_defer(value) {
        package::call(
            tool.py(),
            "check_value",
            (tool, function, value, async_method),
        )?;
    }
    Ok(())
}
