//! The ways into a group or a key: `with`, `async with`, decorating, and detached permits.

use crate::Object;
use crate::args::{Timeout, shown_name};
use crate::blocking::block;
use crate::owner::{Caller, ExecutionId, FrameId, Owner, calling_statement, runtime};
use crate::package::{self, OrRaise, error};
use crate::permit::Permit;
use crate::reentry::Reentry;
use crate::request::Request;
use crate::scopes::{Scopes, Target};
use gate_core::ErrorKind;
use gate_core::host::Lockable;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::Arc;
use std::task::Waker;

/// What all the entries of one Gate or KeyedLock share.
#[derive(Default)]
pub struct Shared {
    pub scopes: Scopes,
    pub lock_name: Option<String>,
}

/// A way into a group, or into one key of a KeyedLock.
///
/// Use it in `with` or `async with`, or as a decorator. Such a scope belongs to its thread, task or
/// greenlet, which gets DeadlockError if it enters the same gate again. The `acquire` methods give a
/// Permit that belongs to nobody. Making an Entry takes nothing, and any number of callers may share
/// one.
#[pyclass(frozen, subclass, weakref, module = "libgate")]
pub struct Entry {
    lockable: Lockable,
    key_hash: u64,
    group_index: usize,
    timeout: Timeout,
    shared: Arc<Shared>,
}

impl Entry {
    pub fn new(lockable: Lockable, shared: &Arc<Shared>, timeout: Timeout) -> Self {
        Self {
            key_hash: lockable.key_hash(),
            group_index: lockable.group_index(),
            lockable,
            timeout,
            shared: shared.clone(),
        }
    }

    #[inline]
    fn target(&self) -> Target {
        Target {
            entry: std::ptr::from_ref(self).addr(),
            key_hash: self.key_hash,
            group: self.group_index,
        }
    }

    #[inline]
    fn reentry(&self, caller: &Caller<'_>) -> PyResult<Reentry> {
        if self.shared.scopes.is_empty() {
            return Ok(Reentry::default());
        }
        Reentry::find(caller, &self.shared.scopes, &self.lockable, self.target())
    }

    /// The fast path of a `with` statement: no block is open, so this cannot be a re-entry.
    #[inline]
    fn enter_first(&self, py: Python<'_>, frame_id: FrameId) -> PyResult<()> {
        let task = runtime::asyncio_task(py)?.map_or(0, |task| task.as_ptr().addr());
        let permit = match self.lockable.acquire_fast() {
            Some(permit) => permit,
            None => self.acquire_slow(py)?,
        };
        match self
            .shared
            .scopes
            .open_fast(self.target(), frame_id, task, permit)
        {
            None => Ok(()),
            Some(permit) => self.open_slow(py, frame_id, permit),
        }
    }

    #[inline(never)]
    fn acquire_slow(&self, py: Python<'_>) -> PyResult<gate_core::Permit> {
        block(py, self.timeout, |wait| self.lockable.acquire_with(wait))
    }

    #[cold]
    fn open_slow(
        &self,
        py: Python<'_>,
        frame_id: FrameId,
        permit: gate_core::Permit,
    ) -> PyResult<()> {
        let caller = Caller::new(py)?;
        let owner = Owner::new(&caller, caller.execution()?, Some(frame_id))?;
        self.shared.scopes.open(self.target(), owner, permit.into());
        Ok(())
    }

    #[inline(never)]
    fn enter_slow(&self, py: Python<'_>, statement: Option<FrameId>) -> PyResult<()> {
        let caller = Caller::new(py)?;
        let owner = Owner::new(&caller, caller.execution()?, statement)?;
        let seat = self
            .reentry(&caller)?
            .enter(py, &self.lockable, self.timeout)?;
        self.shared.scopes.open(self.target(), owner, seat);
        Ok(())
    }

    #[inline]
    fn leave(&self, py: Python<'_>, is_async: bool) -> PyResult<()> {
        match self.shared.scopes.close(py, self.target(), is_async)? {
            true => Ok(()),
            false => Err(self.not_inside(py)),
        }
    }

    #[cold]
    fn not_inside(&self, py: Python<'_>) -> PyErr {
        let subject = self.subject(py).unwrap_or_default();
        let message = format!("cannot leave {subject}: it was not entered this way; use `with`");
        error(ErrorKind::InvalidArgument, message)
    }

    /// The core's description, with the name of a KeyedLock quoted as Python quotes it.
    fn subject(&self, py: Python<'_>) -> PyResult<String> {
        let subject = self.lockable.to_string();
        let name = self.shared.lock_name.as_deref();
        match name.and_then(|name| subject.strip_suffix(&format!(" {name:?}"))) {
            Some(start) => Ok(format!("{start}{}", shown_name(py, name)?)),
            None => Ok(subject),
        }
    }
}

#[pymethods]
impl Entry {
    fn __enter__(&self, py: Python<'_>) -> PyResult<()> {
        match calling_statement(py)? {
            Some(frame_id) if self.shared.scopes.is_empty() => self.enter_first(py, frame_id),
            statement => self.enter_slow(py, statement),
        }
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _type: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        self.leave(py, false)
    }

    fn __aenter__(slf: &Bound<'_, Self>) -> PyResult<Object> {
        let (py, this) = (slf.py(), slf.get());
        let caller = Caller::new(py)?;
        let Some(task) = caller.task() else {
            return Err(PyRuntimeError::new_err(format!(
                "cannot enter {} with `async with`: no asyncio task or trio task is running; run \
                 the coroutine under asyncio, trio or anyio",
                this.subject(py)?
            )));
        };
        let owner = Owner::new(&caller, ExecutionId::of_task(task), calling_statement(py)?)?;
        let (target, reentry) = (this.target(), this.reentry(&caller)?);
        // Only an `async with` statement is sure to await the result, so others take nothing until
        // they do. Under trio, entering is also a point at which the task can be cancelled.
        let enters_now = owner.frame_id.is_some() && !caller.is_in_trio();
        if enters_now && let Some(seat) = reentry.try_fast(&this.lockable)? {
            this.shared.scopes.open(target, owner, seat);
            return Ok(package::done(py));
        }
        let shared = this.shared.clone();
        let request = Request::new(
            reentry.enter_async(this.lockable.clone()),
            move |py, seat| {
                shared.scopes.open(target, owner, seat);
                Ok(py.None())
            },
        );
        if enters_now && request.advance(Waker::noop())? {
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
        self.leave(py, true)?;
        Ok(package::done(py))
    }

    #[pyo3(signature = (function, /))]
    fn __call__(slf: &Bound<'_, Self>, function: Object) -> PyResult<Object> {
        package::call(slf.py(), "guard", (slf, function))
    }

    /// Return the same way in, giving up with GateTimeoutError after `timeout` seconds.
    #[pyo3(signature = (timeout=None))]
    fn enter(&self, timeout: Timeout) -> Self {
        Self::new(
            self.lockable.clone(),
            &self.shared,
            timeout.or(self.timeout),
        )
    }

    /// Wait for a seat, and return a Permit that any thread may release.
    #[pyo3(signature = (timeout=None))]
    fn acquire(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Permit> {
        let this = slf.get();
        let permit = block(slf.py(), timeout.or(this.timeout), |wait| {
            this.lockable.acquire_with(wait)
        })?;
        Ok(Permit::new(permit, slf.clone().into_any().unbind()))
    }

    /// Return a Permit if that takes no waiting, and otherwise None.
    fn try_acquire(slf: &Bound<'_, Self>) -> PyResult<Option<Permit>> {
        let permit = slf.get().lockable.try_acquire().or_raise()?;
        Ok(permit.map(|permit| Permit::new(permit, slf.clone().into_any().unbind())))
    }

    /// Like `acquire`, for a task. Cancelling it leaves no trace.
    #[pyo3(signature = (timeout=None))]
    fn acquire_async(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Object> {
        let (this, entry) = (slf.get(), slf.clone().into_any().unbind());
        let acquire = this.lockable.clone().acquire_async();
        let request = Request::new(async { acquire.await.or_raise() }, |py, permit| {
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
