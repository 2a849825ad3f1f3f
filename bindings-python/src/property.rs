//! `Property` and `Subscription`.

use crate::args::{Callable, Timeout, Version, shown_name};
use crate::awaitables::AsyncEnter;
use crate::blocking::block;
use crate::deferred;
use crate::enclosing::{Check, check_async_callbacks, check_callbacks, unless_enclosed};
use crate::fiber::as_subscriber;
use crate::interpreter::report;
use crate::owner::holds::Callback;
use crate::package::{self, OrRaise, error};
use crate::request::Request;
use crate::stored::Stored;
use crate::value_permit::{PendingValue, ValuePermit, make_value};
use crate::{Object, Traversal};
use arc_swap::ArcSwap;
use gate_core::host::{Lock, check_can_change, checked_sum, write_detached, write_if};
use gate_core::{ErrorKind, Number, SubscribeOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt};
use pyo3::{IntoPyObjectExt, PyVisit};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

type Core = gate_core::Property<Arc<Stored>>;
type Write = gate_core::Write<Arc<Stored>>;

/// A second reference to each subscriber, for the collector to visit, keyed by the `Arc`'s address.
type Subscribers = Lock<BTreeMap<usize, (Arc<Object>, gate_core::Subscription)>>;

/// A value that is read without waiting, written atomically, and can be awaited or subscribed to.
///
/// A write waits, for at most `timeout` seconds, only for an `update` under way or for subscribers
/// that are 1,024 writes behind.
#[pyclass(frozen, generic, weakref, module = "libgate")]
pub struct Property {
    /// Replaced only by the collector, which has no other way to empty a frozen property.
    core: ArcSwap<Core>,
    subscribers: Arc<Subscribers>,
    /// Lets writers skip the check for an enclosing `update_async` until there has been one.
    has_async_updates: AtomicBool,
}

impl Property {
    fn core(&self) -> Arc<Core> {
        self.core.load_full()
    }

    /// Fails if `check` refuses an update that the caller is part of, or was started by.
    fn check_updates(&self, py: Python<'_>, check: impl Check) -> PyResult<()> {
        check_callbacks(py, &check)?;
        if self.has_async_updates.load(Relaxed) {
            check_async_callbacks(py, &check)?;
        }
        Ok(())
    }

    fn check_reentry(&self, py: Python<'_>) -> PyResult<()> {
        self.check_updates(py, |write| self.core.load().check_reentry(write))
    }

    fn write(&self, py: Python<'_>, timeout: Timeout) -> PyResult<Write> {
        self.check_reentry(py)?;
        block(py, timeout, |wait| write_detached(&self.core.load(), wait))
    }

    fn sum(&self, value: &Bound<'_, PyAny>, amount: &Bound<'_, PyAny>) -> PyResult<Object> {
        let py = value.py();
        let is_int = |it: &Bound<'_, PyAny>| it.is_instance_of::<PyInt>();
        let is_number = |it| is_int(it) || it.is_instance_of::<PyFloat>();
        let core = self.core.load();
        let sum = if is_int(value) && is_int(amount) {
            sum_as::<i64>(&core, value, amount)
        } else if is_number(value) && is_number(amount) {
            sum_as::<f64>(&core, value, amount)
        } else {
            return Err(PyTypeError::new_err(format!(
                "cannot add {} to {}, which holds {}: add is for int and float; use update",
                amount.get_type().name()?,
                **core,
                value.get_type().name()?
            )));
        };
        sum.map_err(|failure| {
            // The core's refusal is a subclass. Python's own means that an operand is too large.
            if !failure.get_type(py).is(py.get_type::<PyOverflowError>()) {
                return failure;
            }
            let message = format!(
                "adding to {} would overflow 64 bits; it is unchanged, so add less or use update",
                **core
            );
            error(ErrorKind::LimitExceeded, message)
        })
    }
}

fn hold(value: Object) -> Arc<Stored> {
    Arc::new(value.into())
}

fn sum_as<'py, N>(
    core: &Core,
    value: &Bound<'py, PyAny>,
    amount: &Bound<'py, PyAny>,
) -> PyResult<Object>
where
    N: Number + IntoPyObject<'py> + for<'a> FromPyObject<'a, 'py, Error = PyErr>,
{
    let sum = checked_sum::<N>(core, value.extract()?, amount.extract()?).or_raise()?;
    sum.into_py_any(value.py())
}

/// Stores `new`, and gives it back.
fn store(py: Python<'_>, write: Write, new: Object) -> Object {
    write.commit(hold(new.clone_ref(py)));
    new
}

impl PendingValue for Write {
    fn commit(self: Box<Self>, py: Python<'_>, value: Object) -> Object {
        store(py, *self, value)
    }
}

#[pymethods]
impl Property {
    #[new]
    #[pyo3(signature = (value, name=None))]
    fn new(value: Object, name: Option<&str>) -> PyResult<Self> {
        Ok(Self {
            core: ArcSwap::from_pointee(Core::named(name, hold(value)).or_raise()?),
            subscribers: Arc::default(),
            has_async_updates: AtomicBool::new(false),
        })
    }

    /// Return the value. It never waits.
    fn get(&self, py: Python<'_>) -> Object {
        self.core.load().get().clone_ref(py)
    }

    /// Replace the value.
    #[pyo3(signature = (value, timeout=None))]
    fn set(&self, py: Python<'_>, value: Object, timeout: Timeout) -> PyResult<()> {
        let value = hold(value);
        self.write(py, timeout)?.commit(value);
        Ok(())
    }

    /// Replace the value, and return the old one.
    #[pyo3(signature = (value, timeout=None))]
    fn swap(&self, py: Python<'_>, value: Object, timeout: Timeout) -> PyResult<Object> {
        let value = hold(value);
        Ok(self.write(py, timeout)?.commit(value).clone_ref(py))
    }

    /// Replace the value if it is `expected` or equal to it, and return whether it was.
    #[pyo3(signature = (expected, value, timeout=None))]
    fn compare_and_set(
        &self,
        expected: &Bound<'_, PyAny>,
        value: Object,
        timeout: Timeout,
    ) -> PyResult<bool> {
        let (py, value) = (expected.py(), hold(value));
        self.check_reentry(py)?;
        let is_expected = |seen: &Arc<Stored>| match expected.is(&***seen) {
            true => Ok(true),
            false => seen.bind(py).eq(expected),
        };
        let write = block(py, timeout, |wait| {
            write_if(&self.core(), wait, is_expected)
        })??;
        Ok(write.map(|write| write.commit(value)).is_some())
    }

    /// Add to an int or a float, and return the sum. Going past 64 bits is a LimitExceededError.
    #[pyo3(signature = (amount, timeout=None))]
    fn add(&self, amount: &Bound<'_, PyAny>, timeout: Timeout) -> PyResult<Object> {
        let py = amount.py();
        let write = self.write(py, timeout)?;
        // A subclass of int or float may run code of its own.
        let is_plain = |it: &Bound<'_, PyAny>| {
            it.is_exact_instance_of::<PyInt>() || it.is_exact_instance_of::<PyFloat>()
        };
        let _running = match is_plain(write.get().bind(py)) && is_plain(amount) {
            true => None,
            false => Some(Callback::begin(py, write.id())?),
        };
        let sum = self.sum(write.get().bind(py), amount)?;
        Ok(store(py, write, sum))
    }

    /// Replace the value with `change(value)`, and return that.
    ///
    /// `change` runs once, with other writers held off. If it fails, nothing changes.
    #[pyo3(signature = (change, timeout=None))]
    fn update(slf: &Bound<'_, Self>, change: Callable, timeout: Timeout) -> PyResult<Object> {
        let py = slf.py();
        let write = slf.get().write(py, timeout)?;
        let _running = Callback::begin(py, write.id())?;
        let new = change.0.call1(py, (write.get().bind(py),))?;
        deferred::check_value(slf, &change.0, new.bind(py), "update_async")?;
        Ok(store(py, write, new))
    }

    /// Like `update`, for a task. What `change` returns is awaited, if it can be.
    #[pyo3(signature = (change, timeout=None))]
    fn update_async(slf: &Bound<'_, Self>, change: Callable, timeout: Timeout) -> PyResult<Object> {
        let core = slf.get().core();
        slf.get().has_async_updates.store(true, Relaxed);
        let write = async move {
            unless_enclosed(|write| core.check_reentry(write), core.write_async()).await
        };
        let request = Request::new(write, |py, write| {
            write.bind_to_thread();
            ValuePermit::wrap(py, write.id(), write)
        });
        make_value(request, slf, timeout, Some(&change.0), None)
    }

    /// How many writes there have been. To miss none, read this before the value.
    #[getter]
    fn version(&self) -> u64 {
        self.core.load().version()
    }

    /// Wait until the version is not `version`, and return the one it then has.
    #[pyo3(signature = (version, timeout=None))]
    fn wait_changed(&self, py: Python<'_>, version: Version, timeout: Timeout) -> PyResult<u64> {
        self.check_updates(py, |write| check_can_change(&self.core(), version.0, write))?;
        block(py, timeout, |wait| {
            self.core().wait_changed_with(version.0, wait)
        })
    }

    /// Like `wait_changed`, for a task.
    #[pyo3(signature = (version, timeout=None))]
    fn wait_changed_async(
        slf: &Bound<'_, Self>,
        version: Version,
        timeout: Timeout,
    ) -> PyResult<Object> {
        let this = slf.clone().unbind();
        let change = async move {
            let core = this.get().core();
            let check = |write| check_can_change(&core, version.0, write);
            unless_enclosed(check, core.wait_changed_async(version.0)).await
        };
        Request::new(change, |py, version| version.into_py_any(py)).wait(slf, timeout)
    }

    /// Call `subscriber` with the value of each later write, until the Subscription is cancelled.
    ///
    /// Calls come in version order, one at a time, on a writer's thread. Errors go to
    /// `sys.unraisablehook`, since the write has happened and may be another thread's.
    ///
    /// Once 1,024 writes are undelivered, other threads' writes wait. With `latest`, the subscriber
    /// skips to the newest value instead, and holds no writer up.
    #[pyo3(signature = (subscriber, *, latest=false))]
    fn subscribe(
        &self,
        py: Python<'_>,
        subscriber: Callable,
        latest: bool,
    ) -> PyResult<Subscription> {
        let subscriber = Arc::new(subscriber.checked(py)?);
        let callee = subscriber.clone();
        let options = SubscribeOptions::new().latest(latest);
        let subscription = self.core().subscribe_with(options, move |value| {
            Python::attach(|py| {
                let notify = || deferred::notify(callee.bind(py), value.bind(py));
                if let Err(error) = as_subscriber(py, notify) {
                    report(py, error, Some(callee.bind(py)));
                }
            });
        });
        let handle = Subscription {
            subscribers: Arc::downgrade(&self.subscribers),
            subscriber: Arc::downgrade(&subscriber),
        };
        let key = Arc::as_ptr(&subscriber).addr();
        (self.subscribers.lock()).insert(key, (subscriber, subscription));
        Ok(handle)
    }

    /// Make every later write fail with FrozenError.
    #[pyo3(signature = (timeout=None))]
    fn freeze(&self, py: Python<'_>, timeout: Timeout) -> PyResult<()> {
        self.check_reentry(py)?;
        block(py, timeout, |wait| self.core().freeze_with(wait))
    }

    /// Whether `freeze` has been called.
    #[getter]
    fn frozen(&self) -> bool {
        self.core.load().is_frozen()
    }

    /// In a forked child, forget a write that was under way at the fork. The value is kept.
    fn reset_after_fork(&self) {
        self.core().reset_after_fork();
    }

    /// The name used in messages.
    #[getter]
    fn name(&self) -> Option<String> {
        self.core.load().name().map(str::to_owned)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        Ok(format!(
            "<libgate.Property{} version={}{}>",
            shown_name(py, self.core().name())?,
            self.version(),
            if self.frozen() { " frozen" } else { "" }
        ))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&**self.core.load().get())?;
        (self.subscribers.lock().values()).try_for_each(|(subscriber, _)| visit.call(&**subscriber))
    }

    fn __clear__(&self, py: Python<'_>) {
        let _subscribers = std::mem::take(&mut *self.subscribers.lock());
        self.core.store(Arc::new(Core::new(hold(py.None()))));
    }
}

/// A subscriber's place in a Property. It lasts until `cancel` or the end of its `with` block,
/// whether or not this object is kept.
#[pyclass(frozen, module = "libgate")]
pub struct Subscription {
    subscribers: Weak<Subscribers>,
    /// Being weakly held, its address is not given to a later subscriber.
    subscriber: Weak<Object>,
}

#[pymethods]
impl Subscription {
    /// End the subscription. A call under way may finish, and no later write is delivered.
    fn cancel(&self) {
        if let Some(subscribers) = self.subscribers.upgrade() {
            let removed = subscribers.lock().remove(&self.subscriber.as_ptr().addr());
            drop(removed);
        }
    }

    fn __enter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __exit__(&self, _type: Object, _error: Object, _traceback: Object) {
        self.cancel();
    }

    fn __aenter__(slf: Py<Self>) -> AsyncEnter {
        AsyncEnter::new(slf.into_any())
    }

    #[pyo3(signature = (_type, _error, _traceback, /))]
    fn __aexit__(
        &self,
        py: Python<'_>,
        _type: Object,
        _error: Object,
        _traceback: Object,
    ) -> Object {
        self.cancel();
        package::done(py)
    }
}
