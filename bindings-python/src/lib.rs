//! `libgate._native`: the six tools of `gate-core` as Python classes.
//!
//! Whatever takes or gives back a seat is native, since Python code can be interrupted between any
//! two calls. What needs an event loop is in the package's `_bridge` module.

mod args;
mod blocking;
#[cfg(target_os = "linux")]
mod daemons;
mod door;
mod entry;
mod gate;
mod handle;
mod held;
mod interpreter;
mod keyed_lock;
mod once;
mod once_map;
mod package;
mod permit;
mod property;
mod registry;
mod request;
mod run;
mod scopes;
mod task_scopes;
mod thread_scopes;
mod turn;

use args::Seconds;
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

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        deadlock_detection,
        entry::Entry,
        gate::{Gate, Group},
        handle::{Handle, Lease, WeakHandle},
        keyed_lock::KeyedLock,
        once::Once,
        once_map::OnceMap,
        permit::Permit,
        property::{Property, Subscription},
        registry::Registry,
        run::Override,
        set_deadlock_detection,
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        let py = module.py();
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        // Made now, like everything else that pyo3 would make at first use: a fork in the middle of
        // that leaves the child waiting for it.
        py.get_type::<pyo3::panic::PanicException>();
        py.get_type::<crate::registry::RegistryIterator>();
        py.get_type::<crate::registry::Obituary>();
        py.get_type::<crate::request::Request>();
        py.get_type::<crate::request::Receipt>();
        py.get_type::<crate::turn::Turn>();
        crate::package::load(py)?;
        crate::blocking::watch_main_thread(module)?;
        crate::handle::install(py)
    }
}
