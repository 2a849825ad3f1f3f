//! `KeyedLock`.

use crate::args::{Seconds, Timeout, shown_name};
use crate::entry::{Entry, Shared};
use crate::options::DEFAULT_PATIENCE;
use crate::package::{OrRaise, error};
use gate_core::host::Lockable;
use gate_core::{Access, ErrorKind, GateOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyString};
use std::sync::Arc;

struct Key(gate_core::Key<'static>);

impl FromPyObject<'_, '_> for Key {
    type Error = PyErr;

    fn extract(key: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if let Ok(text) = key.cast::<PyString>() {
            return Ok(Self(text.to_str()?.to_owned().into()));
        }
        let wide = |_| key.extract::<i128>();
        match key.extract::<i64>().map(i128::from).or_else(wide) {
            Ok(integer) => Ok(Self(integer.into())),
            Err(failure) if failure.is_instance_of::<PyOverflowError>(key.py()) => Err(error(
                ErrorKind::LimitExceeded,
                "an integer key of a KeyedLock must fit 128 bits, with its sign; use hex(key)",
            )),
            Err(_) => Err(PyTypeError::new_err(format!(
                "a key of a KeyedLock is an int or a str, not {}; use one of its fields, or its id()",
                key.get_type().name()?
            ))),
        }
    }
}

/// A reader/writer lock for each int or str, which takes no memory while nobody holds or awaits it.
///
/// Each key behaves as a Gate with an unlimited group and a group of one. `len` counts the keys in
/// use. If it is `reentrant`, an owner may nest a read in a read, and either in a write. A write in
/// a read is a DeadlockError, unless that read is itself inside a write.
#[pyclass(frozen, weakref, module = "libgate")]
pub struct KeyedLock {
    core: gate_core::KeyedLock,
    shared: Arc<Shared>,
}

impl KeyedLock {
    fn entry(&self, key: Key, access: Access, timeout: Timeout) -> Entry {
        let lockable = Lockable::key(self.core.clone(), key.0, access);
        Entry::new(lockable, &self.shared, timeout)
    }

    fn entry_to_all(
        &self,
        keys: &Bound<'_, PyAny>,
        access: Access,
        timeout: Timeout,
    ) -> PyResult<Entry> {
        if keys.is_instance_of::<PyString>()
            || keys.is_instance_of::<PyBytes>()
            || keys.is_instance_of::<PyByteArray>()
        {
            return Err(PyTypeError::new_err(format!(
                "a {} would be taken for one key per item; put the keys in a list",
                keys.get_type().name()?
            )));
        }
        let keys = keys.try_iter()?.map(|key| Ok(key?.extract::<Key>()?.0));
        let keys = keys.collect::<PyResult<Vec<_>>>()?;
        let single =
            |key: &gate_core::Key<'static>| Lockable::key(self.core.clone(), key.clone(), access);
        let single_keys = (self.core.is_reentrant()).then(|| keys.iter().map(single).collect());
        let lockable = Lockable::keys(self.core.clone(), keys, access);
        Ok(Entry::new(lockable, &self.shared, timeout).with_single_keys(single_keys))
    }
}

#[pymethods]
impl KeyedLock {
    #[new]
    #[pyo3(signature = (patience=DEFAULT_PATIENCE, name=None, *, reentrant=false))]
    fn new(patience: Seconds, name: Option<&str>, reentrant: bool) -> PyResult<Self> {
        let options = GateOptions::new().patience(patience.0).name(name);
        let core = match reentrant {
            true => gate_core::KeyedLock::reentrant(options),
            false => gate_core::KeyedLock::with_options(options),
        };
        Ok(Self {
            core: core.or_raise()?,
            shared: Arc::new(Shared {
                lock_name: name.map(str::to_owned),
                ..Shared::default()
            }),
        })
    }

    /// Return the Entry that locks `key` together with other readers.
    #[pyo3(signature = (key, timeout=None))]
    fn read(&self, key: Key, timeout: Timeout) -> Entry {
        self.entry(key, Access::Read, timeout)
    }

    /// Return the Entry that locks `key` alone.
    #[pyo3(signature = (key, timeout=None))]
    fn write(&self, key: Key, timeout: Timeout) -> Entry {
        self.entry(key, Access::Write, timeout)
    }

    /// Like `write_all`, but together with other readers.
    #[pyo3(signature = (keys, timeout=None))]
    fn read_all(&self, keys: &Bound<'_, PyAny>, timeout: Timeout) -> PyResult<Entry> {
        self.entry_to_all(keys, Access::Read, timeout)
    }

    /// Return the Entry that locks all of `keys` or, if its wait fails, none.
    ///
    /// Such entries never deadlock each other, whatever the order of their keys. A repeated key
    /// counts once.
    #[pyo3(signature = (keys, timeout=None))]
    fn write_all(&self, keys: &Bound<'_, PyAny>, timeout: Timeout) -> PyResult<Entry> {
        self.entry_to_all(keys, Access::Write, timeout)
    }

    /// In a forked child, forget every lock taken before the fork, this thread's too.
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

    /// Whether an owner may lock a key that it holds.
    #[getter]
    fn reentrant(&self) -> bool {
        self.core.is_reentrant()
    }

    fn __len__(&self) -> usize {
        self.core.len()
    }

    /// Always true, so that `locks or KeyedLock()` does not replace locks that are idle.
    fn __bool__(&self) -> bool {
        true
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let name = shown_name(py, self.name())?;
        Ok(format!(
            "<libgate.KeyedLock{name} keys={}>",
            self.core.len()
        ))
    }
}
