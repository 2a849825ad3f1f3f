//! The ways into a group or a key: `with`, `async with`, decorating, and detached permits.

use crate::Object;
use crate::args::Timeout;
use crate::blocking::block;
use crate::door::Door;
use crate::interpreter::Site;
use crate::package::{self, OrRaise, error};
use crate::permit::Permit;
use crate::request::Request;
use crate::scopes::{Block, Scopes};
use crate::task_scopes::{Holder, TaskScope};
use gate_core::{Access, ErrorKind};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
use std::sync::Arc;
use std::task::Waker;

/// A way into a group, or into one key of a KeyedLock.
///
/// Use it in `with` or `async with`, or as a decorator. Such a scope belongs to its thread or task,
/// which gets DeadlockError if it enters the same gate again. The `acquire` methods give a Permit
/// that belongs to nobody. Making an Entry takes nothing, and any number of callers may share one.
#[pyclass(frozen, subclass, weakref, module = "libgate")]
pub struct Entry {
    pub door: Door,
    key_hash: u64,
    timeout: Timeout,
    scopes: Arc<Scopes>,
}

impl Entry {
    pub fn new(door: Door, scopes: &Arc<Scopes>, timeout: Timeout) -> Self {
        Self {
            key_hash: door.key_hash(),
            door,
            timeout,
            scopes: scopes.clone(),
        }
    }

    #[inline]
    fn block(&self, py: Python<'_>) -> Block {
        Block {
            entry: std::ptr::from_ref(self).addr(),
            site: Site::here(py),
        }
    }

    fn holder(&self, task: Option<&Bound<'_, PyAny>>) -> Holder {
        Holder {
            task_address: task.map_or(0, |task| task.as_ptr().addr()),
            key_hash: self.key_hash,
        }
    }

    /// If `holder` is inside already, gives a permit on the same seat or fails with `Deadlock`.
    fn reenter(&self, py: Python<'_>, holder: Holder) -> PyResult<Option<gate_core::Permit>> {
        for (outer, task) in self.scopes.outers(py, holder) {
            if task.is_none_or(|task| task.bind(py).upgrade().is_some())
                && let Some(nested) = self.door.reenter(outer).or_raise()?
            {
                return Ok(Some(nested));
            }
        }
        Ok(None)
    }

    #[inline(never)]
    fn enter_slowly(&self, py: Python<'_>, holder: Holder) -> PyResult<gate_core::Permit> {
        if holder.task_address != 0
            && self.scopes.has_tasks()
            && let Some(nested) = self.reenter(py, holder)?
        {
            return Ok(nested);
        }
        block(py, self.timeout, |wait| self.door.enter(wait))
    }

    #[cold]
    fn not_inside(&self, py: Python<'_>) -> PyErr {
        let subject = self.subject(py).unwrap_or_default();
        let message = format!("cannot leave {subject}: it was not entered this way; use `with`");
        error(ErrorKind::InvalidArgument, message)
    }

    pub fn subject(&self, py: Python<'_>) -> PyResult<String> {
        Ok(match &self.door {
            Door::Group(group) => group.to_string(),
            Door::Key(locks, key, access) => format!(
                "the {} lock on key {key} of KeyedLock{}",
                if *access == Access::Read {
                    "read"
                } else {
                    "write"
                },
                crate::args::shown_name(py, locks.name())?
            ),
        })
    }
}

#[pymethods]
impl Entry {
    fn __enter__(&self, py: Python<'_>) -> PyResult<()> {
        let (block, holder) = (
            self.block(py),
            self.holder(package::current_task(py)?.as_ref()),
        );
        let quick = (!self.scopes.has_tasks()).then(|| self.door.enter_quickly());
        let permit = quick
            .flatten()
            .map_or_else(|| self.enter_slowly(py, holder), Ok)?;
        self.scopes.open_for_thread(block, holder, permit);
        Ok(())
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _type: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let permit = self.scopes.close_for_thread(self.block(py));
        permit
            .ok_or_else(|| self.not_inside(py))?
            .release()
            .or_raise()
    }

    fn __aenter__(slf: &Bound<'_, Self>) -> PyResult<Object> {
        let (py, this) = (slf.py(), slf.get());
        let Some(task) = package::current_task(py)? else {
            return Err(PyRuntimeError::new_err(format!(
                "cannot enter {} with `async with`: no asyncio task is running; use `with`",
                this.subject(py)?
            )));
        };
        let (block, holder) = (this.block(py), this.holder(Some(&task)));
        let weak_task = PyWeakrefReference::new(&task)?.unbind();
        let scope = move |permit| TaskScope {
            block,
            holder,
            permit,
            task: weak_task,
        };
        let nested = this.reenter(py, holder)?;
        if let Some(permit) = nested.or_else(|| this.door.acquire_quickly()) {
            this.scopes.open_for_task(scope(permit));
            return Ok(package::done(py));
        }
        let scopes = this.scopes.clone();
        let request = Request::new(this.door.clone().acquire_async(), move |py, permit| {
            scopes.open_for_task(scope(permit));
            Ok(py.None())
        });
        if request.advance(Waker::noop())? {
            request.collected(py)?;
            return Ok(package::done(py));
        }
        request.wait(slf, this.timeout)
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __aexit__(
        &self,
        py: Python<'_>,
        _type: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<Object> {
        let block = self.block(py);
        let scopes = &self.scopes;
        if scopes.close_for_task(|it| it.take_block(block)).is_none() {
            let holder = self.holder(package::current_task(py)?.as_ref());
            let scope = scopes.close_for_task(|it| it.take_any(block.entry, holder));
            scope.ok_or_else(|| self.not_inside(py))?;
        }
        Ok(package::done(py))
    }

    #[pyo3(signature = (function, /))]
    fn __call__(slf: &Bound<'_, Self>, function: Object) -> PyResult<Object> {
        package::call(slf.py(), "guard", (slf, function))
    }

    /// Return the same way in, giving up with GateTimeoutError after `timeout` seconds.
    #[pyo3(signature = (timeout=None))]
    fn enter(&self, timeout: Timeout) -> Self {
        Self::new(self.door.clone(), &self.scopes, timeout.or(self.timeout))
    }

    /// Wait for a seat, and return a Permit that any thread may release.
    #[pyo3(signature = (timeout=None))]
    fn acquire(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Permit> {
        let this = slf.get();
        let permit = block(slf.py(), timeout.or(this.timeout), |wait| {
            this.door.acquire(wait)
        })?;
        Ok(Permit::new(permit, slf.clone().unbind()))
    }

    /// Return a Permit if that takes no waiting, and otherwise None.
    fn try_acquire(slf: &Bound<'_, Self>) -> PyResult<Option<Permit>> {
        let permit = slf.get().door.try_acquire().or_raise()?;
        Ok(permit.map(|permit| Permit::new(permit, slf.clone().unbind())))
    }

    /// Like `acquire`, for a task. Cancelling it leaves no trace.
    #[pyo3(signature = (timeout=None))]
    fn acquire_async(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Object> {
        let (this, entry) = (slf.get(), slf.clone().unbind());
        let request = Request::new(this.door.clone().acquire_async(), |py, permit| {
            Ok(Py::new(py, Permit::new(permit, entry))?.into_any())
        });
        request.wait(slf, timeout.or(this.timeout))
    }

    fn __str__(&self, py: Python<'_>) -> PyResult<String> {
        self.subject(py)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let timeout = (self.timeout).map(|timeout| format!(" timeout={}", timeout.as_float()));
        let (subject, timeout) = (self.subject(py)?, timeout.unwrap_or_default());
        Ok(format!("<libgate.Entry to {subject}{timeout}>"))
    }
}
