//! Python's frames.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Identifies one call of a function. A `with` block begins and ends in the same one, on any thread.
///
/// It has the code as well as the frame, because a wrapper's `__exit__` often runs in a frame at
/// the address that some `__enter__` had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameId {
    pub frame: usize,
    pub code: usize,
}

impl FrameId {
    /// The Python function that called us.
    #[inline]
    pub fn here(py: Python<'_>) -> Self {
        Frame::current(py).map_or_else(Self::default, |frame| frame.frame_id())
    }
}

type GetOffset = unsafe extern "C" fn(*mut ffi::PyObject) -> c_int;
type GetGenerator = unsafe extern "C" fn(*mut ffi::PyObject) -> *mut ffi::PyObject;

/// How to read a frame. The stable ABI lacks these two functions, so they are looked up by name.
struct Access {
    offset: Option<GetOffset>,
    generator: Option<GetGenerator>,
    f_back: Py<PyString>,
    f_lasti: Py<PyString>,
    f_trace: Py<PyString>,
}

/// The start of a frame in CPython 3.10, which has neither function and will not change again.
#[repr(C)]
struct Frame310 {
    header: ffi::PyVarObject,
    pointers: [*mut c_void; 7],
    stack_depth: c_int,
    trace_flags: [c_char; 2],
    generator: *mut ffi::PyObject,
    instruction: c_int,
}

unsafe extern "C" fn offset_310(frame: *mut ffi::PyObject) -> c_int {
    // SAFETY: it is used only on 3.10, and is given a frame.
    unsafe { (*frame.cast::<Frame310>()).instruction * 2 }
}

unsafe extern "C" fn generator_310(frame: *mut ffi::PyObject) -> *mut ffi::PyObject {
    // SAFETY: as above. The field is null, or the generator that owns the frame.
    unsafe { ffi::Py_XNewRef((*frame.cast::<Frame310>()).generator) }
}

#[cfg(unix)]
fn exported(name: &CStr) -> *mut c_void {
    // SAFETY: the name is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

#[cfg(not(unix))]
fn exported(_name: &CStr) -> *mut c_void {
    std::ptr::null_mut()
}

#[inline]
fn access(py: Python<'_>) -> &'static Access {
    use std::mem::transmute;
    static ACCESS: OnceLock<Access> = OnceLock::new();
    ACCESS.get_or_init(|| {
        let (offset, generator) = if py.version_info() < (3, 11) {
            (Some(offset_310 as _), Some(generator_310 as _))
        } else {
            // SAFETY: these are their documented signatures, and null becomes `None`.
            unsafe {
                (
                    transmute::<*mut c_void, Option<GetOffset>>(exported(c"PyFrame_GetLasti")),
                    transmute::<*mut c_void, Option<GetGenerator>>(exported(
                        c"PyFrame_GetGenerator",
                    )),
                )
            }
        };
        Access {
            offset,
            generator,
            f_back: PyString::intern(py, "f_back").unbind(),
            f_lasti: PyString::intern(py, "f_lasti").unbind(),
            f_trace: PyString::intern(py, "f_trace").unbind(),
        }
    })
}

pub fn prepare(py: Python<'_>) {
    access(py);
    py.get_type::<Tag>();
}

/// A frame on the caller's stack, which stays alive until our native call returns.
#[derive(Clone, Copy)]
pub struct Frame<'py>(Borrowed<'py, 'py, PyAny>);

impl<'py> Frame<'py> {
    #[inline]
    pub fn current(py: Python<'py>) -> Option<Self> {
        // SAFETY: the thread is attached, and the frame is running.
        unsafe { Borrowed::from_ptr_or_opt(py, ffi::PyEval_GetFrame().cast()).map(Self) }
    }

    /// The frame that called or resumed this one. A greenlet's first frame has none.
    pub fn back(self) -> PyResult<Option<Self>> {
        let py = self.0.py();
        let back = self.0.getattr(&access(py).f_back)?;
        // SAFETY: it is running too, so the interpreter keeps it alive.
        Ok((!back.is_none()).then(|| Self(unsafe { Borrowed::from_ptr(py, back.as_ptr()) })))
    }

    pub fn object(self) -> Borrowed<'py, 'py, PyAny> {
        self.0
    }

    #[inline]
    pub fn code(self) -> Borrowed<'py, 'py, PyAny> {
        // SAFETY: it is a frame, and keeps its code alive once our own reference is given back.
        unsafe {
            let code = ffi::PyFrame_GetCode(self.0.as_ptr().cast()).cast();
            ffi::Py_DECREF(code);
            Borrowed::from_ptr(self.0.py(), code)
        }
    }

    #[inline]
    pub fn frame_id(self) -> FrameId {
        FrameId {
            frame: self.0.as_ptr().addr(),
            code: self.code().as_ptr().addr(),
        }
    }

    /// Where in its bytecode it is, in bytes.
    #[inline(always)]
    pub fn offset(self) -> PyResult<usize> {
        let offset = match access(self.0.py()).offset {
            // SAFETY: it is a frame.
            Some(offset) => unsafe { offset(self.0.as_ptr()) },
            None => self.offset_from_attribute()?,
        };
        Ok(offset.max(0) as usize)
    }

    #[cold]
    fn offset_from_attribute(self) -> PyResult<c_int> {
        self.0.getattr(&access(self.0.py()).f_lasti)?.extract()
    }

    /// The generator that it belongs to, if the interpreter tells.
    pub fn generator(self) -> Option<Bound<'py, PyAny>> {
        let generator = access(self.0.py()).generator?;
        // SAFETY: it is a frame, and the result is null or a new reference.
        unsafe { Bound::from_owned_ptr_or_opt(self.0.py(), generator(self.0.as_ptr())) }
    }

    /// Gives the number by which [`tracer`](Self::tracer) refers_to this frame again, or `None` if a
    /// debugger or a coverage tool is tracing it.
    pub fn tag(self) -> PyResult<Option<u64>> {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Ok(match self.tracer()? {
            Tracer::Tag(number) => Some(number),
            Tracer::Other => None,
            Tracer::None => {
                let number = LAST.fetch_add(1, Relaxed);
                self.0.setattr(&access(self.0.py()).f_trace, Tag(number))?;
                Some(number)
            }
        })
    }

    pub fn tracer(self) -> PyResult<Tracer> {
        let tracer = self.0.getattr(&access(self.0.py()).f_trace)?;
        if tracer.is_none() {
            return Ok(Tracer::None);
        }
        Ok((tracer.cast_exact::<Tag>()).map_or(Tracer::Other, |tag| Tracer::Tag(tag.get().0)))
    }
}

/// What is in a frame's `f_trace`.
#[derive(PartialEq, Eq)]
pub enum Tracer {
    None,
    Tag(u64),
    Other,
}

/// Tells a frame from a later one at its address.
///
/// Frames cannot be weakly referenced, and a strong reference would keep their variables alive, among
/// them the generator whose collection is to free a seat. So this goes in `f_trace`, the one attribute
/// of a frame that takes an object, as a trace function that does nothing.
#[pyclass(frozen, name = "FrameTag", module = "libgate._native")]
struct Tag(u64);

#[pymethods]
impl Tag {
    #[pyo3(signature = (*_event))]
    fn __call__(slf: Py<Self>, _event: &Bound<'_, PyTuple>) -> Py<Self> {
        slf
    }

    /// A debugger steps out into a frame only if that seems to have no tracer yet.
    fn __bool__(&self) -> bool {
        false
    }
}
