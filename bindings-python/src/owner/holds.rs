//! What this thread holds, for deadlock detection.
//!
//! The core has only detached permits from us. When the thread blocks, it is told which of them cannot
//! be released meanwhile.

use super::runtime::current_greenlet;
use super::saved_stack::SavedStack;
use super::thread::{self, push_sweeping};
use super::{Caller, ExecutionId, Relation};
use crate::interpreter::is_main_thread;
use crate::package;
use gate_core::PermitId;
use pyo3::prelude::*;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

struct Holds {
    /// Blocks that were entered here, and may have been handed to another thread.
    movable: Vec<(PermitId, ExecutionId, Weak<SavedStack>)>,
    /// Factories, updates and switch hooks that are running, each with its greenlet.
    callbacks: Vec<(PermitId, usize)>,
}

thread_local! {
    static HOLDS: RefCell<Holds> = const {
        RefCell::new(Holds { movable: Vec::new(), callbacks: Vec::new() })
    };
}

/// Gives the default once the thread's storage is gone.
fn with_held<R: Default>(change: impl FnOnce(&mut Holds) -> R) -> R {
    (HOLDS.try_with(|held| change(&mut held.borrow_mut()))).unwrap_or_default()
}

pub(super) fn add_movable_block(permit: PermitId, owner: ExecutionId, stack: &Arc<SavedStack>) {
    let block = (permit, owner, Arc::downgrade(stack));
    with_held(|held| push_sweeping(&mut held.movable, block, |it| it.0.is_held()));
}

/// Marks the caller as the owner of a run, a write or a switch, until it is dropped.
pub struct Callback(PermitId);

impl Callback {
    /// A native call cannot be suspended, so only its greenlet tells it from others on the thread.
    pub fn begin(py: Python<'_>, permit: PermitId) -> PyResult<Self> {
        let greenlet = current_greenlet(py)?;
        with_held(|held| held.callbacks.push((permit, greenlet)));
        Ok(Self(permit))
    }

    /// For a task, which cannot finish while this thread blocks, and is on no other caller's stack.
    pub fn begin_async(permit: PermitId) -> Self {
        const NO_GREENLET: usize = usize::MAX;
        // The collector may drop an abandoned task on another thread, which leaves its item here.
        with_held(|held| {
            push_sweeping(&mut held.callbacks, (permit, NO_GREENLET), |it| {
                it.0.is_held()
            })
        });
        Self(permit)
    }
}

impl Drop for Callback {
    fn drop(&mut self) {
        with_held(|held| {
            if let Some(index) = held.callbacks.iter().rposition(|it| it.0 == self.0) {
                held.callbacks.remove(index);
            }
        });
    }
}

/// The runs and writes whose callbacks are on the caller's stack.
pub fn enclosing_callbacks(py: Python<'_>) -> PyResult<Vec<PermitId>> {
    if with_held(|held| held.callbacks.is_empty()) {
        return Ok(Vec::new());
    }
    let greenlet = current_greenlet(py)?;
    Ok(with_held(|held| {
        let own = held.callbacks.iter().filter(|it| it.1 == greenlet);
        own.map(|it| it.0).collect()
    }))
}

/// Whether [`held_permits`] would grow if the last thread that could take a block over were to end.
///
/// Only the main thread can tell. Any other may belong to a native pool, whose idle threads Python
/// does not know of.
pub fn may_come_to_hold_more() -> bool {
    is_main_thread() && with_held(|held| held.movable.iter().any(|it| it.0.is_held()))
}

/// What stays held for as long as the caller blocks this thread.
pub fn held_permits(py: Python<'_>) -> PyResult<Vec<PermitId>> {
    let mut permits = thread::blocks();
    let movable: Vec<_> = with_held(|held| {
        permits.extend(held.callbacks.iter().map(|it| it.0));
        held.movable
            .iter()
            .filter(|it| it.0.is_held())
            .cloned()
            .collect()
    });
    permits.retain(|permit| permit.is_held());
    if movable.is_empty() {
        return Ok(permits);
    }
    if is_main_thread() && package::call(py, "is_only_thread", ())?.extract(py)? {
        permits.extend(movable.iter().map(|it| it.0));
    } else {
        let caller = Caller::new(py)?;
        for (permit, owner, stack) in movable {
            if let Some(stack) = stack.upgrade()
                && stack.relation(&caller, owner, false)? != Relation::Unrelated
            {
                permits.push(permit);
            }
        }
    }
    Ok(permits)
}
