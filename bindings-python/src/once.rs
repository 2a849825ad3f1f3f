//! `Once`.

use crate::args::{Callable, Timeout, shown_name};
use crate::options;
use crate::package::OrRaise;
use crate::run::{Call, Cell, Override, visit_stored};
use crate::{Object, Traversal};
use pyo3::PyVisit;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// A value made by one run of a factory, however many threads and tasks ask for it.
///
/// If the factory fails, its caller gets the error and one waiter tries again. With `cache_errors`
/// everyone gets that error until `reset`; cancellation and KeyboardInterrupt are never cached.
///
/// These options are keywords, and are off by default:
///
/// - `ttl`: a result expires that many seconds after it was stored. Zero shares a run among
///   concurrent callers, and keeps nothing.
/// - `share_errors`: those waiting for a run get its error, and the next call tries again.
/// - `shield`: an async run has a task of its own, and goes on when its callers give up.
#[pyclass(frozen, generic, weakref, module = "libgate")]
pub struct Once {
    cell: Cell,
    factory: Option<Object>,
    shield: bool,
}

fn call<'a, 'py>(
    once: &'a Bound<'py, Once>,
    factory: &'a Option<Callable>,
    timeout: Timeout,
) -> Call<'a, 'py> {
    let this = once.get();
    Call {
        tool: once,
        cell: this.cell.clone(),
        factory: factory.as_ref().map(|it| &it.0).or(this.factory.as_ref()),
        arguments: PyTuple::empty(once.py()),
        timeout,
        shield: this.shield,
    }
}

#[pymethods]
impl Once {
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
            cell: Cell::with_options(options.core).or_raise()?,
            shield: options.shield,
            factory: factory.map(|factory| factory.0),
        })
    }

    /// Return the value, made if need be by `factory` or else by the Once's own.
    ///
    /// `timeout` limits the wait for somebody else's run, not the factory. Raises the factory's error,
    /// GateTimeoutError, or DeadlockError if the factory asks for its own value.
    #[pyo3(signature = (factory=None, timeout=None))]
    fn get(slf: &Bound<'_, Self>, factory: Option<Callable>, timeout: Timeout) -> PyResult<Object> {
        if let Some(value) = slf.get().cell.peek() {
            return Ok(value.clone_ref(slf.py()));
        }
        call(slf, &factory, timeout).get()
    }

    /// Like `get`, for a task. What the factory returns is awaited, if it can be.
    ///
    /// Cancelling the task that runs the factory ends the run, and one waiter takes over. With `shield`
    /// the run goes on, and `timeout` limits the wait for the caller's own run too.
    #[pyo3(signature = (factory=None, timeout=None))]
    fn get_async(
        slf: &Bound<'_, Self>,
        factory: Option<Callable>,
        timeout: Timeout,
    ) -> PyResult<Object> {
        call(slf, &factory, timeout).get_async()
    }

    /// Store `value` if the Once is empty, and return whether it was.
    fn set(&self, value: Object) -> bool {
        self.cell.set(value.into())
    }

    /// Return the value, or `default` if there is none. It never waits.
    #[pyo3(signature = (default=None))]
    fn peek(&self, py: Python<'_>, default: Option<Object>) -> Option<Object> {
        (self.cell.peek().map(|value| value.clone_ref(py))).or(default)
    }

    /// Whether there is a value. It never waits.
    #[getter]
    fn is_set(&self) -> bool {
        self.cell.is_set()
    }

    /// Empty it. A run under way still answers its own caller, but is not stored.
    fn reset(&self) {
        self.cell.reset();
    }

    /// Empty it, and give up on the run under way: its waiters start a new one at once.
    ///
    /// The old factory is not stopped, so two may then run at the same time.
    fn abandon(&self) {
        self.cell.abandon();
    }

    /// Make `value` stand in, for every thread, during a `with` block.
    fn r#override(slf: &Bound<'_, Self>, value: Object) -> Override {
        Override::new(slf, slf.get().cell.clone(), value)
    }

    /// In a forked child, forget a run that was under way at the fork. A value is kept.
    fn reset_after_fork(&self) {
        self.cell.reset_after_fork();
    }

    /// The name used in messages.
    #[getter]
    fn name(&self) -> Option<&str> {
        self.cell.name()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let state = if self.is_set() { "set" } else { "empty" };
        let name = shown_name(py, self.name())?;
        Ok(format!("<libgate.Once{name} {state}>"))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.factory)?;
        visit_stored(self.cell.stored(), visit)
    }

    fn __clear__(&self) {
        self.cell.reset();
    }
}
