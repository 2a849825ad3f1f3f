//! Who owns an open `with` or `async with` block, and whether the caller is that owner.
//!
//! The core sees only threads, and one thread may run many flows of control: tasks, greenlets, and
//! generators that a pool steps. So the core is given detached permits, and ownership is decided here
//! by one rule: a caller is inside a block if the function that holds the block is on its call stack,
//! in the same task.
//!
//! For a `with` statement in a plain function or a coroutine, that function holds the block. For any
//! other way in, a [`Trail`] finds out which does.

mod bytecode;
mod caller;
pub mod flow;
mod frame;
mod link;
pub mod thread;
mod trail;

pub use bytecode::calling_statement;
pub use caller::Caller;
pub use flow::Flow;
pub use frame::Site;

use gate_core::Permit;
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
use std::sync::Arc;
use trail::Trail;

/// Makes what would otherwise be made at first use. A fork in the middle of that would leave the child
/// waiting for it.
pub fn prepare(py: Python<'_>) -> PyResult<()> {
    flow::prepare(py);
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
    pub flow: Flow,
    /// The function whose `with` statement entered, if one did.
    pub site: Option<Site>,
    /// Tells a task that ended with the block open from a new one at its address. A strong
    /// reference would keep an abandoned task from being collected, and so from leaving.
    task: Option<Py<PyWeakrefReference>>,
    /// `None` if the function at `site` holds the block itself.
    trail: Option<Arc<Trail>>,
}

impl Owner {
    /// The owner of a `with` statement in a plain function or a coroutine.
    #[inline]
    pub fn of_statement(flow: Flow, site: Site) -> Self {
        Self {
            flow,
            site: Some(site),
            task: None,
            trail: None,
        }
    }

    /// The caller, as the owner of a block that it is about to enter.
    #[inline(always)]
    pub fn new(caller: &Caller<'_>, flow: Flow, statement: Option<Site>) -> PyResult<Self> {
        let trail = match statement {
            Some(_) => None,
            None => Some(Arc::new(Trail::record(caller)?)),
        };
        let task = caller.task().map(PyWeakrefReference::new).transpose()?;
        Ok(Self {
            flow,
            site: statement.or_else(|| trail.as_ref()?.statement()),
            task: task.map(Bound::unbind),
            trail,
        })
    }

    pub fn clone_ref(&self, py: Python<'_>) -> Self {
        Self {
            task: self.task.as_ref().map(|task| task.clone_ref(py)),
            trail: self.trail.clone(),
            ..*self
        }
    }

    /// The frames of the generators that it entered through. Any thread or task may resume those.
    pub fn generator_frames(&self) -> impl Iterator<Item = usize> {
        self.trail.iter().flat_map(|trail| trail.generator_frames())
    }

    /// How sure it is that some `with` statement is going to end the block: most if that is the one that
    /// called us, and less if it called a wrapper.
    pub fn will_leave(&self) -> (bool, bool) {
        let through_wrapper = self.trail.as_ref().is_some_and(|it| it.ends_at_statement());
        (self.site.is_some(), through_wrapper)
    }

    /// Lets deadlock detection know that this owner, which is the caller, has `permit`.
    #[inline]
    pub fn declare(&self, permit: &Permit) {
        match &self.trail {
            _ if self.flow.is_async() => permit.bind_to_thread(),
            Some(trail) if self.flow.task == 0 && !trail.ends_at_statement() => {
                thread::add_movable_block(permit.id(), self.flow, trail);
            }
            _ => _ = thread::add_block(permit.id()),
        }
    }

    pub fn relation(&self, caller: &Caller<'_>) -> PyResult<Relation> {
        let same_task = self.has_task_of(caller)?;
        if let Some(trail) = &self.trail {
            return trail.relation(caller, self.flow, same_task);
        }
        if same_task {
            return Ok(Relation::Inside);
        }
        let mut frames = caller.stack()?.iter();
        Ok(match frames.position(|it| Some(it.site()) == self.site) {
            Some(position) => caller.within_task(position, self.flow, Relation::Inside)?,
            None => Relation::Unrelated,
        })
    }

    fn has_task_of(&self, caller: &Caller<'_>) -> PyResult<bool> {
        let (Some(own), Some(task)) = (&self.task, caller.task()) else {
            return Ok(false);
        };
        if !own.bind(task.py()).upgrade().is_some_and(|it| it.is(task)) {
            return Ok(false);
        }
        if self.flow.is_async() {
            caller.is_driven_by_task()
        } else {
            Ok(self.flow == caller.flow()?)
        }
    }
}
