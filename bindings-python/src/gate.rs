//! `Gate` and `Group`.

use crate::args::{Callable, Seconds, Timeout, shown_name};
use crate::blocking::block;
use crate::enclosing::{check_async_callbacks, check_callbacks, unless_enclosed};
use crate::entry::{Entry, Shared};
use crate::options::{self, Argument, DEFAULT_PATIENCE};
use crate::owner::{Caller, Relation};
use crate::package::{self, OrRaise, error};
use crate::request::Request;
use crate::{Object, Traversal};
use gate_core::host::{check_can_wait_idle, gate_with_host_switch};
use gate_core::{ErrorKind, GateOptions, GroupOptions};
use pyo3::PyVisit;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString};
use std::sync::Arc;

/// Admits one group at a time, each up to its own limit, and starves none.
///
/// Threads, and tasks on any number of event loops, wait in one queue. The oldest waiter lets
/// others go first for `patience` seconds, which buys throughput; zero gives the exact order.
/// `name` is for messages.
///
/// `on_switch(previous, next)` is called with the names of groups whenever the next to enter is not
/// of the group last switched to. That entrant runs it while nobody is inside, and alone gets its
/// error. `previous` is None at first and after a failure. It may be async if the entry is.
#[pyclass(frozen, weakref, module = "libgate")]
pub struct Gate {
    core: gate_core::Gate,
    shared: Arc<Shared>,
    /// By name, so that a group is always the same object.
    groups: Py<PyDict>,
    hook: Option<Object>,
}

impl Gate {
    /// Fails with `Deadlock` if the caller is in a block that cannot end while it waits for idle.
    fn check_not_inside(&self, py: Python<'_>) -> PyResult<()> {
        let caller = Caller::new(py)?;
        for open in self.shared.scopes.candidates(&caller, 0)? {
            if open.owner.relation(&caller)? != Relation::Unrelated {
                check_can_wait_idle(&self.core, open.permit).or_raise()?;
            }
        }
        Ok(())
    }

    /// The group of this gate that `group` is or names.
    fn own_group<'py>(&self, group: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Group>> {
        let name = match group.cast::<Group>() {
            Ok(group) => group.get().name(),
            Err(_) if group.is_instance_of::<PyString>() => group.extract()?,
            Err(_) => {
                let kind = group.get_type().name()?;
                let message = format!("a {kind} is no group; pass a Group or its name");
                return Err(PyTypeError::new_err(message));
            }
        };
        match self.groups.bind(group.py()).get_item(name)? {
            Some(own) if own.is(group) || group.is_instance_of::<PyString>() => {
                Ok(own.cast_into()?)
            }
            _ => {
                let message =
                    format!("{group:?} is no group of this gate; pass one from its group()");
                Err(error(ErrorKind::InvalidArgument, message))
            }
        }
    }
}

#[pymethods]
impl Gate {
    #[new]
    #[pyo3(signature = (patience=DEFAULT_PATIENCE, name=None, *, on_switch=None))]
    fn new(
        py: Python<'_>,
        patience: Seconds,
        name: Option<&str>,
        on_switch: Option<Callable>,
    ) -> PyResult<Self> {
        let options = GateOptions::new().patience(patience.0).name(name);
        let core = match &on_switch {
            Some(hook) => {
                package::call(py, "check_hook", (&hook.0,))?;
                gate_with_host_switch(options)
            }
            None => gate_core::Gate::with_options(options),
        };
        Ok(Self {
            core: core.or_raise()?,
            shared: Arc::default(),
            groups: PyDict::new(py).unbind(),
            hook: on_switch.map(|hook| hook.0),
        })
    }

    /// Find or create the group with this name.
    ///
    /// The weights of those inside may add up to `limit`. If it is `reentrant`, a thread or task that
    /// is inside may enter again on the same seat. Once `max_waiting` requests wait for it, more get
    /// GateFullError. An option left out stays as it is, which for a new group is off.
    #[pyo3(signature = (name, limit=None, reentrant=None, *, max_waiting=None))]
    fn group<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        limit: Argument<'py>,
        reentrant: Option<bool>,
        max_waiting: Argument<'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let count = |option, value| options::count(option, &format_args!("group {name:?}"), value);
        let mut options = GroupOptions::new();
        if let Some(limit) = &limit {
            if limit.is_instance_of::<PyBool>() {
                return Err(PyTypeError::new_err(format!(
                    "the limit of group {name:?} is a bool; give a number, or say reentrant={limit}"
                )));
            }
            options = options.limit(count("limit", limit)?);
        }
        if let Some(max_waiting) = &max_waiting {
            options = options.max_waiting(count("max_waiting", max_waiting)?);
        }
        if let Some(reentrant) = reentrant {
            options = options.reentrant(reentrant);
        }
        let core = self.core.group_with(name, options).or_raise()?;
        let groups = self.groups.bind(py);
        if let Some(group) = groups.get_item(name)? {
            return Ok(group);
        }
        let hook = self.hook.as_ref().map(|hook| Arc::new(hook.clone_ref(py)));
        let entry = Entry::new(core.clone().into(), &self.shared, None).with_hook(hook.clone());
        let group = PyClassInitializer::from(entry).add_subclass(Group { core, hook });
        let group = Bound::new(py, group)?;
        groups.call_method1("setdefault", (name, group))
    }

    /// Fail all waiters and later requests with ClosedError. Those inside finish normally.
    fn close(&self) {
        self.core.close();
    }

    /// Wait until nobody is inside or waiting. After `close`, that is a graceful shutdown.
    ///
    /// It keeps nobody out. Raises GateTimeoutError after `timeout` seconds, and DeadlockError if the
    /// caller is inside.
    #[pyo3(signature = (timeout=None))]
    fn wait_idle(&self, py: Python<'_>, timeout: Timeout) -> PyResult<()> {
        self.check_not_inside(py)?;
        check_callbacks(py, |permit| check_can_wait_idle(&self.core, permit))?;
        check_async_callbacks(py, |permit| check_can_wait_idle(&self.core, permit))?;
        block(py, timeout, |wait| self.core.wait_idle_with(wait))
    }

    /// Like `wait_idle`, for a task.
    #[pyo3(signature = (timeout=None))]
    fn wait_idle_async(slf: &Bound<'_, Self>, timeout: Timeout) -> PyResult<Object> {
        let gate = slf.clone().unbind();
        let idle = async move {
            // The task that awaits may not be the one that made the call.
            Python::attach(|py| gate.get().check_not_inside(py))?;
            let core = &gate.get().core;
            unless_enclosed(
                |permit| check_can_wait_idle(core, permit),
                core.wait_idle_async(),
            )
            .await
        };
        Request::new(idle, |py, ()| Ok(py.None())).wait(slf, timeout)
    }

    /// End the present waits with GateCancelledError, and return their number.
    ///
    /// Give a Group, or its name, to cancel only that group's. Later requests wait as usual.
    #[pyo3(signature = (group=None))]
    fn cancel_waiters(&self, group: Argument<'_>) -> PyResult<usize> {
        Ok(match group {
            Some(group) => self.own_group(&group)?.get().core.cancel_waiters(),
            None => self.core.cancel_waiters(),
        })
    }

    /// Return totals that only rise, for a metrics system to read.
    fn stats(&self, py: Python<'_>) -> PyResult<Object> {
        let stats = self.core.stats();
        let groups: Vec<_> = (stats.groups.iter())
            .map(|it| {
                (
                    &*it.name,
                    (it.waits, it.waited.as_secs_f64(), it.timeouts, it.rejected),
                )
            })
            .collect();
        package::call(py, "stats", (stats.switches, groups))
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

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.groups)?;
        visit.call(&self.hook)
    }
}

/// One group of a Gate, made by `Gate.group`. See Entry for the ways in.
#[pyclass(frozen, extends = Entry, module = "libgate")]
pub struct Group {
    core: gate_core::Group,
    /// Shared with the base class, for the collector.
    hook: Option<Arc<Object>>,
}

#[pymethods]
impl Group {
    /// The group's name.
    #[getter]
    fn name(&self) -> &str {
        self.core.name()
    }

    /// The most that the weights of those inside may add up to, or None for no limit.
    #[getter]
    fn limit(&self) -> Option<usize> {
        self.core.limit()
    }

    /// Change the limit at once. Raising it admits waiters, and lowering it evicts nobody.
    ///
    /// None is no limit. A waiter that has become too heavy enters alone.
    fn set_limit(&self, limit: Argument<'_>) -> PyResult<()> {
        let limit = limit.map(|limit| options::count("limit", &self.core, &limit));
        self.core.set_limit(limit.transpose()?).or_raise()
    }

    /// How many requests may wait, or None for any number.
    #[getter]
    fn max_waiting(&self) -> Option<usize> {
        self.core.max_waiting()
    }

    /// Whether a thread or task that is inside may enter again.
    #[getter]
    fn reentrant(&self) -> bool {
        self.core.is_reentrant()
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

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(self.hook.as_deref())
    }
}
