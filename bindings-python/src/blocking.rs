//! Blocking without the GIL and with Ctrl-C, or by letting other greenlets run.

use crate::args::Timeout;
use crate::fiber::{self, GreenletParker};
use crate::interpreter::is_main_thread;
use crate::owner::holds;
use crate::package::OrRaise;
use gate_core::host::Fiber;
use gate_core::{Blocker, PermitId, Wait};
use pyo3::prelude::*;
use std::cell::OnceCell;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

/// One blocking call.
struct Call<'py> {
    py: Python<'py>,
    /// The first exception from a signal handler, or thrown into the greenlet. It ends the wait.
    raised: OnceCell<PyErr>,
    parker: OnceCell<Option<Arc<GreenletParker>>>,
}

impl Call<'_> {
    fn catch<T>(&self, result: PyResult<T>) -> Option<T> {
        result.map_err(|error| self.raised.set(error)).ok()
    }

    fn parker(&self) -> Option<&Arc<GreenletParker>> {
        let make = || self.catch(GreenletParker::new(self.py)).flatten();
        self.parker.get_or_init(make).as_ref()
    }
}

impl Blocker for Call<'_> {
    fn interrupted(&self) -> bool {
        self.raised.get().is_some() || self.catch(self.py.check_signals()).is_none()
    }

    fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
        self.py.detach(sleep);
    }

    fn is_interruptible(&self) -> bool {
        is_main_thread() || self.raised.get().is_some()
    }

    fn held_permits(&self) -> Vec<PermitId> {
        (self.catch(holds::held_permits(self.py))).unwrap_or_default()
    }

    fn held_permits_may_change(&self) -> bool {
        holds::may_come_to_hold_more()
    }

    fn fiber(&self) -> Option<&dyn Fiber> {
        self.parker().map(|_| self as _)
    }
}

impl Fiber for Call<'_> {
    fn waker(&self) -> Waker {
        (self.parker().cloned()).map_or_else(|| Waker::noop().clone(), Waker::from)
    }

    fn suspend(&self, timeout: Option<Duration>) -> bool {
        let parker = self.parker().filter(|_| self.raised.get().is_none());
        parker.is_none_or(|it| self.catch(it.sleep(self.py, timeout)).is_none())
    }

    fn is_in_subscriber(&self) -> bool {
        self.catch(fiber::is_in_subscriber(self.py)) == Some(true)
    }
}

/// Makes a call that may wait. It stays attached for as long as it need not.
#[inline]
pub fn block<T>(
    py: Python<'_>,
    timeout: Timeout,
    call: impl FnOnce(Wait<'_>) -> gate_core::Result<T>,
) -> PyResult<T> {
    let blocker = Call {
        py,
        raised: OnceCell::new(),
        parker: OnceCell::new(),
    };
    let wait = timeout.map_or_else(Wait::forever, |timeout| Wait::timeout(timeout.0));
    let result = call(wait.through(&blocker));
    if let Some(Some(parker)) = blocker.parker.get() {
        blocker.catch(parker.close(py));
    }
    match blocker.raised.into_inner() {
        Some(raised) => Err(raised),
        None => result.or_raise(),
    }
}
