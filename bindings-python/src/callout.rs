//! Running Python code from Rust frames, on a thread that may be a daemon.
//!
//! Before 3.14, Python ends a daemon thread that wants the GIL during exit by `pthread_exit`, which
//! aborts the process if it unwinds into Rust. So these calls stop the unwinding, and leave the
//! thread asleep until the process ends, as later versions do.

use crate::Object;
use crate::once::Once;
use crate::once_map::OnceMap;
use crate::property::Property;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{BoundObject, IntoPyObject};
use std::hint::black_box;
use std::mem::{self, ManuallyDrop};

struct SleepIfUnwound;

impl Drop for SleepIfUnwound {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

/// Calls a function of the C API as one that may unwind, which `black_box` keeps the optimizer from
/// knowing better.
macro_rules! call_out {
    ($function:ident($($argument:expr => $type:ty),+) -> $result:ty) => {{
        let function = black_box(mem::transmute::<
            unsafe extern "C" fn($($type),+) -> $result,
            unsafe extern "C-unwind" fn($($type),+) -> $result,
        >(ffi::$function));
        let guard = SleepIfUnwound;
        let result = function($($argument),+);
        mem::forget(guard);
        result
    }};
}

/// The arguments of a call.
pub trait Arguments<'py>: IntoPyObject<'py, Target = PyTuple> {}

impl<'py, T: IntoPyObject<'py, Target = PyTuple>> Arguments<'py> for T {}

pub fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl Arguments<'py>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = function.py();
    let arguments = arguments.into_pyobject(py).map_err(Into::into)?;
    let (function, tuple) = (function.as_ptr(), arguments.as_borrowed().as_ptr());
    // SAFETY: the thread is attached and both objects are alive. It gives a new reference or null.
    unsafe {
        let result = call_out!(PyObject_CallObject(function => *mut PyObject, tuple => *mut PyObject) -> *mut PyObject);
        Bound::from_owned_ptr_or_err(py, result)
    }
}

pub fn hash(key: &Bound<'_, PyAny>) -> PyResult<u64> {
    // SAFETY: the thread is attached and the object is alive.
    match unsafe { call_out!(PyObject_Hash(key.as_ptr() => *mut PyObject) -> ffi::Py_hash_t) } {
        -1 => Err(PyErr::fetch(key.py())),
        hash => Ok(hash as u64),
    }
}

/// Whether a dict would take them for the same key.
pub fn is_same_key(key: &Bound<'_, PyAny>, other: &Object) -> PyResult<bool> {
    let (one, other) = (key.as_ptr(), other.as_ptr());
    // SAFETY: the thread is attached and both objects are alive.
    match unsafe {
        call_out!(PyObject_RichCompareBool(one => *mut PyObject, other => *mut PyObject, ffi::Py_EQ => i32) -> i32)
    } {
        -1 => Err(PyErr::fetch(key.py())),
        answer => Ok(answer != 0),
    }
}

/// A value or key that a tool holds. Dropping it may run its `__del__`.
pub struct Held(ManuallyDrop<Object>);

impl From<Object> for Held {
    fn from(object: Object) -> Self {
        Self(ManuallyDrop::new(object))
    }
}

impl std::ops::Deref for Held {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let object = unsafe { ManuallyDrop::take(&mut self.0) };
        Python::try_attach(|py| {
            let mut object = object.into_bound(py);
            // A long chain of tools would overflow the stack, but Python bounds that of tuples.
            if (object.is_exact_instance_of::<Once>()
                || object.is_exact_instance_of::<OnceMap>()
                || object.is_exact_instance_of::<Property>())
                && let Ok(tuple) = PyTuple::new(py, [&object])
            {
                object = tuple.into_any();
            }
            let object = object.into_ptr();
            // SAFETY: the thread is attached, and this reference is ours to give up.
            unsafe { call_out!(Py_DecRef(object => *mut PyObject) -> ()) };
        });
    }
}
