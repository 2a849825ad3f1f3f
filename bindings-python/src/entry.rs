//! The ways into a group or a key: `with`, `async with`, decorating, and detached permits.

use crate::args::{Timeout, shown_name};
use crate::blocking::block;
use crate::options::{self, Argument};
use crate::owner::{Caller, ExecutionId, FrameId, Owner, calling_statement, runtime};
use crate::package::{self, OrRaise, error};
use crate::permit::Permit;
use crate::reentry::Reentry;
use crate::request::Request;
use crate::scopes::{SEVERAL_KEYS, Scopes, Seat, Target};
use crate::switch::Hook;
use crate::{Object, Traversal};
use gate_core::ErrorKind;
use gate_core::host::Lockable;
use pyo3::PyVisit;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyString;
use std::borrow::Cow;
use std::sync::Arc;
use std::task::Waker;

/// What all the entries of one Gate or KeyedLock share.
#[derive(Default)]
pub struct Shared {
    pub scopes: Scopes,
    pub lock_name: Option<String>,
}

/// A way into a group, or into one or more keys of a KeyedLock.
///
/// Use it in `with` or `async with`, or as a decorator. Such a scope belongs to its thread, task or
/// greenlet, which gets DeadlockError if it enters the same gate again. The `acquire` methods give a
/// Permit that belongs to nobody. Making an Entry takes nothing, and any number of callers may share
/// one.
///
/// A wait can end with GateTimeoutError, ClosedError, GateFullError, GateCancelledError,
/// DeadlockError or the error of the gate's switch hook. It has then taken nothing.
#[pyclass(frozen, subclass, weakref, module = "libgate")]
pub struct Entry {
    lockable: Lockable,
    key_hash: u64,
    group_index: usize,
    weight: usize,
    timeout: Timeout,
    shared: Arc<Shared>,
    /// The gate's switch hook. The subclass that shares the `Arc` shows it to the collector, so that a
    /// plain Entry does not pay for being tracked.
    hook: Option<Arc<Object>>,
    /// See [`Reentry::find`].
    single_keys: Option<Arc<[Lockable]>>,
}

/// An Entry to a gate that has a switch hook.
#[pyclass(frozen, extends = Entry, module = "libgate._native")]
pub struct HookedEntry(Arc<Object>);

#[pymethods]
impl HookedEntry {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&*self.0)
    }
}

impl Entry {
    #[inline]
    pub fn new(lockable: Lockable, shared: &Arc<Shared>, timeout: Timeout) -> Self {
        Self {
            key_hash: if lockable.spans_keys() {
                SEVERAL_KEYS
            } else {
                lockable.key_hash()
            },
            group_index: lockable.group_index(),
            weight: lockable.as_group().map_or(1, |group| group.weight()),
            lockable,
            timeout,
            shared: shared.clone(),
            hook: None,
            single_keys: None,
        }
    }

    pub fn with_hook(self, hook: Option<Arc<Object>>) -> Self {
        Self { hook, ..self }
    }

    pub fn with_single_keys(self, single_keys: Option<Arc<[Lockable]>>) -> Self {
        Self {
            single_keys,
            ..self
        }
    }

    #[inline]
    fn hook(&self) -> Option<Hook<'_>> {
        let (function, lockable) = (self.hook.as_deref()?, &self.lockable);
        Some(Hook { function, lockable })
    }

    /// What to acquire for a call that may have given a weight of its own.
    #[inline]
    fn weighted(&self, weight: Argument<'_>) -> PyResult<Cow<'_, Lockable>> {
        match weight {
            None => Ok(Cow::Borrowed(&self.lockable)),
            Some(weight) => self.with_weight(&weight).map(Cow::Owned),
        }
    }

    fn with_weight(&self, weight: &Bound<'_, PyAny>) -> PyResult<Lockable> {
        match (
            self.lockable.as_group(),
            options::weight(&self.lockable, weight)?,
        ) {
            (Some(group), weight) => Ok(group.weighted(weight).or_raise()?.into()),
            (None, 1) => Ok(self.lockable.clone()),
            (None, _) => {
                let message = format!("{} has no weight; leave it out", self.subject(weight.py())?);
                Err(error(ErrorKind::InvalidArgument, message))
            }
        }
    }

    /// Wraps a detached permit, after running the hook if that is due.
    #[inline]
    fn detach(slf: &Bound<'_, Self>, permit: gate_core::Permit) -> PyResult<Permit> {
        if let Some(hook) = slf.get().hook() {
            hook.run(slf.py(), permit.id())?;
        }
        Ok(Permit::new(permit, Self::label(slf)))
    }

    /// What a Permit shows in messages. The collector does not look into one, so it must not lead to
    /// the hook.
    #[inline]
    fn label(slf: &Bound<'_, Self>) -> Object {
        match slf.get().hook {
            None => slf.clone().into_any().unbind(),
            Some(_) => PyString::new(slf.py(), &slf.get().lockable.to_string()).into(),
        }
    }

    #[inline]
    fn target(&self) -> Target {
        Target {
            entry: std::ptr::from_ref(self).addr(),
            key_hash: self.key_hash,
            group: self.group_index,
            weight: self.weight,
        }
    }

    #[inline]
    fn reentry(&self, caller: &Caller<'_>) -> PyResult<Reentry> {
        if self.shared.scopes.is_empty() {
            return Ok(Reentry::default());
        }
        Reentry::find(
            caller,
            &self.shared.scopes,
            &self.lockable,
            self.single_keys.as_deref().unwrap_or_default(),
            self.target(),
        )
    }

    /// The fast path of a `with` statement: no block is open, so this cannot be a re-entry.
    #[inline]
    fn enter_first(&self, py: Python<'_>, frame_id: FrameId) -> PyResult<()> {
        let task = runtime::asyncio_task(py)?.map_or(0, |task| task.as_ptr().addr());
        let permit = match self.lockable.acquire_fast() {
            Some(permit) => permit,
            None if self.hook.is_none() && self.weight == 1 => self.acquire_slow(py)?,
            None => return self.enter_slow(py, Some(frame_id)),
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
        self.hook().map_or(Ok(()), |hook| hook.check_reentry(py))?;
        let seat = self
            .reentry(&caller)?
            .enter(py, &self.lockable, self.timeout)?;
        self.hook()
            .map_or(Ok(()), |hook| hook.run(py, seat.permit.id()))?;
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
        if enters_now && let Some(seat) = reentry.try_fast(&this.lockable).or_raise()? {
            this.shared.scopes.open(target, owner, seat);
            return Ok(package::done(py));
        }
        let shared = this.shared.clone();
        let acquire = reentry.enter_async(this.lockable.clone());
        let finish = move |py: Python<'_>, seat: Seat| {
            shared.scopes.open(target, owner, seat);
            Ok(py.None())
        };
        if let Some(hook) = this.hook() {
            return hook.run_async(slf, this.timeout, acquire, |it| it.permit.id(), finish);
        }
        let request = Request::new(acquire, finish);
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

    /// Return the same way in, with a timeout or a weight.
    ///
    /// It gives up with GateTimeoutError after `timeout` seconds, and takes `weight` of the group's
    /// seats in place of one. Use it as in `with group.enter(5, weight=2)`, or as a decorator.
    #[pyo3(signature = (timeout=None, *, weight=None))]
    fn enter(&self, py: Python<'_>, timeout: Timeout, weight: Argument<'_>) -> PyResult<Object> {
        let lockable = match weight {
            None => self.lockable.clone(),
            Some(weight) => self.with_weight(&weight)?,
        };
        let mut entry = Self {
            weight: lockable.as_group().map_or(1, |group| group.weight()),
            lockable,
            timeout: timeout.or(self.timeout),
            shared: self.shared.clone(),
            hook: None,
            single_keys: self.single_keys.clone(),
            ..*self
        };
        let Some(hook) = &self.hook else {
            return Ok(Py::new(py, entry)?.into_any());
        };
        let hook = Arc::new(hook.clone_ref(py));
        entry.hook = Some(hook.clone());
        let hooked = PyClassInitializer::from(entry).add_subclass(HookedEntry(hook));
        Ok(Py::new(py, hooked)?.into_any())
    }

    /// Wait for a seat, or for `weight` seats, and return a Permit that any thread may release.
    #[pyo3(signature = (timeout=None, *, weight=None))]
    fn acquire(slf: &Bound<'_, Self>, timeout: Timeout, weight: Argument<'_>) -> PyResult<Permit> {
        let (py, this) = (slf.py(), slf.get());
        if weight.is_none()
            && let Some(permit) = this.lockable.acquire_fast()
        {
            return Self::detach(slf, permit);
        }
        let lockable = this.weighted(weight)?;
        this.hook().map_or(Ok(()), |hook| hook.check_reentry(py))?;
        let permit = block(py, timeout.or(this.timeout), |wait| {
            lockable.acquire_with(wait)
        })?;
        Self::detach(slf, permit)
    }

    /// Return a Permit if that takes no waiting, and otherwise None. It may run the switch hook.
    #[pyo3(signature = (*, weight=None))]
    fn try_acquire(slf: &Bound<'_, Self>, weight: Argument<'_>) -> PyResult<Option<Permit>> {
        if weight.is_none()
            && let Some(permit) = slf.get().lockable.acquire_fast()
        {
            return Self::detach(slf, permit).map(Some);
        }
        let permit = slf.get().weighted(weight)?.try_acquire().or_raise()?;
        permit.map(|permit| Self::detach(slf, permit)).transpose()
    }

    /// Like `acquire`, for a task. Cancelling it leaves no trace.
    #[pyo3(signature = (timeout=None, *, weight=None))]
    fn acquire_async(
        slf: &Bound<'_, Self>,
        timeout: Timeout,
        weight: Argument<'_>,
    ) -> PyResult<Object> {
        let (this, label) = (slf.get(), Self::label(slf));
        let timeout = timeout.or(this.timeout);
        let acquire = this.weighted(weight)?.into_owned().acquire_async();
        let finish =
            |py: Python<'_>, permit| Ok(Py::new(py, Permit::new(permit, label))?.into_any());
        match this.hook() {
            Some(hook) => hook.run_async(slf, timeout, acquire, gate_core::Permit::id, finish),
            None => Request::new(acquire, finish).wait(slf, timeout),
        }
    }

    /// Called by `_aio.wait`, since the core cannot tell why an async request was dropped.
    fn _count_timeout(&self) {
        self.lockable.count_timeout();
    }

    fn __str__(&self, py: Python<'_>) -> PyResult<String> {
        self.subject(py)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let timeout = (self.timeout).map(|timeout| format!(" timeout={}", timeout.as_float()));
        let (subject, timeout) = (self.subject(py)?, timeout.unwrap_or_default());
        let weight = (self.weight != 1).then(|| format!(" weight={}", self.weight));
        let weight = weight.unwrap_or_default();
        Ok(format!("<libgate.Entry to {subject}{timeout}{weight}>"))
    }
}
