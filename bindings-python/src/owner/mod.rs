//! Who owns an open `with` or `async with` block, and whether the caller is that owner.
//!
//! The core sees only threads, and one thread may run many flows of control: tasks, greenlets, and
//! generators that a pool steps. So the core is given detached permits, and ownership is decided here
//! by one rule: a caller is inside a block if the function that holds the block is on its call stack,
//! in the same task.
//!
//! For a `with` statement in a plain function or a coroutine, that function holds the block. For any
//! other way in, a [`SavedStack`] finds out which does.

mod bytecode;
mod caller;
mod frame;
pub mod holds;
pub mod runtime;
mod saved_frame;
mod saved_stack;
pub mod thread;

pub use bytecode::calling_statement;
pub use caller::Caller;
pub use frame::FrameId;
pub use runtime::ExecutionId;

use gate_core::Permit;
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
use saved_stack::SavedStack;
use std::sync::Arc;

/// Makes what would otherwise be made at first use. A fork in the middle of that would leave the child
/// waiting for it.
pub fn prepare(py: Python<'_>) -> PyResult<()> {
    runtime::prepare(py);
    frame::prepare(py);
    bytecode::prepare(py)
}

/// What an open block is to the caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Inside,
    /// It is in a suspended generator, which the caller may or may not be looping over still.
    MaybeInside,
    /// It runs the event loop that the caller is a task of.
    Encloses,
    Unrelated,
}

/// What was known of the caller when a block was entered.
pub struct Owner {
    pub execution: ExecutionId,
    /// The function whose `with` statement entered, if one did.
    pub frame_id: Option<FrameId>,
    /// Tells a task that ended with the block open from a new one at its address. A strong
    /// reference would keep an abandoned task from being collected, and so from leaving.
    task: Option<Py<PyWeakrefReference>>,
    /// `None` if the function of `frame_id` holds the block itself.
    stack: Option<Arc<SavedStack>>,
}

impl Owner {
    /// The owner of a `with` statement in a plain function or a coroutine.
    #[inline]
    pub fn of_statement(execution: ExecutionId, frame_id: FrameId) -> Self {
        Self {
            execution,
            frame_id: Some(frame_id),
            task: None,
            stack: None,
        }
    }

    /// The caller, as the owner of a block that it is about to enter.
    #[inline(always)]
    pub fn new(
        caller: &Caller<'_>,
        execution: ExecutionId,
        statement: Option<FrameId>,
    ) -> PyResult<Self> {
        let stack = match statement {
            Some(_) => None,
            None => Some(Arc::new(SavedStack::capture(caller)?)),
        };
        let task = caller.task().map(PyWeakrefReference::new).transpose()?;
        Ok(Self {
            execution,
            frame_id: statement.or_else(|| stack.as_ref()?.statement()),
            task: task.map(Bound::unbind),
            stack,
        })
    }

    pub fn clone_ref(&self, py: Python<'_>) -> Self {
        Self {
            task: self.task.as_ref().map(|task| task.clone_ref(py)),
            stack: self.stack.clone(),
            ..*self
        }
    }

    /// The frames of the generators that it entered through. Any thread or task may resume those.
    pub fn generator_frames(&self) -> impl Iterator<Item = usize> {
        self.stack.iter().flat_map(|stack| stack.generator_frames())
    }

    /// Ranks how likely a `with` statement is to end the block. A statement that entered directly ranks
    /// highest, and then one that entered through a wrapper.
    pub fn exit_likelihood(&self) -> (bool, bool) {
        let through_wrapper = self.stack.as_ref().is_some_and(|it| it.ends_at_statement());
        (self.frame_id.is_some(), through_wrapper)
    }

    /// Lets deadlock detection know that this owner, which is the caller, has `permit`.
    #[inline]
    pub fn register_hold(&self, permit: &Permit) {
        match &self.stack {
            _ if self.execution.is_async() => permit.bind_to_thread(),
            Some(stack) if self.execution.task == 0 && !stack.ends_at_statement() => {
                holds::add_movable_block(permit.id(), self.execution, stack);
            }
            _ => _ = thread::add_block(permit.id()),
        }
    }

    pub fn relation(&self, caller: &Caller<'_>) -> PyResult<Relation> {
        let same_task = self.has_task_of(caller)?;
        if let Some(stack) = &self.stack {
            return stack.relation(caller, self.execution, same_task);
        }
        if same_task {
            return Ok(Relation::Inside);
        }
        let mut frames = caller.stack()?.iter();
        Ok(
            match frames.position(|it| Some(it.frame_id()) == self.frame_id) {
                Some(position) => caller.within_task(position, self.execution, Relation::Inside)?,
                None => Relation::Unrelated,
            },
        )
    }

    fn has_task_of(&self, caller: &Caller<'_>) -> PyResult<bool> {
        let (Some(own), Some(task)) = (&self.task, caller.task()) else {
            return Ok(false);
        };
        if !own.bind(task.py()).upgrade().is_some_and(|it| it.is(task)) {
            return Ok(false);
        }
        if self.execution.is_async() {
            caller.is_driven_by_task()
        } else {
            Ok(self.execution == caller.execution()?)
        }
    }
}
