//! The record of an open `with` block, and a place for one that takes no lock.

use crate::interpreter::Site;
use crate::scopes::Block;
use crate::task_scopes::Holder;
use gate_core::PermitId;
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

#[derive(Clone, Copy)]
pub struct ThreadScope {
    pub block: Block,
    pub thread: u64,
    pub holder: Holder,
    pub permit: PermitId,
}

/// Unlike the system's id, it is never given to another thread.
#[inline]
pub fn this_thread() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    thread_local!(static THREAD: Cell<u64> = const { Cell::new(0) });
    THREAD.with(|thread| {
        if thread.get() == 0 {
            thread.set(LAST.fetch_add(1, Relaxed) + 1);
        }
        thread.get()
    })
}

// Neither is the id of a permit.
const VACANT: u64 = 0;
const FILLING: u64 = u64::MAX;

/// Room for one scope, at half the cost of a lock.
///
/// Permit ids are never reused. So if `permit` is the same before and after the other fields are
/// read, they belong to it.
#[derive(Default)]
pub struct Slot {
    permit: AtomicU64,
    entry: AtomicUsize,
    frame: AtomicUsize,
    code: AtomicUsize,
    thread: AtomicU64,
    task: AtomicUsize,
    key_hash: AtomicU64,
}

impl Slot {
    /// Says whether there was room.
    #[inline]
    pub fn put(&self, scope: &ThreadScope) -> bool {
        let claim = (self.permit).compare_exchange(VACANT, FILLING, Acquire, Relaxed);
        if claim.is_ok() {
            self.entry.store(scope.block.entry, Relaxed);
            self.frame.store(scope.block.site.frame, Relaxed);
            self.code.store(scope.block.site.code, Relaxed);
            self.thread.store(scope.thread, Relaxed);
            self.task.store(scope.holder.task_address, Relaxed);
            self.key_hash.store(scope.holder.key_hash, Relaxed);
            self.permit.store(scope.permit.0, Release);
        }
        claim.is_ok()
    }

    #[inline]
    pub fn take_if(&self, is_wanted: impl FnOnce(&ThreadScope) -> bool) -> Option<ThreadScope> {
        let permit = self.permit.load(Acquire);
        if permit == VACANT || permit == FILLING {
            return None;
        }
        let scope = ThreadScope {
            block: Block {
                entry: self.entry.load(Relaxed),
                site: Site {
                    frame: self.frame.load(Relaxed),
                    code: self.code.load(Relaxed),
                },
            },
            thread: self.thread.load(Relaxed),
            holder: Holder {
                task_address: self.task.load(Relaxed),
                key_hash: self.key_hash.load(Relaxed),
            },
            permit: PermitId(permit),
        };
        let vacate = || (self.permit).compare_exchange(permit, VACANT, AcqRel, Relaxed);
        (is_wanted(&scope) && vacate().is_ok()).then_some(scope)
    }
}
