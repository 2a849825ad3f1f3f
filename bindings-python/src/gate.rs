//! `Gate` and `Group`.

use crate::Object;
use crate::args::{Seconds, shown_name};
use crate::entry::{Entry, Shared};
use crate::options::{self, DEFAULT_PATIENCE};
use crate::package::{self, OrRaise};
use gate_core::{GateOptions, GroupOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::Arc;

/// Admits one group at a time, each up to its own limit, and starves none.
///
/// Threads, and tasks on any number of event loops, wait in one queue. The oldest waiter lets
/// others go first for `patience` seconds, which buys throughput; zero gives the exact order.
/// `name` is for messages.
#[pyclass(frozen, weakref, module = "libgate")]
pub struct Gate {
    core: gate_core::Gate,
    shared: Arc<Shared>,
    /// By name, so that a group is always the same object.
    groups: Py<PyDict>,
}

#[pymethods]
impl Gate {
    #[new]
    #[pyo3(signature = (patience=DEFAULT_PATIENCE, name=None))]
    fn new(py: Python<'_>, patience: Seconds, name: Option<&str>) -> PyResult<Self> {
        let options = GateOptions::new().patience(patience.0).name(name);
        Ok(Self {
            core: gate_core::Gate::with_options(options).or_raise()?,
            shared: Arc::default(),
            groups: PyDict::new(py).unbind(),
        })
    }

    /// Find or create the group with this name.
    ///
    /// At most `limit` may be inside it at once. If it is `reentrant`, a thread or task that is
    /// inside may enter again on the same seat. An option left out stays as it is, which for a new
    /// group is no limit and not reentrant.
    #[pyo3(signature = (name, limit=None, reentrant=None))]
    fn group<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        limit: Option<Bound<'py, PyAny>>,
        reentrant: Option<bool>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut options = GroupOptions::new();
        if let Some(limit) = limit {
            options = options.limit(options::limit(name, &limit)?);
        }
        if let Some(reentrant) = reentrant {
            options = options.reentrant(reentrant);
        }
        let core = self.core.group_with(name, options).or_raise()?;
        let groups = self.groups.bind(py);
        if let Some(group) = groups.get_item(name)? {
            return Ok(group);
        }
        let entry = Entry::new(core.clone().into(), &self.shared, None);
        let group = Bound::new(
            py,
            PyClassInitializer::from(entry).add_subclass(Group(core)),
        )?;
        groups.call_method1("setdefault", (name, group))
    }

    /// Fail all waiters and later requests with ClosedError. Those inside finish normally.
    fn close(&self) {
        self.core.close();
    }

    /// Return who is inside and who waits, at one moment.
    fn snapshot(&self, py: Python<'_>) -> PyResult<Object> {
        let seen = self.core.snapshot();
        let groups: Vec<_> = (seen.groups.iter())
            .map(|it| {
                (
                    &*it.name,
                    it.limit,
                    it.waiting,
                    it.longest_wait.as_secs_f64(),
                )
            })
            .collect();
        let active = seen.active.as_deref();
        let fields = (active, seen.inside, seen.waiting, seen.closed, groups);
        package::call(py, "snapshot", fields)
    }

    /// In a forked child, forget every seat taken before the fork, this thread's too.
    ///
    /// It does nothing in a process that inherited none.
    fn reset_after_fork(&self) {
        self.core.reset_after_fork();
    }

    /// The name used in messages.
    #[getter]
    fn name(&self) -> Option<&str> {
        self.core.name()
    }

    /// For how many seconds the oldest waiter lets others go first.
    #[getter]
    fn patience(&self) -> f64 {
        Seconds(self.core.patience()).as_float()
    }

    /// Whether `close` has been called.
    #[getter]
    fn closed(&self) -> bool {
        self.core.is_closed()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let seen = self.core.snapshot();
        Ok(format!(
            "<libgate.Gate{} inside={} waiting={}{}>",
            shown_name(py, self.name())?,
            seen.inside,
            seen.waiting,
            if seen.closed { " closed" } else { "" }
        ))
    }
}

/// One group of a Gate, made by `Gate.group`. See Entry for the ways in.
#[pyclass(frozen, extends = Entry, module = "libgate")]
pub struct Group(gate_core::Group);

#[pymethods]
impl Group {
    /// The group's name.
    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    /// How many may be inside at once, or None for any number.
    #[getter]
    fn limit(&self) -> Option<usize> {
        self.0.limit()
    }

    /// Whether a thread or task that is inside may enter again.
    #[getter]
    fn reentrant(&self) -> bool {
        self.0.is_reentrant()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let limit = self.limit().map(|limit| format!(" limit={limit}"));
        Ok(format!(
            "<libgate.Group{}{}{}>",
            shown_name(py, Some(self.name()))?,
            limit.unwrap_or_default(),
            if self.reentrant() { " reentrant" } else { "" }
        ))
    }
}
