//! The code that is calling us. Each fact about it is looked up when first needed.

use super::Relation;
use super::bytecode::{self, Kind};
use super::frame::Frame;
use super::runtime::{self, ExecutionId};
use crate::{Object, package};
use pyo3::prelude::*;
use std::cell::OnceCell;

pub struct Caller<'py> {
    pub py: Python<'py>,
    task: Option<Bound<'py, PyAny>>,
    is_in_trio: bool,
    execution: OnceCell<ExecutionId>,
    stack: OnceCell<Vec<Frame<'py>>>,
    task_frame: OnceCell<Option<Object>>,
}

fn cached<T>(cell: &OnceCell<T>, make: impl FnOnce() -> PyResult<T>) -> PyResult<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl<'py> Caller<'py> {
    #[inline]
    pub fn new(py: Python<'py>) -> PyResult<Self> {
        let (task, is_in_trio) = match runtime::asyncio_task(py)? {
            Some(task) => (Some(task), false),
            None => runtime::trio_task(py)?.map_or((None, false), |task| (Some(task), true)),
        };
        Ok(Self {
            py,
            task,
            is_in_trio,
            execution: OnceCell::new(),
            stack: OnceCell::new(),
            task_frame: OnceCell::new(),
        })
    }

    #[inline]
    pub fn task(&self) -> Option<&Bound<'py, PyAny>> {
        self.task.as_ref()
    }

    pub fn is_in_trio(&self) -> bool {
        self.is_in_trio
    }

    /// Whether it is the task that `asyncio.run` or its like was given.
    pub fn is_main_task(&self) -> PyResult<bool> {
        package::call(self.py, "is_main_task", ())?.extract(self.py)
    }

    pub fn execution(&self) -> PyResult<ExecutionId> {
        cached(&self.execution, || {
            ExecutionId::current(self.py, self.task())
        })
        .copied()
    }

    /// Innermost first.
    pub(super) fn stack(&self) -> PyResult<&[Frame<'py>]> {
        let walk = || {
            let (mut frames, mut next) = (Vec::new(), Frame::current(self.py));
            while let Some(frame) = next {
                frames.push(frame);
                next = frame.back()?;
            }
            Ok(frames)
        };
        cached(&self.stack, walk).map(Vec::as_slice)
    }

    pub fn frame_addresses(&self) -> PyResult<Vec<usize>> {
        let addresses = self.stack()?.iter().map(|it| it.object().as_ptr().addr());
        Ok(addresses.collect())
    }

    /// Whether `frame` is the outermost of the caller's task. A compiled coroutine has no frame.
    pub(super) fn is_task_frame(&self, frame: Frame<'py>) -> PyResult<bool> {
        let look_up = || (self.task()).map(|task| package::call(self.py, "task_frame", (task,)));
        let outermost = cached(&self.task_frame, || look_up().transpose())?;
        Ok(outermost.as_ref().is_some_and(|it| frame.object().is(it)))
    }

    fn task_position(&self) -> PyResult<Option<usize>> {
        for (position, &frame) in self.stack()?.iter().enumerate() {
            if self.is_task_frame(frame)? {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// A greenlet that a task switches to does that task's work. One that a hub runs, while the task
    /// is blocked, does not.
    pub(super) fn is_driven_by_task(&self) -> PyResult<bool> {
        Ok(!runtime::may_have_greenlets(self.py)
            || self.task_position()?.is_some()
            || !package::call(self.py, "has_hub", ())?.extract::<bool>(self.py)?)
    }

    /// Gives `relation` unless an event loop stands between the caller and the frame at `position`,
    /// which holds a block that `owner` entered.
    pub(super) fn within_task(
        &self,
        position: usize,
        owner: ExecutionId,
        relation: Relation,
    ) -> PyResult<Relation> {
        let kind = bytecode::kind(self.stack()?[position])?;
        let is_within = match (self.task(), self.task_position()?) {
            (None, _) => owner.task == 0 || kind != Kind::Function,
            (Some(_), Some(outermost)) => position <= outermost,
            (Some(task), None) => {
                owner.task == task.as_ptr().addr() || kind == Kind::AsyncGenerator
            }
        };
        Ok(match (is_within, owner.task) {
            (true, _) => relation,
            (false, 0) => Relation::Encloses,
            (false, _) => Relation::Unrelated,
        })
    }
}
