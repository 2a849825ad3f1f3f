//! Running a gate's switch hook for the request that the core has chosen to make the switch.

use crate::args::{Seconds, Timeout};
use crate::enclosing::{check_async_callbacks, check_callbacks, unless_enclosed};
use crate::owner::holds::Callback;
use crate::request::{Finish, Request};
use crate::{Object, package};
use gate_core::PermitId;
use gate_core::host::{Lock, Lockable, Switch};
use pyo3::prelude::*;

/// The hook of a gate, as one of its groups runs it.
#[derive(Clone, Copy)]
pub struct Hook<'a> {
    pub function: &'a Object,
    pub lockable: &'a Lockable,
}

impl Hook<'_> {
    /// Fails with `Deadlock` if the caller of a blocking entry is part of a run of this hook.
    pub fn check_reentry(self, py: Python<'_>) -> PyResult<()> {
        let check = |permit| self.lockable.reenter(permit).map(drop);
        check_callbacks(py, check)?;
        check_async_callbacks(py, check)
    }

    /// Calls the hook if `permit` has to switch the gate. After an error, the caller releases `permit`.
    pub fn run(self, py: Python<'_>, permit: PermitId) -> PyResult<()> {
        let Some(switch) = self.lockable.begin_switch(permit) else {
            return Ok(());
        };
        let subject = self.lockable.to_string();
        if let Err(refusal) = package::call(py, "refuse_async_hook", (self.function, subject)) {
            switch.skip();
            return Err(refusal);
        }
        let _running = Callback::begin(py, permit)?;
        let call = (self.function, switch.previous(), switch.next());
        package::call(py, "call_hook", call)?;
        switch.commit();
        Ok(())
    }

    /// The coroutine that awaits `acquire`, then the hook if it is due, and then calls `finish`.
    pub fn run_async<T: Send + 'static>(
        self,
        entry: &Bound<'_, PyAny>,
        timeout: Timeout,
        acquire: impl Future<Output = gate_core::Result<T>> + Send + 'static,
        permit_of: fn(&T) -> PermitId,
        finish: impl FnOnce(Python<'_>, T) -> PyResult<Object> + Send + 'static,
    ) -> PyResult<Object> {
        let (checked, lockable) = (self.lockable.clone(), self.lockable.clone());
        let acquire = unless_enclosed(move |permit| checked.reenter(permit).map(drop), acquire);
        let request = Request::new(acquire, move |py, granted| {
            let permit = permit_of(&granted);
            let switch = lockable.begin_switch(permit);
            let names = |it: &Switch| (it.previous().map(str::to_owned), it.next().to_owned());
            let pending = PendingEntry {
                id: permit.0,
                names: switch.as_ref().map(names),
                state: Lock::new(Some(State {
                    switch: switch.map(|switch| (switch, Callback::begin_async(permit))),
                    finish: Box::new(move |py| finish(py, granted)),
                })),
            };
            Ok(Py::new(py, pending)?.into_any())
        });
        let call = (
            request,
            entry,
            timeout.map(Seconds::as_float),
            self.function,
        );
        package::call(entry.py(), "wait_and_switch", call)
    }
}

struct State {
    switch: Option<(Switch, Callback)>,
    /// It owns the permit.
    finish: Finish,
}

/// A seat that a task may use once the hook has run. Dropping it fails the switch and frees the seat.
#[pyclass(frozen, module = "libgate._native")]
pub struct PendingEntry {
    #[pyo3(get)]
    id: u64,
    /// The hook's arguments, or `None` if no switch is due.
    #[pyo3(get)]
    names: Option<(Option<String>, String)>,
    state: Lock<Option<State>>,
}

#[pymethods]
impl PendingEntry {
    /// Commits the switch and enters. It is a property for the same reason as `Request.collected`.
    #[getter]
    fn collected(&self, py: Python<'_>) -> PyResult<Object> {
        let Some(state) = self.state.lock().take() else {
            return Ok(py.None());
        };
        if let Some((switch, _running)) = state.switch {
            switch.commit();
        }
        (state.finish)(py)
    }
}
