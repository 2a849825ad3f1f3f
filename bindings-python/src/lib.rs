//! `libgate._native`: the six tools of `gate-core` as Python classes.
//!
//! Whatever takes or gives back a seat is native, since Python code can be interrupted between any
//! two calls. What needs an event loop is in the package's `_bridge` module.
//!
//! A Python process can fork, so the locks here are the core's `host::Lock`, which wraps std's. A
//! parking_lot lock shares one process-wide table of waiters, which a fork can leave locked for good.

mod args;
mod awaitables;
mod blocking;
#[cfg(target_os = "linux")]
mod daemons;
mod deferred;
mod enclosing;
mod entry;
mod fiber;
mod gate;
mod handle;
mod interpreter;
mod keyed_lock;
mod once;
mod once_map;
mod options;
mod owner;
mod package;
mod permit;
mod property;
mod reentry;
mod registry;
mod request;
mod run;
mod scopes;
mod stored;
mod switch;
mod value_permit;

use args::Seconds;
use pyo3::exceptions::PyImportError;
use pyo3::ffi;
use pyo3::prelude::*;

/// A strong reference to any Python object.
type Object = Py<PyAny>;

/// What `__traverse__` gives.
type Traversal = Result<(), pyo3::PyTraverseError>;

/// Set how many seconds a thread waits before it looks for a deadlock. None turns that off.
///
/// The default is 1. The setting is process-wide and applies to waits that start later.
#[pyfunction]
fn set_deadlock_detection(delay: Option<Seconds>) {
    gate_core::set_deadlock_detection(delay.map(|delay| delay.0));
}

/// Return the setting made by `set_deadlock_detection`.
#[pyfunction]
fn deadlock_detection() -> Option<f64> {
    gate_core::deadlock_detection().map(|delay| Seconds(delay).as_float())
}

/// Classes, callbacks and the module's own state all belong to one interpreter.
fn refuse_subinterpreter(_attached: Python<'_>) -> PyResult<()> {
    // SAFETY: the thread is attached, so it has an interpreter.
    if unsafe { ffi::PyInterpreterState_GetID(ffi::PyInterpreterState_Get()) } == 0 {
        return Ok(());
    }
    Err(PyImportError::new_err(
        "libgate cannot be imported in a subinterpreter, since its state belongs to the whole \
         process; use the main interpreter (under mod_wsgi, set `WSGIApplicationGroup %{GLOBAL}`)",
    ))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    // Before any class is made, since pyo3 keeps each for the life of the process.
    refuse_subinterpreter(py)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(deadlock_detection, module)?)?;
    module.add_function(wrap_pyfunction!(set_deadlock_detection, module)?)?;
    module.add_class::<entry::Entry>()?;
    module.add_class::<gate::Gate>()?;
    module.add_class::<gate::Group>()?;
    module.add_class::<handle::Handle>()?;
    module.add_class::<handle::Lease>()?;
    module.add_class::<handle::WeakHandle>()?;
    module.add_class::<keyed_lock::KeyedLock>()?;
    module.add_class::<once::Once>()?;
    module.add_class::<once_map::OnceMap>()?;
    module.add_class::<permit::Permit>()?;
    module.add_class::<property::Property>()?;
    module.add_class::<property::Subscription>()?;
    module.add_class::<registry::Registry>()?;
    module.add_class::<run::Override>()?;
    if package::is_loaded() {
        return package::call(py, "restore_modules", ()).map(drop);
    }
    // pyo3 makes a class at its first use, and a fork during that would hang the child. So the
    // private classes are made now.
    py.get_type::<pyo3::panic::PanicException>();
    py.get_type::<awaitables::AsyncEnter>();
    py.get_type::<entry::HookedEntry>();
    py.get_type::<registry::RegistryIterator>();
    py.get_type::<registry::WeakrefCallback>();
    py.get_type::<request::Request>();
    py.get_type::<request::WakeAck>();
    py.get_type::<run::ShieldedRun>();
    py.get_type::<switch::PendingEntry>();
    py.get_type::<value_permit::ValuePermit>();
    package::load(py)?;
    owner::prepare(py)?;
    interpreter::watch_main_thread(module)?;
    handle::install(py)
}
