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
use gate_core::host::Lock;
use gate_core::{Permit, PermitId};
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Which block of which `Entry`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    pub entry: usize,
    pub site: Site,
}

struct ThreadScope {
    block: Block,
    thread: u64,
    key_hash: u64,
    permit: Permit,
    /// The address of the task that opened it, or zero for none, once somebody has found out.
    task: Option<usize>,
}

#[derive(Default)]
struct Open {
    /// Oldest first. There are about as many as threads, so a search will do.
    of_threads: Vec<ThreadScope>,
    of_tasks: TaskScopes,
}

#[derive(Default)]
pub struct Scopes {
    open: Lock<Open>,
    has_tasks: AtomicBool,
}

/// A scope that a caller may be inside, and how to tell.
pub enum Outer {
    /// It is if this is still alive.
    OfTask(PermitId, Py<PyWeakrefReference>),
    /// It is unless another task opened it, here.
    OfThread(PermitId, Site, Option<usize>),
}

/// Unlike the system's id, it is never given to another thread.
#[inline]
fn this_thread() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    thread_local!(static THREAD: Cell<u64> = const { Cell::new(0) });
    THREAD.with(|thread| {
        if thread.get() == 0 {
            thread.set(LAST.fetch_add(1, Relaxed) + 1);
        }
        thread.get()
    })
}

impl Scopes {
    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.has_tasks.load(Relaxed)
    }

    #[inline]
    pub fn open_for_thread(&self, block: Block, key_hash: u64, permit: Permit) {
        let scope = ThreadScope {
            block,
            thread: this_thread(),
            key_hash,
            permit,
            task: None,
        };
        self.open.lock().of_threads.push(scope);
    }

    #[inline]
    pub fn close_for_thread(&self, block: Block) -> Option<Permit> {
        let scopes = &mut self.open.lock().of_threads;
        if scopes.last()?.block == block {
            return scopes.pop().map(|scope| scope.permit);
        }
        let of_entry = |scope: &ThreadScope| scope.block.entry == block.entry;
        let own = |scope: &ThreadScope| of_entry(scope) && scope.thread == this_thread();
        let place = (scopes.iter().rposition(|scope| scope.block == block))
            .or_else(|| scopes.iter().rposition(own))
            .or_else(|| scopes.iter().position(of_entry))?;
        Some(scopes.remove(place).permit)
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

    /// The scopes of `holder`, and then those of this thread on the same key.
    pub fn outers(&self, py: Python<'_>, holder: Holder) -> Vec<Outer> {
        let open = self.open.lock();
        if open.of_tasks.is_empty() && open.of_threads.is_empty() {
            return Vec::new();
        }
        let of_task = (open.of_tasks.of_holder(holder))
            .map(|scope| Outer::OfTask(scope.permit.id(), scope.task.clone_ref(py)));
        let of_thread = (open.of_threads.iter())
            .filter(|scope| scope.key_hash == holder.key_hash && scope.thread == this_thread())
            .map(|scope| Outer::OfThread(scope.permit.id(), scope.block.site, scope.task));
        of_task.chain(of_thread).collect()
    }

    /// Remembers which task opened a thread's scope.
    pub fn attribute(&self, permit: PermitId, task: usize) {
        let scopes = &mut self.open.lock().of_threads;
        if let Some(scope) = scopes.iter_mut().find(|it| it.permit.id() == permit) {
            scope.task = Some(task);
        }
    }
}
