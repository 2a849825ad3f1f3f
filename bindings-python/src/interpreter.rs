//! What pyo3 has no safe interface for.

use pyo3::exceptions::{PyException, PyGeneratorExit};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What `threading.get_ident` gives, unless gevent or eventlet has patched it.
fn thread_ident() -> u64 {
    // SAFETY: it may be called at any time.
    unsafe { ffi::PyThread_get_thread_ident() as u64 }
}

static MAIN_THREAD: AtomicU64 = AtomicU64::new(0);

/// Whether this is the one thread that runs signal handlers.
pub fn is_main_thread() -> bool {
    MAIN_THREAD.load(Relaxed) == thread_ident()
}

pub fn watch_main_thread(module: &Bound<'_, PyModule>) -> PyResult<()> {
    #[pyfunction]
    fn become_main_thread() {
        MAIN_THREAD.store(thread_ident(), Relaxed);
    }
    extern "C" fn on_main_thread(_: *mut c_void) -> c_int {
        become_main_thread();
        0
    }
    let py = module.py();
    // A patched `threading` gives the id of a greenlet. The main thread corrects that by itself.
    let main = py.import("threading")?.call_method0("main_thread")?;
    MAIN_THREAD.store(main.getattr("ident")?.extract()?, Relaxed);
    // SAFETY: the function ignores its argument.
    unsafe { ffi::Py_AddPendingCall(Some(on_main_thread), std::ptr::null_mut()) };
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        let hook = wrap_pyfunction!(become_main_thread, module)?;
        register.call((), Some(&[("after_in_child", hook)].into_py_dict(py)?))?;
    }
    Ok(())
}

/// A function without arguments that a fast path calls. One written in C is called directly.
pub struct Getter {
    function: Py<PyAny>,
    native: Option<(ffi::PyCFunction, Py<PyAny>)>,
}

impl Getter {
    pub fn new(py: Python<'_>, function: Py<PyAny>) -> Self {
        let pointer = function.as_ptr();
        // SAFETY: the thread is attached, and the type is checked before the fields are read.
        let native = unsafe {
            let takes_nothing = ffi::PyCFunction_Check(pointer) != 0
                && ffi::PyCFunction_GetFlags(pointer) == ffi::METH_NOARGS;
            takes_nothing.then(|| {
                let receiver =
                    Bound::from_borrowed_ptr_or_opt(py, ffi::PyCFunction_GetSelf(pointer));
                ffi::PyCFunction_GetFunction(pointer).zip(receiver.map(Bound::unbind))
            })
        };
        Self {
            function,
            native: native.flatten(),
        }
    }

    #[inline]
    pub fn call<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let Some((native, receiver)) = &self.native else {
            return self.function.bind(py).call0();
        };
        // SAFETY: this is the calling convention of METH_NOARGS.
        unsafe { Bound::from_owned_ptr_or_err(py, native(receiver.as_ptr(), std::ptr::null_mut())) }
    }
}

/// Calls a function written in C without making a tuple, as pyo3 would under the stable ABI.
#[inline]
pub fn call_with<'py>(
    function: &Bound<'py, PyAny>,
    argument: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let end = std::ptr::null_mut::<ffi::PyObject>();
    // SAFETY: the thread is attached, and the list of arguments ends with null.
    unsafe {
        let result = ffi::PyObject_CallFunctionObjArgs(function.as_ptr(), argument.as_ptr(), end);
        Bound::from_owned_ptr_or_err(function.py(), result)
    }
}

/// Whether the interpreter is past its `atexit` functions, and is taking modules apart.
pub fn is_exiting() -> bool {
    // SAFETY: it may be called at any time.
    unsafe { ffi::Py_IsInitialized() == 0 }
}

/// Whether the caller is in an `except` or `finally` clause of a generator that is being closed.
pub fn is_handling_generator_exit(py: Python<'_>) -> bool {
    let mut parts = [std::ptr::null_mut(); 3];
    let [class, value, traceback] = &mut parts;
    // SAFETY: the thread is attached, and each part is null or a new reference.
    let [_, value, _] = unsafe {
        ffi::PyErr_GetExcInfo(class, value, traceback);
        parts.map(|part| Bound::from_owned_ptr_or_opt(py, part))
    };
    value.is_some_and(|it| it.is_instance_of::<PyGeneratorExit>())
}

/// Runs Python code from a destructor or a waker, and then restores any exception that was pending.
pub fn with_saved_exception<R>(run: impl FnOnce(Python<'_>) -> R) -> Option<R> {
    Python::try_attach(|py| {
        let pending = PyErr::take(py);
        let result = run(py);
        if let Some(pending) = pending {
            pending.restore(py);
        }
        result
    })
}

/// Calls `wake` until it succeeds, since a signal handler may raise in the middle of any one attempt.
/// Gives the errors, for [`report`].
pub fn retry_wake<T>(wake: impl Fn() -> PyResult<T>) -> Vec<PyErr> {
    const ATTEMPTS: usize = 3;
    (0..ATTEMPTS).map_while(|_| wake().err()).collect()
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
    if error.is_instance_of::<PyException>(py) || !is_main_thread() {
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
