//! A future of the core, as `_bridge.wait` drives it from an event loop.
//!
//! Dropping the future cancels it and passes on anything it was granted. It must therefore be
//! dropped whenever its task will never resume, or a seat would be lost.

use crate::Object;
use crate::args::Timeout;
use crate::interpreter::{is_exiting, report, retry_wake, with_saved_exception};
use crate::package::{self, OrRaise, error};
use gate_core::ErrorKind;
use gate_core::host::{Lock, bind_requests_to_thread, repoll_interval};
use pyo3::prelude::*;
use std::mem;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

/// Turns what was granted into the result of the `await`.
pub type Finish = Box<dyn FnOnce(Python<'_>) -> PyResult<Object> + Send>;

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
    #[inline]
    pub fn new<T: Send + 'static>(
        future: impl Future<Output: OrRaise<T>> + Send + 'static,
        finish: impl FnOnce(Python<'_>, T) -> PyResult<Object> + Send + 'static,
    ) -> Self {
        // An async block has room for two copies of what it awaits, so a large future is boxed first.
        let future = Box::pin(future);
        let future = async {
            let granted = future.await.or_raise()?;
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

    /// Polls the future, and returns whether the request has been granted.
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
    /// Whether it has been granted. If not, `parker` is woken when it is time to ask again.
    fn poll(&self, parker: Object) -> PyResult<bool> {
        self.advance(&Waker::from(Arc::new(LoopWaker {
            request: Arc::downgrade(&self.0),
            parker: Lock::new(Some(parker)),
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

    /// Takes the result. It is a property because Python runs signal handlers after a method call,
    /// and a handler that raised there would lose the seat.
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
    parker: Lock<Option<Object>>,
}

impl Wake for LoopWaker {
    fn wake(self: Arc<Self>) {
        if is_exiting() {
            return;
        }
        with_saved_exception(|py| {
            let parker = self.parker.lock().take()?;
            let ack = WakeAck {
                request: self.request.clone(),
                acknowledged: AtomicBool::new(false),
            };
            let ack = Bound::new(py, ack).ok()?;
            let errors = retry_wake(|| parker.getattr(py, "wake")?.call1(py, (&ack,)));
            drop(ack);
            for error in errors {
                report(py, error, Some(parker.bind(py)));
            }
            Some(())
        });
    }
}

/// Confirms a wake-up: the loop calls it once the woken task has run. A loop that closes first drops
/// it uncalled, which cancels the request and passes its grant to the next waiter.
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
