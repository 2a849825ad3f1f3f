//! Waiting in a greenlet of gevent or eventlet, so that the thread's other greenlets can run.

use crate::interpreter::{is_exiting, report, retry_wake, with_saved_exception};
use crate::owner::runtime::{current_greenlet, may_have_greenlets};
use crate::{Object, package};
use pyo3::prelude::*;
use std::cell::RefCell;
use std::sync::Arc;
use std::task::Wake;
use std::time::Duration;

/// Suspends and wakes one greenlet, through an object of `libgate._green`.
pub struct GreenletParker(Object);

impl GreenletParker {
    /// `None` if no hub would run other greenlets, so that the thread may as well block.
    pub fn new(py: Python<'_>) -> PyResult<Option<Arc<Self>>> {
        if !may_have_greenlets(py) {
            return Ok(None);
        }
        let parker = package::call(py, "greenlet_parker", ())?;
        Ok((!parker.is_none(py)).then(|| Arc::new(Self(parker))))
    }

    /// Ends the wait. A waker on another thread may still be using the parker.
    pub fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.0.getattr(py, "close")?.call0(py).map(drop)
    }

    /// Fails with whatever was thrown into the greenlet.
    pub fn sleep(&self, py: Python<'_>, timeout: Option<Duration>) -> PyResult<()> {
        let seconds = timeout.map(|timeout| timeout.as_secs_f64());
        self.0.getattr(py, "sleep")?.call1(py, (seconds,)).map(drop)
    }
}

impl Wake for GreenletParker {
    fn wake(self: Arc<Self>) {
        if is_exiting() {
            return;
        }
        with_saved_exception(|py| {
            for error in retry_wake(|| self.0.getattr(py, "wake")?.call0(py)) {
                report(py, error, Some(self.0.bind(py)));
            }
        });
    }
}

thread_local! {
    /// The greenlet of each call to a subscriber that is under way.
    static SUBSCRIBER_CALLS: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// Runs a property's subscriber, which may switch to greenlets that are not in one.
pub fn as_subscriber<R>(py: Python<'_>, call: impl FnOnce() -> PyResult<R>) -> PyResult<R> {
    let greenlet = current_greenlet(py)?;
    SUBSCRIBER_CALLS.with_borrow_mut(|calls| calls.push(greenlet));
    let result = call();
    SUBSCRIBER_CALLS.with_borrow_mut(|calls| {
        let index = calls.iter().rposition(|&it| it == greenlet);
        index.map(|index| calls.swap_remove(index))
    });
    result
}

pub fn is_in_subscriber(py: Python<'_>) -> PyResult<bool> {
    let greenlet = current_greenlet(py)?;
    Ok(SUBSCRIBER_CALLS.with_borrow(|calls| calls.contains(&greenlet)))
}
