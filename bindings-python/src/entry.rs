//! The ways into a group or a key: `with`, `async with`, decorating, and detached permits.

use crate::Object;
use crate::args::Timeout;
use crate::blocking::block;
use crate::lockable::Lockable;
use crate::owner::{Caller, Flow, Owner, Site, calling_statement, flow};
use crate::package::{self, OrRaise, error};
use crate::permit::Permit;
use crate::reentry::Reentry;
use crate::request::Request;
use crate::scopes::{Scopes, Target};
use gate_core::{Access, ErrorKind};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::Arc;
use std::task::Waker;

/// A way into a group, or into one key of a KeyedLock.
///
/// Use it in `with` or `async with`, or as a decorator. Such a scope belongs to its thread, task or
/// greenlet, which gets DeadlockError if it enters the same gate again. The `acquire` methods give a
/// Permit that belongs to nobody. Making an Entry takes nothing, and any number of callers may share
/// one.
#[pyclass(frozen, subclass, weakref, module = "libgate")]
pub struct Entry {
    pub lockable: Lockable,
    key_hash: u64,
    group_id: usize,
    timeout: Timeout,
    scopes: Arc<Scopes>,
}

impl Entry {
    pub fn new(lockable: Lockable, scopes: &Arc<Scopes>, timeout: Timeout) -> Self {
        Self {
            key_hash: lockable.key_hash(),
            group_id: lockable.group_id(),
            lockable,
            timeout,
            scopes: scopes.clone(),
        }
    }

    #[inline]
    fn target(&self) -> Target {
        Target {
            entry: std::ptr::from_ref(self).addr(),
            key_hash: self.key_hash,
            group: self.group_id,
        }
    }

    #[inline]
    fn reentry(&self, caller: &Caller<'_>) -> PyResult<Reentry> {
        if self.scopes.is_empty() {
            return Ok(Reentry::default());
        }
        Reentry::find(caller, &self.scopes, &self.lockable, self.target())
    }

    /// A `with` statement while no block is open, so that the caller cannot be inside.
    #[inline]
    fn enter_first(&self, py: Python<'_>, site: Site) -> PyResult<()> {
        let task = flow::asyncio_task(py)?.map_or(0, |task| task.as_ptr().addr());
        let permit = match self.lockable.acquire_fast() {
            Some(permit) => permit,
            None => self.acquire_slow(py)?,
        };
        match self.scopes.open_fast(self.target(), site, task, permit) {
            None => Ok(()),
            Some(permit) => self.open_slow(py, site, permit),
        }
    }

    #[inline(never)]
    fn acquire_slow(&self, py: Python<'_>) -> PyResult<gate_core::Permit> {
        block(py, self.timeout, |wait| self.lockable.acquire(wait))
    }

    #[cold]
    fn open_slow(&self, py: Python<'_>, site: Site, permit: gate_core::Permit) -> PyResult<()> {
        let caller = Caller::new(py)?;
        let owner = Owner::new(&caller, caller.flow()?, Some(site))?;
        self.scopes.open(self.target(), owner, permit.into());
        Ok(())
    }

    #[inline(never)]
    fn enter_slow(&self, py: Python<'_>, statement: Option<Site>) -> PyResult<()> {
        let caller = Caller::new(py)?;
        let owner = Owner::new(&caller, caller.flow()?, statement)?;
        let seat = self
            .reentry(&caller)?
            .enter(py, &self.lockable, self.timeout)?;
        self.scopes.open(self.target(), owner, seat);
        Ok(())
    }

    #[inline]
    fn leave(&self, py: Python<'_>, is_async: bool) -> PyResult<()> {
        match self.scopes.close(py, self.target(), is_async)? {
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

    pub fn subject(&self, py: Python<'_>) -> PyResult<String> {
        Ok(match &self.lockable {
            Lockable::Group(group) => group.to_string(),
            Lockable::Key(locks, key, access) => format!(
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
        match calling_statement(py)? {
            Some(site) if self.scopes.is_empty() => self.enter_first(py, site),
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
        let owner = Owner::new(&caller, Flow::of_task(task), calling_statement(py)?)?;
        let (target, reentry) = (this.target(), this.reentry(&caller)?);
        // Only an `async with` statement is sure to await the result, so others take nothing until
        // they do. Under trio, entering is also a point at which the task can be cancelled.
        let enters_now = owner.site.is_some() && !caller.is_in_trio();
        if enters_now && let Some(seat) = reentry.try_fast(&this.lockable)? {
            this.scopes.open(target, owner, seat);
            return Ok(package::done(py));
        }
        let scopes = this.scopes.clone();
        let request = Request::new(
            reentry.enter_async(this.lockable.clone()),
            move |py, seat| {
                scopes.open(target, owner, seat);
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
            &self.scopes,
            timeout.or(self.timeout),
        )
    }

    /// Wait for a seat, and return a Permit that any thread may release.
    #[pyo3(signature = (timeout=None))]
    fn acquire(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Permit> {
        let this = slf.get();
        let permit = block(slf.py(), timeout.or(this.timeout), |wait| {
            this.lockable.acquire(wait)
        })?;
        Ok(Permit::new(permit, slf.clone().unbind()))
    }

    /// Return a Permit if that takes no waiting, and otherwise None.
    fn try_acquire(slf: &Bound<'_, Self>) -> PyResult<Option<Permit>> {
        let permit = slf.get().lockable.try_acquire().or_raise()?;
        Ok(permit.map(|permit| Permit::new(permit, slf.clone().unbind())))
    }

    /// Like `acquire`, for a task. Cancelling it leaves no trace.
    #[pyo3(signature = (timeout=None))]
    fn acquire_async(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Object> {
        let (this, entry) = (slf.get(), slf.clone().unbind());
        let request = Request::new(this.lockable.clone().acquire_async(), |py, permit| {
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
