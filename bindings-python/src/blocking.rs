//! Blocking without the GIL, and with Ctrl-C.

use crate::args::Timeout;
use crate::interpreter::thread_ident;
use crate::package::OrRaise;
use gate_core::{Blocker, Wait};
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static MAIN_THREAD: AtomicU64 = AtomicU64::new(0);

/// Whether this is the one thread that runs signal handlers.
pub fn is_main_thread() -> bool {
    MAIN_THREAD.load(Relaxed) == thread_ident()
}

pub fn watch_main_thread(module: &Bound<'_, PyModule>) -> PyResult<()> {
    #[pyfunction]
    fn become_main_thread() {
        MAIN_THREAD.store(thread_ident(), Relaxed);
    }
    let py = module.py();
    let main = py.import("threading")?.call_method0("main_thread")?;
    MAIN_THREAD.store(main.getattr("ident")?.extract()?, Relaxed);
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        let hook = wrap_pyfunction!(become_main_thread, module)?;
        register.call((), Some(&[("after_in_child", hook)].into_py_dict(py)?))?;
    }
    Ok(())
}

struct Detach<'py> {
    py: Python<'py>,
    raised_by_handler: Cell<Option<PyErr>>,
}

impl Blocker for Detach<'_> {
    fn interrupted(&self) -> bool {
        let raised = self.py.check_signals().err();
        let interrupted = raised.is_some();
        self.raised_by_handler.set(raised);
        interrupted
    }

    fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
        self.py.detach(sleep);
    }

    fn is_interruptible(&self) -> bool {
        is_main_thread()
    }
}

/// Makes a call that may wait. It stays attached for as long as it need not.
#[inline]
pub fn block<T>(
    py: Python<'_>,
    timeout: Timeout,
    call: impl FnOnce(Wait<'_>) -> gate_core::Result<T>,
) -> PyResult<T> {
    let detach = Detach {
        py,
        raised_by_handler: Cell::new(None),
    };
    let wait = timeout.map_or_else(Wait::forever, |timeout| Wait::timeout(timeout.0));
    let result = call(wait.through(&detach));
    match detach.raised_by_handler.take() {
        Some(raised) => Err(raised),
        None => result.or_raise(),
    }
}
