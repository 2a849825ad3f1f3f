//! The running thread, greenlet and task.
//!
//! No runtime is imported from here. One that the program has not imported is not running, and
//! importing asyncio would load `ssl` before gevent could patch it.

use super::thread;
use crate::interpreter::{Getter, call_with};
use crate::{Object, package};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use std::sync::OnceLock;

/// Identifies one flow of control. Zero stands for no task, and for the greenlet that a thread starts in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExecutionId {
    pub thread: u64,
    pub greenlet: usize,
    pub task: usize,
}

impl ExecutionId {
    /// The id for an `async with`, which follows its task to any thread.
    #[inline]
    pub fn of_task(task: &Bound<'_, PyAny>) -> Self {
        Self {
            thread: 0,
            greenlet: 0,
            task: task.as_ptr().addr(),
        }
    }

    pub fn current(py: Python<'_>, task: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        Ok(Self {
            thread: thread::id(),
            greenlet: current_greenlet(py)?,
            task: task.map_or(0, |task| task.as_ptr().addr()),
        })
    }

    #[inline]
    pub fn is_async(self) -> bool {
        self.thread == 0
    }
}

#[inline]
fn imported<'py>(name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    let py = name.py();
    let module = names(py).modules.bind(py).get_item(name).ok()??;
    (!module.is_none()).then_some(module)
}

pub(super) fn prepare(py: Python<'_>) {
    names(py);
}

struct Names {
    modules: Py<PyDict>,
    asyncio: Py<PyString>,
    greenlet: Py<PyString>,
    parent: Py<PyString>,
    trio: Py<PyString>,
}

#[inline]
fn names(py: Python<'_>) -> &'static Names {
    static NAMES: OnceLock<Names> = OnceLock::new();
    NAMES.get_or_init(|| Names {
        // SAFETY: the thread is attached, and this is the dictionary `sys.modules`.
        modules: unsafe {
            Bound::from_borrowed_ptr(py, ffi::PyImport_GetModuleDict()).cast_into_unchecked()
        }
        .unbind(),
        asyncio: PyString::intern(py, "asyncio").unbind(),
        greenlet: PyString::intern(py, "greenlet").unbind(),
        parent: PyString::intern(py, "parent").unbind(),
        trio: PyString::intern(py, "trio").unbind(),
    })
}

struct Asyncio {
    running_loop: Getter,
    current_task: Object,
    /// The task of every loop that is in one, on the versions that tell.
    running_tasks: Option<Py<PyDict>>,
}

static ASYNCIO: OnceLock<Asyncio> = OnceLock::new();

#[inline(never)]
fn find_asyncio(py: Python<'_>) -> PyResult<Option<&'static Asyncio>> {
    let Some(module) = imported(names(py).asyncio.bind(py)) else {
        return Ok(None);
    };
    let lookups: Option<_> = package::call(py, "asyncio_lookups", (module,))?.extract(py)?;
    Ok(lookups.map(|(running_loop, current_task, running_tasks)| {
        ASYNCIO.get_or_init(|| Asyncio {
            running_loop: Getter::new(py, running_loop),
            current_task,
            running_tasks,
        })
    }))
}

#[inline]
pub fn asyncio_task(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    let Some(asyncio) = (ASYNCIO.get()).map_or_else(|| find_asyncio(py), |it| Ok(Some(it)))? else {
        return Ok(None);
    };
    if (asyncio.running_tasks.as_ref()).is_some_and(|tasks| tasks.bind(py).is_empty()) {
        return Ok(None);
    }
    let running = asyncio.running_loop.call(py)?;
    if running.is_none() {
        return Ok(None);
    }
    let task = call_with(asyncio.current_task.bind(py), &running)?;
    Ok(Some(task).filter(|task| !task.is_none()))
}

/// Whether an asyncio loop is running on this thread. Call it after [`asyncio_task`], which finds asyncio.
pub fn has_running_loop(py: Python<'_>) -> PyResult<bool> {
    (ASYNCIO.get()).map_or(Ok(false), |it| Ok(!it.running_loop.call(py)?.is_none()))
}

pub fn trio_task(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    if imported(names(py).trio.bind(py)).is_none() {
        return Ok(None);
    }
    let task = package::call(py, "trio_task", ())?.into_bound(py);
    Ok(Some(task).filter(|task| !task.is_none()))
}

pub fn may_have_greenlets(py: Python<'_>) -> bool {
    imported(names(py).greenlet.bind(py)).is_some()
}

pub fn current_greenlet(py: Python<'_>) -> PyResult<usize> {
    static GET_CURRENT: OnceLock<Object> = OnceLock::new();
    if GET_CURRENT.get().is_none()
        && let Some(module) = imported(names(py).greenlet.bind(py))
        && let Some(function) = module.getattr_opt("getcurrent")?
    {
        let _ = GET_CURRENT.set(function.unbind());
    }
    let Some(get_current) = GET_CURRENT.get() else {
        return Ok(0);
    };
    // It fails once the interpreter is exiting, when no greenlet is switched to any more.
    let Ok(greenlet) = get_current.bind(py).call0() else {
        return Ok(0);
    };
    let is_first = greenlet.getattr(&names(py).parent)?.is_none();
    Ok(if is_first {
        0
    } else {
        greenlet.as_ptr().addr()
    })
}
