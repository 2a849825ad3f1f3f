//! The `with` and `async with` blocks that are open in one gate or keyed lock.
//!
//! One group object serves every block, and `__exit__` is not told which of them is ending. The
//! thread or task that calls it is no guide, since a generator may be finished by any. So a block is
//! known by its [`Site`]. Only where that fails, as under an `ExitStack`, is it taken to be the
//! caller's newest.
//!
//! The core knows which thread holds a seat. What it cannot know is kept here: which task does.

use crate::interpreter::Site;
use crate::task_scopes::{Holder, TaskScope, TaskScopes};
use crate::thread_scopes::{Slot, ThreadScope, this_thread};
use gate_core::host::Lock;
use gate_core::{Permit, PermitId};
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Which block of which `Entry`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    pub entry: usize,
    pub site: Site,
}

#[derive(Default)]
struct Open {
    /// Those that are not in the slot. There are about as many as threads, so a search will do.
    of_threads: Vec<ThreadScope>,
    of_tasks: TaskScopes,
}

#[derive(Default)]
pub struct Scopes {
    slot: Slot,
    open: Lock<Open>,
    has_tasks: AtomicBool,
}

/// A scope that a task is inside. One of an `async with` counts only while its own task lives.
pub type Outer = (PermitId, Option<Py<PyWeakrefReference>>);

impl Scopes {
    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.has_tasks.load(Relaxed)
    }

    #[inline]
    pub fn open_for_thread(&self, block: Block, holder: Holder, permit: Permit) {
        let scope = ThreadScope {
            block,
            thread: this_thread(),
            holder,
            permit: permit.into_id(),
        };
        if !self.slot.put(&scope) {
            self.open.lock().of_threads.push(scope);
        }
    }

    /// Gives the permit to release.
    #[inline]
    pub fn close_for_thread(&self, block: Block) -> Option<PermitId> {
        let scope = self.slot.take_if(|scope| scope.block == block);
        Some(scope.or_else(|| self.search_threads(block))?.permit)
    }

    #[inline(never)]
    fn search_threads(&self, block: Block) -> Option<ThreadScope> {
        let scopes = &mut self.open.lock().of_threads;
        let place = scopes
            .iter()
            .rposition(|it| it.block == block)
            .or_else(|| {
                // Under the lock, so that its own `__exit__` finds it in one place or the other.
                scopes.extend(self.slot.take_if(|_| true));
                let of_entry = |scope: &ThreadScope| scope.block.entry == block.entry;
                let own = |scope: &ThreadScope| of_entry(scope) && scope.thread == this_thread();
                (scopes.iter().rposition(own)).or_else(|| scopes.iter().position(of_entry))
            })?;
        Some(scopes.remove(place))
    }

    #[inline]
    pub fn open_for_task(&self, scope: TaskScope) {
        scope.permit.bind_to_thread();
        let mut open = self.open.lock();
        open.of_tasks.insert(scope);
        self.has_tasks.store(true, Relaxed);
    }

    /// The scope comes out of the lock, since dropping it wakes others.
    #[inline]
    pub fn close_for_task(
        &self,
        take: impl FnOnce(&mut TaskScopes) -> Option<TaskScope>,
    ) -> Option<TaskScope> {
        let scopes = &mut self.open.lock().of_tasks;
        let scope = take(scopes);
        self.has_tasks.store(!scopes.is_empty(), Relaxed);
        scope
    }

    /// The scopes of `holder`, and those that this thread opened on the same key outside any task.
    pub fn outers(&self, py: Python<'_>, holder: Holder) -> Vec<Outer> {
        let mut open = self.open.lock();
        (open.of_threads).extend(self.slot.take_if(|scope| scope.thread == this_thread()));
        if open.of_tasks.is_empty() && open.of_threads.is_empty() {
            return Vec::new();
        }
        let of_task = (open.of_tasks.of_holder(holder))
            .map(|scope| (scope.permit.id(), Some(scope.task.clone_ref(py))));
        let no_task = Holder {
            task_address: 0,
            ..holder
        };
        let of_thread = (open.of_threads.iter())
            .filter(|it| [holder, no_task].contains(&it.holder) && it.thread == this_thread())
            .map(|scope| (scope.permit, None));
        of_task.chain(of_thread).collect()
    }
}
