//! What `Once` and `OnceMap` share: running a factory, and overrides.

use crate::args::{Seconds, Timeout};
use crate::awaitables::AsyncEnter;
use crate::blocking::block;
use crate::deferred;
use crate::enclosing::{check_async_callbacks, check_callbacks, unless_enclosed};
use crate::owner::holds::Callback;
use crate::package::{self, error};
use crate::request::Request;
use crate::stored::Stored;
use crate::value_permit::{PendingValue, ValuePermit, make_value};
use crate::{Object, Traversal};
use gate_core::host::{Lock, finish_run, follow_run, run_factory};
use gate_core::{Begin, ErrorKind};
use pyo3::PyVisit;
use pyo3::exceptions::{PyBaseException, PyException};
use pyo3::prelude::*;
use pyo3::types::{PyTraceback, PyTuple};
use std::sync::Arc;

pub type Cell = gate_core::Once<Stored, Cached>;
type Run = gate_core::Run<Stored, Cached>;

/// A factory's error. Raising adds to an exception's traceback, so the original is kept apart.
pub struct Cached {
    exception: Py<PyBaseException>,
    traceback: Option<Py<PyTraceback>>,
}

impl Cached {
    /// Gives back a cancellation or an interruption. Those are not `Exception`s, and are never cached.
    fn new(py: Python<'_>, error: PyErr) -> PyResult<Self> {
        if !error.is_instance_of::<PyException>(py) {
            return Err(error);
        }
        Ok(Self {
            exception: error.value(py).clone().unbind(),
            traceback: error.traceback(py).map(Bound::unbind),
        })
    }

    fn raise(&self, py: Python<'_>) -> PyErr {
        (py.get_type::<PyBaseException>())
            .getattr("with_traceback")
            .and_then(|it| it.call1((&self.exception, &self.traceback)))
            .map_or_else(|error| error, PyErr::from_value)
    }
}

pub fn visit_stored(
    stored: Vec<Result<Arc<Stored>, Arc<Cached>>>,
    visit: PyVisit<'_>,
) -> Traversal {
    stored.iter().try_for_each(|content| match content {
        Ok(value) => visit.call(&***value),
        Err(cached) => visit
            .call(&cached.exception)
            .and_then(|()| visit.call(&cached.traceback)),
    })
}

/// One call of `get` or `get_async` that found no value.
pub struct Call<'a, 'py> {
    pub tool: &'a Bound<'py, PyAny>,
    pub cell: Cell,
    pub factory: Option<&'a Object>,
    pub arguments: Bound<'py, PyTuple>,
    pub timeout: Timeout,
    pub shield: bool,
}

impl Call<'_, '_> {
    #[cold]
    pub fn get(self) -> PyResult<Object> {
        let py = self.tool.py();
        check_callbacks(py, |run| self.cell.check_reentry(run))?;
        check_async_callbacks(py, |run| self.cell.check_reentry(run))?;
        let begun = block(py, self.timeout, |wait| self.cell.begin_detached(wait))?;
        let result = run_factory(begun, |run| {
            let factory = self.factory.ok_or_else(|| no_factory(self.tool))?;
            let _running = Callback::begin(py, run)?;
            let value = match factory.bind(py).call1(self.arguments) {
                Ok(value) => value,
                Err(error) => return Cached::new(py, error).map(Err),
            };
            // This is the caller's mistake, not the factory's failure, so it is not cached.
            deferred::check_value(self.tool, factory, &value, "get_async")?;
            Ok(Ok(value.unbind().into()))
        })?;
        result
            .map(|value| value.clone_ref(py))
            .map_err(|cached| cached.raise(py))
    }

    pub fn get_async(self) -> PyResult<Object> {
        let (py, tool, cell) = (self.tool.py(), self.tool, self.cell);
        let caller = AsyncCaller {
            tool: tool.clone().unbind(),
            has_factory: self.factory.is_some(),
            shielded: self.shield.then(|| cell.clone()),
        };
        let begin =
            async move { unless_enclosed(|run| cell.check_reentry(run), cell.begin_async()).await };
        let request = Request::new(begin, |py, begun| caller.receive(py, begun));
        if !self.shield {
            return make_value(
                request,
                tool,
                self.timeout,
                self.factory,
                Some(self.arguments),
            );
        }
        let timeout = self.timeout.map(Seconds::as_float);
        let types = (py.get_type::<ShieldedRun>(), py.get_type::<ValuePermit>());
        let call = (request, tool, timeout, types, self.factory, self.arguments);
        package::call(py, "make_shielded", call)
    }
}

/// What a call of `get_async` needs once its wait is over.
struct AsyncCaller {
    tool: Object,
    has_factory: bool,
    /// The cell, if its runs are shielded.
    shielded: Option<Cell>,
}

impl AsyncCaller {
    /// Gives the value, a [`ValuePermit`] or a [`ShieldedRun`].
    fn receive(self, py: Python<'_>, begun: Begin<Stored, Cached>) -> PyResult<Object> {
        let run = match begun {
            Begin::Ready(value) => return Ok(value.clone_ref(py)),
            Begin::Failed(cached) => return Err(cached.raise(py)),
            Begin::Run(_) if !self.has_factory => return Err(no_factory(self.tool.bind(py))),
            Begin::Run(run) => run,
        };
        run.bind_to_thread();
        let Some(cell) = &self.shielded else {
            return ValuePermit::wrap(py, run.id(), run);
        };
        let follower = follow_run(cell, run.id());
        let follower = Request::new(follower, |py, begun| self.receive(py, begun));
        let run = Request::new(async { PyResult::Ok(run) }, |py, run| {
            ValuePermit::wrap(py, run.id(), run)
        });
        let shielded = ShieldedRun {
            run: Py::new(py, run)?,
            follower: Py::new(py, follower)?,
        };
        Ok(Py::new(py, shielded)?.into_any())
    }
}

/// A run that its caller is to start in a task of its own.
#[pyclass(frozen, get_all, module = "libgate._native")]
pub struct ShieldedRun {
    /// Gives that task its [`ValuePermit`] at once.
    run: Py<Request>,
    /// Gives the caller the result.
    follower: Py<Request>,
}

fn no_factory(tool: &Bound<'_, PyAny>) -> PyErr {
    let message = format!("{tool} has no value and no factory; give one when making it, or to get");
    error(ErrorKind::InvalidArgument, message)
}

impl PendingValue for Run {
    fn commit(self: Box<Self>, py: Python<'_>, value: Object) -> Object {
        Run::commit(*self, value.into()).clone_ref(py)
    }

    fn fail(self: Box<Self>, py: Python<'_>, error: PyErr) {
        if let Ok(cached) = Cached::new(py, error) {
            let _ = finish_run(*self, Err(cached));
        }
    }
}

/// A value that stands in for that of a Once while its `with` block runs.
#[pyclass(frozen, generic, module = "libgate")]
pub struct Override {
    /// The collector sees what the cell holds through this.
    tool: Object,
    cell: Cell,
    value: Object,
    layers: Lock<Vec<gate_core::Override<Stored, Cached>>>,
}

impl Override {
    pub fn new(tool: &Bound<'_, PyAny>, cell: Cell, value: Object) -> Self {
        Self {
            tool: tool.clone().unbind(),
            cell,
            value,
            layers: Lock::default(),
        }
    }
}

#[pymethods]
impl Override {
    fn __enter__(&self, py: Python<'_>) -> Object {
        let layer = self.cell.override_with(self.value.clone_ref(py).into());
        self.layers.lock().push(layer);
        self.value.clone_ref(py)
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(&self, _type: Object, _error: Object, _traceback: Object) {
        let layer = self.layers.lock().pop();
        drop(layer);
    }

    fn __aenter__(slf: Py<Self>) -> AsyncEnter {
        AsyncEnter::new(slf.into_any())
    }

    #[pyo3(signature = (kind, error, traceback, /))]
    fn __aexit__(&self, py: Python<'_>, kind: Object, error: Object, traceback: Object) -> Object {
        self.__exit__(kind, error, traceback);
        package::done(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.tool)?;
        visit.call(&self.value)
    }

    fn __clear__(&self) {
        let layers = std::mem::take(&mut *self.layers.lock());
        drop(layers);
    }
}
