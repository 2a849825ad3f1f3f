//! A future of the core, as `_bridge.wait` drives it from an event loop.
//!
//! Dropping the future cancels it and passes on anything it was granted. So all there is to get
//! right is that it is dropped whenever its task will not come for it.

use crate::Object;
use crate::args::Timeout;
use crate::interpreter::{aside, is_exiting, report, retry_wake};
use crate::package::{self, error};
use gate_core::ErrorKind;
use gate_core::host::{Lock, bind_requests_to_thread, repoll_interval};
use pyo3::exceptions::PyStopIteration;
use pyo3::prelude::*;
use std::mem;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

/// Turns what was granted into the result of the `await`.
type Finish = Box<dyn FnOnce(Python<'_>) -> PyResult<Object> + Send>;

enum State {
    Waiting(Pin<Box<dyn Future<Output = PyResult<Finish>> + Send>>),
    Granted(Finish),
    Over,
}

struct Shared(Lock<State>);

impl Shared {
    fn replace(&self, state: State) -> State {
        mem::replace(&mut self.0.lock(), state)
    }

    fn abandon(&self) {
        self.replace(State::Over);
    }
}

#[pyclass(frozen, module = "libgate._native")]
pub struct Request(Arc<Shared>);

impl Request {
    /// `future` is first polled when the request is awaited, and `finish` runs in the awaiting task.
    pub fn new<T: Send + 'static>(
        future: impl Future<Output = PyResult<T>> + Send + 'static,
        finish: impl FnOnce(Python<'_>, T) -> PyResult<Object> + Send + 'static,
    ) -> Self {
        let future = async {
            let granted = future.await?;
            Ok(Box::new(move |py: Python<'_>| finish(py, granted)) as Finish)
        };
        Self(Arc::new(Shared(Lock::new(State::Waiting(Box::pin(
            future,
        ))))))
    }

    /// The coroutine that waits for it. `subject` is named if time runs out.
    pub fn wait(self, subject: &Bound<'_, PyAny>, timeout: Timeout) -> PyResult<Object> {
        let timeout = timeout.map(|timeout| timeout.as_float());
        package::call(subject.py(), "wait", (self, subject, timeout))
    }

    /// Whether it has been granted.
    pub fn advance(&self, waker: &Waker) -> PyResult<bool> {
        bind_requests_to_thread();
        let state = match self.0.replace(State::Over) {
            State::Waiting(mut future) => {
                match future.as_mut().poll(&mut Context::from_waker(waker)) {
                    Poll::Ready(finish) => State::Granted(finish?),
                    Poll::Pending => State::Waiting(future),
                }
            }
            state => state,
        };
        let waiting = matches!(state, State::Waiting(_));
        self.0.replace(state);
        Ok(!waiting)
    }
}

#[pymethods]
impl Request {
    /// Whether it has been granted. If not, `alarm` is woken when it is time to ask again.
    fn poll(&self, alarm: Object) -> PyResult<bool> {
        self.advance(&Waker::from(Arc::new(LoopWaker {
            request: Arc::downgrade(&self.0),
            alarm: Lock::new(Some(alarm)),
        })))
    }

    fn abandon(&self) {
        self.0.abandon();
    }

    /// In a forked child, the seconds after which to poll even if nothing has woken the task.
    #[getter]
    fn repoll_interval(&self) -> Option<f64> {
        repoll_interval().map(|interval| interval.as_secs_f64())
    }

    /// Takes the result. It is no method because Python runs signal handlers after a call, and one
    /// that raised there would lose a seat.
    #[getter]
    pub fn collected(&self, py: Python<'_>) -> PyResult<Object> {
        match self.0.replace(State::Over) {
            State::Granted(finish) => finish(py),
            _ => Err(error(
                ErrorKind::Internal,
                "the event loop dropped the call that was to wake this task; nothing was taken, so \
                 it is safe to ask again",
            )),
        }
    }
}

struct LoopWaker {
    request: Weak<Shared>,
    alarm: Lock<Option<Object>>,
}

impl Wake for LoopWaker {
    fn wake(self: Arc<Self>) {
        if is_exiting() {
            return;
        }
        aside(|py| {
            let alarm = self.alarm.lock().take()?;
            let ack = WakeAck {
                request: self.request.clone(),
                acknowledged: AtomicBool::new(false),
            };
            let ack = Bound::new(py, ack).ok()?;
            let errors = retry_wake(|| alarm.getattr(py, "wake")?.call1(py, (&ack,)));
            drop(ack);
            for error in errors {
                report(py, error, Some(alarm.bind(py)));
            }
            Some(())
        });
    }
}

/// Follows a wake-up through the loop, and is called once the task has had its turn. A loop that
/// closes drops it instead, and then the grant passes on.
#[pyclass(frozen, module = "libgate._native")]
pub struct WakeAck {
    request: Weak<Shared>,
    acknowledged: AtomicBool,
}

#[pymethods]
impl WakeAck {
    fn __call__(&self) {
        self.acknowledged.store(true, Relaxed);
    }

    fn undeliverable(&self) {
        if let Some(request) = self.request.upgrade() {
            request.abandon();
        }
    }
}

impl Drop for WakeAck {
    fn drop(&mut self) {
        if !self.acknowledged.load(Relaxed) {
            self.undeliverable();
        }
    }
}

/// A coroutine that gives None at once.
#[pyclass(frozen, module = "libgate._native")]
pub struct Done;

#[pymethods]
impl Done {
    fn __await__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __iter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __next__(&self) -> Option<Object> {
        None
    }

    fn send(&self, _value: Object) -> PyResult<()> {
        Err(PyStopIteration::new_err(()))
    }

    #[pyo3(signature = (error, _value=None, _traceback=None, /))]
    fn throw(
        &self,
        error: Bound<'_, PyAny>,
        _value: Option<Object>,
        _traceback: Option<Object>,
    ) -> PyResult<()> {
        Err(PyErr::from_value(error))
    }

    fn close(&self) {}
}
