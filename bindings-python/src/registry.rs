//! `Registry`.

use crate::args::Callable;
use crate::deferred;
use crate::handle::{Handle, raise_together, run_finalizer};
use crate::interpreter::report;
use crate::package::{self, OrRaise, error};
use crate::{Object, Traversal};
use gate_core::host::{self, Cursor, Members};
use gate_core::{BoxError, ErrorKind, Failure};
use pyo3::PyVisit;
use pyo3::exceptions::{PyException, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyInt, PyModule, PyWeakrefReference};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

struct Member {
    object: Py<PyWeakrefReference>,
    on_finalize: Option<Object>,
}

impl host::Member for Member {
    /// Needed because Python skips a weak reference's callback at the recursion limit.
    fn is_alive(&self) -> bool {
        // SAFETY: only the methods of `Registry` ask, and those run attached. `Python::attach`
        // could run destructors, under the registry's lock.
        let py = unsafe { Python::assume_attached() };
        // An object that is alive is the one the caller holds, so this is not its last reference.
        self.object.bind(py).upgrade().is_some()
    }

    fn finalize(self, id: u64) -> Result<(), BoxError> {
        self.on_finalize.map_or(Ok(()), |callback| {
            run_finalizer(|py| deferred::notify(callback.bind(py), &PyInt::new(py, id)))
        })
    }
}

/// The callback of a member's weak reference.
#[pyclass(frozen, module = "libgate._native")]
pub struct WeakrefCallback {
    members: Members<Member>,
    id: AtomicU64,
}

#[pymethods]
impl WeakrefCallback {
    fn __call__(&self, py: Python<'_>, _reference: Object) {
        let failure = self.members.report_death(self.id.load(Relaxed)).err();
        if let Some(Ok(error)) = failure.map(|failure| failure.downcast()) {
            report(py, *error, None);
        }
    }
}

/// The live instances of something, in order of joining, none of them kept alive.
///
/// A member is a Handle or any object that can be weakly referenced, and is known by identity. It
/// leaves by itself when it dies or is closed. A bound method stays for as long as its object lives.
/// Members may join and leave during an iteration.
#[pyclass(frozen, generic, weakref, module = "libgate")]
pub struct Registry(Members<Member>);

fn address(object: &Bound<'_, PyAny>) -> u64 {
    object.as_ptr().addr() as u64
}

/// The object to store for `member`. Each `obj.method` is a new object, so a method is stored as
/// its `WeakMethod`, which lasts.
fn to_stored<'py>(member: &Bound<'py, PyAny>, create: bool) -> PyResult<Bound<'py, PyAny>> {
    let py = member.py();
    if !package::is_method(member) {
        return Ok(member.clone());
    }
    Ok(package::call(py, "weak_method", (member, create))?.into_bound(py))
}

/// Undoes [`to_stored`]. Gives `None` for a method whose object has died.
fn from_stored(member: Bound<'_, PyAny>) -> Option<Bound<'_, PyAny>> {
    if !package::is_weak_method(&member) {
        return Some(member);
    }
    let part = |name| {
        member
            .getattr(name)
            .ok()?
            .cast_into::<PyWeakrefReference>()
            .ok()?
            .upgrade()
    };
    package::bind_method(&part("function")?, &part("instance")?).ok()
}

/// A built-in method has no function to bind again, so it would drop out at once.
fn refuse_builtin_method(member: &Bound<'_, PyAny>) -> PyResult<()> {
    if member.is_instance_of::<PyCFunction>() {
        let owner = member.getattr("__self__")?;
        if !owner.is_none() && !owner.is_instance_of::<PyModule>() {
            return Err(PyTypeError::new_err(format!(
                "{member} is made anew at each use, so it would leave a Registry at once; add its \
                 object, or a function that calls it and that you keep"
            )));
        }
    }
    Ok(())
}

/// Whether it is KeyboardInterrupt or its like, which ends a broadcast.
fn is_interruption(py: Python<'_>, failure: &Failure) -> bool {
    let is_ordinary = |error: &PyErr| error.is_instance_of::<PyException>(py);
    matches!(failure, Failure::Error(error) if !error.downcast_ref().is_none_or(is_ordinary))
}

impl Registry {
    fn next<'py>(&self, py: Python<'py>, cursor: &mut Cursor) -> Option<Bound<'py, PyAny>> {
        let is_closed =
            |it: &Bound<'_, PyAny>| it.cast::<Handle>().is_ok_and(|it| it.get().0.is_closed());
        std::iter::from_fn(|| self.0.next(cursor, |_, member| member.object.clone_ref(py)))
            .filter_map(|reference| from_stored(reference.bind(py).upgrade()?))
            .find(|member| !is_closed(member))
    }
}

#[pymethods]
impl Registry {
    #[new]
    fn new() -> Self {
        Self(Members::new())
    }

    /// Add `member`, and return its membership id. Adding it again changes nothing.
    ///
    /// `on_finalize` is called with that id when the member dies or is finalized. It must not refer
    /// to the member, which could then never die.
    #[pyo3(signature = (member, on_finalize=None))]
    fn add(&self, member: &Bound<'_, PyAny>, on_finalize: Option<Callable>) -> PyResult<u64> {
        let py = member.py();
        let on_finalize = on_finalize.map(|it| it.checked(py)).transpose()?;
        if let Some(callback) = &on_finalize {
            let owner = callback.bind(py).getattr_opt("__self__")?;
            let referent = match package::is_method(member) {
                true => &member.getattr("__self__")?,
                false => member,
            };
            if referent.is(callback) || owner.is_some_and(|owner| owner.is(referent)) {
                return Err(error(
                    ErrorKind::InvalidArgument,
                    "on_finalize is bound to the member, and would keep it alive for good; pass a \
                     function that does not refer to it",
                ));
            }
        }
        refuse_builtin_method(member)?;
        let member = &to_stored(member, true)?;
        let stored = |object: Bound<'_, _>| Member {
            object: object.unbind(),
            on_finalize,
        };
        if let Ok(handle) = member.cast::<Handle>() {
            let stored = stored(PyWeakrefReference::new(member)?);
            return Ok(self.0.add_handle(&handle.get().0, stored).or_raise()?.id);
        }
        let (members, id) = (self.0.clone(), AtomicU64::new(0));
        let callback = Bound::new(py, WeakrefCallback { members, id })?;
        let Ok(reference) = PyWeakrefReference::new_with(member, &callback) else {
            return Err(PyTypeError::new_err(format!(
                "an object of type {} cannot be weakly referenced, so it cannot join a Registry; \
                 wrap it in a Handle, or add '__weakref__' to its __slots__",
                member.get_type().name()?
            )));
        };
        let id = self.0.add_object(address(member), stored(reference)).id;
        callback.get().id.store(id, Relaxed);
        Ok(id)
    }

    /// Remove `member` and cancel its callback. Return whether it was a member.
    fn remove(&self, member: &Bound<'_, PyAny>) -> PyResult<bool> {
        let removed = match member.cast::<Handle>() {
            Ok(handle) => self.0.remove_handle(&handle.get().0),
            Err(_) => self.0.remove_object(address(&to_stored(member, false)?)),
        };
        Ok(removed.is_some())
    }

    /// Call `visit` with each member. A Handle is not finalized during its visit.
    ///
    /// A visit that fails does not stop the rest. The errors are raised in one ExceptionGroup.
    fn broadcast(&self, py: Python<'_>, visit: Callable) -> PyResult<()> {
        let (mut cursor, mut _current) = (self.0.cursor(), None);
        let members = std::iter::from_fn(|| {
            _current = None;
            let member = self.next(py, &mut cursor)?;
            // A Handle that lost its last reference would close, so it is kept until its lease ends.
            _current = Some(member.clone());
            let handle = member.cast::<Handle>().ok().map(|it| it.get().0.clone());
            Some((member, handle))
        });
        let outcome = host::broadcast(
            members,
            |member, _| deferred::visit(visit.0.bind(py), &member),
            |failure| is_interruption(py, failure),
        );
        raise_together(py, || "a broadcast failed for some members".into(), outcome)
    }

    fn __contains__(&self, member: &Bound<'_, PyAny>) -> PyResult<bool> {
        let found = match member.cast::<Handle>() {
            Ok(handle) => self.0.find_handle(&handle.get().0),
            Err(_) => self.0.find_object(address(&to_stored(member, false)?)),
        };
        Ok(found.is_some())
    }

    fn __iter__(slf: Py<Self>) -> RegistryIterator {
        RegistryIterator {
            cursor: slf.get().0.cursor(),
            registry: slf,
        }
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __repr__(&self) -> String {
        format!("<libgate.Registry members={}>", self.0.len())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        self.0.inspect(|member| {
            visit.call(&member.object)?;
            visit.call(&member.on_finalize)
        })
    }

    fn __clear__(&self) {
        self.0.clear();
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        // Each member's WeakrefCallback refers to the member list, which makes a cycle.
        self.0.clear();
    }
}

#[pyclass(module = "libgate._native")]
pub struct RegistryIterator {
    registry: Py<Registry>,
    cursor: Cursor,
}

#[pymethods]
impl RegistryIterator {
    fn __iter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        self.registry.get().next(py, &mut self.cursor)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Traversal {
        visit.call(&self.registry)
    }
}
