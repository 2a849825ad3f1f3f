//! What `Once` and `OnceMap` share: running a factory, and overrides.

use crate::args::{self, Timeout};
use crate::async_enter::AsyncEnter;
use crate::blocking::block;
use crate::deferred;
use crate::enclosing::{check_async_callbacks, check_callbacks, unless_enclosed};
use crate::held::Held;
use crate::owner::thread::Callback;
use crate::package::{self, error};
use crate::request::Request;
use crate::value_permit::{Right, ValuePermit};
use crate::{Object, Traversal};
use gate_core::host::Lock;
use gate_core::{Begin, ErrorKind};
use pyo3::PyVisit;
use pyo3::exceptions::{PyBaseException, PyException};
use pyo3::prelude::*;
use pyo3::types::{PyTraceback, PyTuple};
use std::sync::Arc;

pub type Cell = gate_core::Once<Held, Cached>;
pub type Run = gate_core::Run<Held, Cached>;

/// A factory's error. Raising adds to an exception's traceback, so the original is kept apart.
pub struct Cached {
    exception: Py<PyBaseException>,
    traceback: Option<Py<PyTraceback>>,
}

impl Cached {
    fn raise(&self, py: Python<'_>) -> PyErr {
        (py.get_type::<PyBaseException>())
            .getattr("with_traceback")
            .and_then(|it| it.call1((&self.exception, &self.traceback)))
            .map_or_else(|error| error, PyErr::from_value)
    }
}

pub fn visit_stored(stored: Vec<Result<Arc<Held>, Arc<Cached>>>, visit: PyVisit<'_>) -> Traversal {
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
}

impl Call<'_, '_> {
    #[cold]
    pub fn get(self) -> PyResult<Object> {
        let py = self.tool.py();
        check_callbacks(py, |run| self.cell.check_reentry(run))?;
        check_async_callbacks(py, |run| self.cell.check_reentry(run))?;
        let run = match block(py, self.timeout, |wait| self.cell.begin_detached(wait))? {
            Begin::Ready(value) => return Ok(value.clone_ref(py)),
            Begin::Failed(cached) => return Err(cached.raise(py)),
            Begin::Run(run) => run,
        };
        let factory = self.factory.ok_or_else(|| no_factory(self.tool))?;
        let _running = Callback::begin(py, run.id())?;
        match factory.bind(py).call1(self.arguments) {
            Ok(value) => {
                // The caller's mistake, not the factory's, so it is not cached.
                deferred::check_value(self.tool, factory, &value, "get_async")?;
                Ok(run.commit(value.unbind().into()).clone_ref(py))
            }
            Err(error) => {
                fail(py, run, &error);
                Err(error)
            }
        }
    }

    pub fn get_async(self) -> PyResult<Object> {
        let Self { tool, cell, .. } = self;
        let (has_factory, tool_to_name) = (self.factory.is_some(), tool.clone().unbind());
        let begin =
            async move { unless_enclosed(|run| cell.check_reentry(run), cell.begin_async()).await };
        let request = Request::new(begin, move |py, begun| match begun {
            Begin::Ready(value) => Ok(value.clone_ref(py)),
            Begin::Failed(cached) => Err(cached.raise(py)),
            Begin::Run(_) if !has_factory => Err(no_factory(tool_to_name.bind(py))),
            Begin::Run(run) => ValuePermit::take(py, Right::Run(run)),
        });
        let timeout = self.timeout.map(args::Seconds::as_float);
        let permit_type = tool.py().get_type::<ValuePermit>();
        let call = (
            request,
            tool,
            timeout,
            permit_type,
            self.factory,
            self.arguments,
        );
        package::call(tool.py(), "make", call)
    }
}

fn no_factory(tool: &Bound<'_, PyAny>) -> PyErr {
    let message = format!("{tool} has no value and no factory; give one when making it, or to get");
    error(ErrorKind::InvalidArgument, message)
}

/// Cancellation and interruption are not `Exception`s. They abort the run, and are never cached.
pub fn fail(py: Python<'_>, run: Run, error: &PyErr) {
    if error.is_instance_of::<PyException>(py) {
        run.fail(Cached {
            exception: error.value(py).clone().unbind(),
            traceback: error.traceback(py).map(Bound::unbind),
        });
    }
}

/// A value that stands in for that of a Once while its `with` block runs.
#[pyclass(frozen, generic, module = "libgate")]
pub struct Override {
    /// The collector sees what the cell holds through this.
    tool: Object,
    cell: Cell,
    value: Object,
    layers: Lock<Vec<gate_core::Override<Held, Cached>>>,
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
