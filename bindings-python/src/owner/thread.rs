//! What the flows of this thread hold.
//!
//! The core has only detached permits from us. When the thread blocks, it is told which of them cannot
//! be released meanwhile, so that it can find deadlocks.

use super::flow::current_greenlet;
use super::trail::Trail;
use super::{Caller, Flow, Relation};
use crate::interpreter::is_main_thread;
use crate::package;
use gate_core::PermitId;
use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

/// It has no destructor, so it is the cheapest to reach.
struct Recent {
    id: Cell<u64>,
    /// The newest of the thread's own blocks.
    block: Cell<Option<PermitId>>,
}

struct Held {
    /// Older blocks that only this thread can leave. Those that have ended are swept out now and then.
    blocks: Vec<PermitId>,
    /// Blocks that were entered here, and may have been handed to another thread.
    movable: Vec<(PermitId, Flow, Weak<Trail>)>,
    /// Factories and updates that are running, each with its greenlet.
    callbacks: Vec<(PermitId, usize)>,
}

thread_local! {
    static RECENT: Recent = const { Recent { id: Cell::new(0), block: Cell::new(None) } };
    static HELD: RefCell<Held> = const {
        RefCell::new(Held { blocks: Vec::new(), movable: Vec::new(), callbacks: Vec::new() })
    };
}

/// Gives the default once the thread's storage is gone.
fn with_held<R: Default>(change: impl FnOnce(&mut Held) -> R) -> R {
    (HELD.try_with(|held| change(&mut held.borrow_mut()))).unwrap_or_default()
}

/// Sweeps when full, and leaves as much room as it keeps, so that a push takes constant time on average.
fn push_sweeping<T>(list: &mut Vec<T>, item: T, is_live: impl FnMut(&T) -> bool) {
    if list.len() == list.capacity() {
        list.retain(is_live);
        list.reserve(list.len());
    }
    list.push(item);
}

impl Recent {
    #[inline]
    fn id(&self) -> u64 {
        static LAST: AtomicU64 = AtomicU64::new(0);
        if self.id.get() == 0 {
            self.id.set(LAST.fetch_add(1, Relaxed) + 1);
        }
        self.id.get()
    }
}

/// Unlike the system's id, it is never given to another thread.
#[inline]
pub fn id() -> u64 {
    RECENT.with(Recent::id)
}

/// Notes a block that only this thread can leave, and gives the thread's [`id`].
#[inline]
pub fn add_block(permit: PermitId) -> u64 {
    #[inline(never)]
    fn keep(older: PermitId) {
        with_held(|held| push_sweeping(&mut held.blocks, older, |it| it.is_held()));
    }
    RECENT.with(|recent| {
        if let Some(older) = recent.block.replace(Some(permit)) {
            keep(older);
        }
        recent.id()
    })
}

/// Saves the next block from having to keep this one.
#[inline]
pub fn end_block(permit: PermitId) {
    RECENT.with(|recent| {
        recent
            .block
            .set(recent.block.get().filter(|&it| it != permit))
    });
}

pub(super) fn add_movable_block(permit: PermitId, owner: Flow, trail: &Arc<Trail>) {
    let block = (permit, owner, Arc::downgrade(trail));
    with_held(|held| push_sweeping(&mut held.movable, block, |it| it.0.is_held()));
}

/// Marks the caller as the owner of a run or a write, until it is dropped.
pub struct Callback(PermitId);

impl Callback {
    /// A native call cannot be suspended, so only its greenlet tells it from others on the thread.
    pub fn begin(py: Python<'_>, permit: PermitId) -> PyResult<Self> {
        let greenlet = current_greenlet(py)?;
        with_held(|held| held.callbacks.push((permit, greenlet)));
        Ok(Self(permit))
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
    let (mut permits, movable): (Vec<_>, Vec<_>) = with_held(|held| {
        let callbacks = held.callbacks.iter().map(|it| it.0);
        let movable = held.movable.iter().filter(|it| it.0.is_held()).cloned();
        let own = held.blocks.iter().copied().chain(callbacks);
        (own.collect(), movable.collect())
    });
    permits.extend(RECENT.with(|recent| recent.block.get()));
    permits.retain(|permit| permit.is_held());
    if movable.is_empty() {
        return Ok(permits);
    }
    if is_main_thread() && package::call(py, "is_only_thread", ())?.extract(py)? {
        permits.extend(movable.iter().map(|it| it.0));
    } else {
        let caller = Caller::new(py)?;
        for (permit, owner, trail) in movable {
            if let Some(trail) = trail.upgrade()
                && trail.relation(&caller, owner, false)? != Relation::Unrelated
            {
                permits.push(permit);
            }
        }
    }
    Ok(permits)
}
