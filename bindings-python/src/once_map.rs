//! `OnceMap`.

use crate::args::{Callable, Timeout, shown_name};
use crate::options;
use crate::package::OrRaise;
use crate::run::{Cached, Call, Cell, Override, visit_stored};
use crate::stored::Stored;
use crate::{Object, Traversal};
use pyo3::PyVisit;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// A Once for each hashable key, whose factory is given the key.
///
/// Keys never block each other, and one that failed or was reset takes no memory. `len` counts the
/// keys that hold a result or are in use. It takes the options of Once, and expired keys are
/// removed as the map is used.
#[pyclass(frozen, generic, weakref, module = "libgate")]
pub struct OnceMap {
    core: gate_core::OnceMap<Stored, Stored, Cached>,
    factory: Option<Object>,
    shield: bool,
}

impl OnceMap {
    /// Keys are compared as a dict compares them.
    fn cell(&self, key: &Bound<'_, PyAny>) -> PyResult<Cell> {
        let is_key = |stored: &Stored| Ok(key.is(&**stored) || key.eq(&**stored)?);
        (self.core).once_by(key.hash()? as u64, is_key, || key.clone().unbind().into())
    }
}

fn call<'a, 'py>(
    map: &'a Bound<'py, OnceMap>,
    (key, cell): (&Bound<'py, PyAny>, Cell),
    factory: &'a Option<Callable>,
    timeout: Timeout,
) -> PyResult<Call<'a, 'py>> {
    Ok(Call {
        tool: map,
        cell,
        factory: (factory.as_ref().map(|it| &it.0)).or(map.get().factory.as_ref()),
        arguments: PyTuple::new(map.py(), [key])?,
        timeout,
        shield: map.get().shield,
    })
}

#[pymethods]
impl OnceMap {
    #[new]
    #[pyo3(signature = (factory=None, cache_errors=false, name=None, **options))]
    fn new(
        factory: Option<Callable>,
        cache_errors: bool,
        name: Option<&str>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let options = options::Once::new(cache_errors, name, options)?;
        Ok(Self {
            core: gate_core::OnceMap::with_options(options.core).or_raise()?,
            shield: options.shield,
            factory: factory.map(|factory| factory.0),
        })
    }

    /// Return the value of `key`, made if need be by `factory` or else by the map's own.
    ///
    /// `timeout` limits the wait for somebody else's run, not the factory. Raises the factory's error,
    /// GateTimeoutError, or DeadlockError if the factory asks for its own value.
    #[pyo3(signature = (key, factory=None, timeout=None))]
    fn get<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        factory: Option<Callable>,
        timeout: Timeout,
    ) -> PyResult<Object> {
        let cell = slf.get().cell(key)?;
        if let Some(value) = cell.peek() {
            return Ok(value.clone_ref(slf.py()));
        }
        call(slf, (key, cell), &factory, timeout)?.get()
    }

    /// Like `get`, for a task. What the factory returns is awaited, if it can be.
    ///
    /// Cancelling the task that runs the factory ends the run, and one waiter takes over. With `shield`
    /// the run goes on, and `timeout` limits the wait for the caller's own run too.
    #[pyo3(signature = (key, factory=None, timeout=None))]
    fn get_async<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        factory: Option<Callable>,
        timeout: Timeout,
    ) -> PyResult<Object> {
        call(slf, (key, slf.get().cell(key)?), &factory, timeout)?.get_async()
    }

    /// Store `value` if `key` is empty, and return whether it was.
    fn set(&self, key: &Bound<'_, PyAny>, value: Object) -> PyResult<bool> {
        Ok(self.cell(key)?.set(value.into()))
    }

    /// Return the value of `key`, or `default` if there is none. It never waits.
    #[pyo3(signature = (key, default=None))]
    fn peek(&self, key: &Bound<'_, PyAny>, default: Option<Object>) -> PyResult<Option<Object>> {
        let value = self.cell(key)?.peek();
        Ok(value.map(|value| value.clone_ref(key.py())).or(default))
    }

    /// Whether `key` has a value, as `key in` also tells. It never waits.
    fn is_set(&self, key: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(self.cell(key)?.is_set())
    }

    /// Empty one key. A run under way still answers its own caller, but is not stored.
    fn reset(&self, key: &Bound<'_, PyAny>) -> PyResult<()> {
        self.cell(key).map(|cell| cell.reset())
    }

    /// Empty one key, and give up on its run under way: the waiters start a new one at once.
    fn abandon(&self, key: &Bound<'_, PyAny>) -> PyResult<()> {
        self.cell(key).map(|cell| cell.abandon())
    }

    /// Reset every key.
    fn clear(&self) {
        self.core.clear();
    }

    /// Make `value` stand in for that of `key`, for every thread, during a `with` block.
    fn r#override(
        slf: &Bound<'_, Self>,
        key: &Bound<'_, PyAny>,
        value: Object,
    ) -> PyResult<Override> {
        Ok(Override::new(slf, slf.get().cell(key)?, value))
    }

    /// In a forked child, forget the runs that were under way at the fork. Values are kept.
    fn reset_after_fork(&self) {
        self.core.reset_after_fork();
    }

    /// The name used in messages.
    #[getter]
    fn name(&self) -> Option<&str> {
        self.core.name()
    }

    fn __contains__(&self, key: &Bound<'_, PyAny>) -> PyResult<bool> {
        self.is_set(key)
    }

    fn __len__(&self) -> usize {
        self.core.len()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let name = shown_name(py, self.name())?;
        Ok(format!("<libgate.OnceMap{name} keys={}>", self.core.len()))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        let mut outcome = visit.call(&self.factory);
        self.core.for_each_stored(|key, stored| {
            if outcome.is_ok() {
                outcome = visit
                    .call(&**key)
                    .and_then(|()| visit_stored(stored, visit));
            }
        });
        outcome
    }

    fn __clear__(&self) {
        self.core.clear();
    }
}
