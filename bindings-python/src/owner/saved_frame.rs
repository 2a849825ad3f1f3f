//! One frame of a saved stack, which is remembered without being kept alive.

use super::bytecode::{self, Action, FrameState, Kind};
use super::frame::{Frame, FrameId};
use crate::interpreter::is_handling_generator_exit;
use crate::{Object, package};
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;

/// One frame of the recorded stack.
pub struct SavedFrame {
    pub frame_id: FrameId,
    pub tag: Option<u64>,
    pub code: Object,
    pub state: FrameState,
    /// An async generator that is dropped stays open until its event loop gets round to closing it.
    /// Weak references to it die at once.
    async_generator: Option<Py<PyWeakrefReference>>,
    /// It called compiled code, which has no frame, and that code entered.
    pub calls_compiled_code: bool,
}

impl SavedFrame {
    pub fn new(frame: Frame<'_>) -> PyResult<Self> {
        let state = bytecode::frame_state(frame)?;
        Ok(Self {
            frame_id: frame.frame_id(),
            // A frame outlasts the block of its `with` statement, so its address is enough.
            tag: match state.instruction.action {
                Action::With => None,
                _ => frame.tag()?,
            },
            code: frame.code().to_owned().unbind(),
            state,
            async_generator: match state.kind {
                Kind::AsyncGenerator => weak_async_generator(frame)?,
                _ => None,
            },
            calls_compiled_code: false,
        })
    }

    pub fn is_at_same_call(&self, frame: Frame<'_>) -> PyResult<bool> {
        Ok(bytecode::instruction(frame)?.index == self.state.instruction.index)
    }

    pub fn is_in_loop(&self, py: Python<'_>) -> PyResult<bool> {
        package::call(
            py,
            "is_in_loop",
            (&self.code, self.state.instruction.offset()),
        )?
        .extract(py)
    }

    /// Whether `frame`, which runs the same code, has since begun another iteration or another call.
    pub fn is_in_another_iteration(&self, frame: Frame<'_>) -> PyResult<bool> {
        let (py, now) = (frame.object().py(), bytecode::instruction(frame)?);
        let arguments = (&self.code, self.state.instruction.offset(), now.offset());
        package::call(py, "is_another_iteration", arguments)?.extract(py)
    }

    pub fn is_generator(&self) -> bool {
        self.state.kind != Kind::Function
    }

    pub fn is_dropped(&self, py: Python<'_>) -> bool {
        (self.async_generator.as_ref()).is_some_and(|it| it.bind(py).upgrade().is_none())
    }

    /// Whether its function's `with` statement is sure to end the block before the function does.
    pub fn is_statement(&self) -> bool {
        self.state.instruction.action == Action::With && !self.is_generator()
    }

    pub fn name(&self, py: Python<'_>) -> PyResult<String> {
        name(self.code.bind(py))
    }

    pub fn is_enter_method(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(matches!(&*self.name(py)?, "__enter__" | "__aenter__"))
    }

    pub fn mentions(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        self.code.bind(py).getattr("co_names")?.contains(name)
    }

    /// Whether it refers to `function`, which may be a local one.
    pub fn refers_to(&self, function: &Bound<'_, PyAny>) -> PyResult<bool> {
        let (code, name) = (self.code.bind(function.py()), name(function)?);
        Ok(self.mentions(code.py(), &name)?
            || code.getattr("co_freevars")?.contains(&name)?
            || code.getattr("co_consts")?.contains(function)?)
    }
}

pub fn name(code: &Bound<'_, PyAny>) -> PyResult<String> {
    code.getattr("co_name")?.extract()
}

/// `None` for one that is being closed. If that is because it is being freed, Python has cleared its
/// weak references already, and would leave a new one dangling.
fn weak_async_generator(frame: Frame<'_>) -> PyResult<Option<Py<PyWeakrefReference>>> {
    let Some(generator) = frame.generator() else {
        return Ok(None);
    };
    if is_handling_generator_exit(generator.py())
        || !generator.getattr("ag_running")?.is_truthy()?
    {
        return Ok(None);
    }
    Ok(Some(PyWeakrefReference::new(&generator)?.unbind()))
}
