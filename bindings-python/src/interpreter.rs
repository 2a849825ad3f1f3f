//! What pyo3 has no safe interface for.

use pyo3::exceptions::PyException;
use pyo3::ffi;
use pyo3::prelude::*;
use std::ffi::{c_int, c_void};

/// One run of one function. A `with` block begins and ends at the same site, on whatever thread.
///
/// It has the code as well as the frame, because a wrapper's `__exit__` often runs in a frame at
/// the address that some `__enter__` had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    pub frame: usize,
    pub code: usize,
}

impl Site {
    /// The Python function that called us.
    #[inline]
    pub fn here(_attached: Python<'_>) -> Self {
        // SAFETY: the thread is attached. The frame is borrowed and running, so it is alive, and it
        // keeps its code alive once our own reference to that is given back.
        unsafe {
            let frame = ffi::PyEval_GetFrame();
            if frame.is_null() {
                return Self::default();
            }
            let code = ffi::PyFrame_GetCode(frame);
            ffi::Py_DECREF(code.cast());
            Self {
                frame: frame.addr(),
                code: code.addr(),
            }
        }
    }
}

/// What `threading.get_ident` gives.
pub fn thread_ident() -> u64 {
    // SAFETY: it may be called at any time.
    unsafe { ffi::PyThread_get_thread_ident() as u64 }
}

/// Whether the interpreter is past its `atexit` functions, and is taking modules apart.
pub fn is_exiting() -> bool {
    // SAFETY: it may be called at any time.
    unsafe { ffi::Py_IsInitialized() == 0 }
}

/// Runs Python code from a destructor or a waker, where an exception may be on its way up.
pub fn aside<R>(run: impl FnOnce(Python<'_>) -> R) -> Option<R> {
    Python::try_attach(|py| {
        let pending = PyErr::take(py);
        let result = run(py);
        if let Some(pending) = pending {
            pending.restore(py);
        }
        result
    })
}

/// Deals with an error that has no caller to go to.
///
/// `KeyboardInterrupt` and its like are raised again in the main thread, as soon as it is back in
/// Python code. The rest go to `sys.unraisablehook`.
pub fn report(py: Python<'_>, error: PyErr, origin: Option<&Bound<'_, PyAny>>) {
    extern "C" fn raise(error: *mut c_void) -> c_int {
        // SAFETY: a pending call runs once, attached, and this one was given a boxed `PyErr`.
        unsafe { Box::from_raw(error.cast::<PyErr>()).restore(Python::assume_attached()) };
        -1
    }
    if error.is_instance_of::<PyException>(py) || !crate::blocking::is_main_thread() {
        return error.write_unraisable(py, origin);
    }
    let error = Box::into_raw(Box::new(error));
    // SAFETY: `raise` takes the box back, unless the call was refused and it is still ours.
    unsafe {
        if ffi::Py_AddPendingCall(Some(raise), error.cast()) != 0 {
            Box::from_raw(error).write_unraisable(py, origin);
        }
    }
}
