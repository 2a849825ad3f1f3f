//! Lock-free storage for one open `with` statement, which is the common case.

use super::Target;
use crate::owner::FrameId;
use gate_core::PermitId;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

#[derive(Clone, Copy)]
pub struct Statement {
    pub target: Target,
    pub frame_id: FrameId,
    pub thread: u64,
    /// The address of its asyncio task. A trio task costs too much to look up.
    pub task: usize,
    pub permit: PermitId,
}

// Neither is the id of a permit.
const EMPTY: u64 = 0;
const FILLING: u64 = u64::MAX;

/// Room for one statement of weight 1, at half the cost of a lock.
///
/// Permit ids are never reused. So if `permit` is the same before and after the other fields are
/// read, they belong to it.
#[derive(Default)]
pub struct Slot {
    permit: AtomicU64,
    entry: AtomicUsize,
    key_hash: AtomicU64,
    group: AtomicUsize,
    frame: AtomicUsize,
    code: AtomicUsize,
    thread: AtomicU64,
    task: AtomicUsize,
}

impl Slot {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.permit.load(Relaxed) == EMPTY
    }

    /// Says whether there was room.
    #[inline]
    pub fn put(&self, statement: &Statement) -> bool {
        let claim = (self.permit).compare_exchange(EMPTY, FILLING, Acquire, Relaxed);
        if claim.is_ok() {
            self.entry.store(statement.target.entry, Release);
            self.key_hash.store(statement.target.key_hash, Release);
            self.group.store(statement.target.group, Release);
            self.frame.store(statement.frame_id.frame, Release);
            self.code.store(statement.frame_id.code, Release);
            self.thread.store(statement.thread, Release);
            self.task.store(statement.task, Release);
            self.permit.store(statement.permit.0, Release);
        }
        claim.is_ok()
    }

    #[inline]
    pub fn get(&self) -> Option<Statement> {
        let permit = self.permit.load(Acquire);
        if permit == EMPTY || permit == FILLING {
            return None;
        }
        let statement = Statement {
            target: Target {
                entry: self.entry.load(Acquire),
                key_hash: self.key_hash.load(Acquire),
                group: self.group.load(Acquire),
                weight: 1,
            },
            frame_id: FrameId {
                frame: self.frame.load(Acquire),
                code: self.code.load(Acquire),
            },
            thread: self.thread.load(Acquire),
            task: self.task.load(Acquire),
            permit: PermitId(permit),
        };
        (self.permit.load(Relaxed) == permit).then_some(statement)
    }

    #[inline]
    pub fn take_if(&self, is_wanted: impl FnOnce(&Statement) -> bool) -> Option<PermitId> {
        let permit = self.get().filter(is_wanted)?.permit;
        let emptied = (self.permit).compare_exchange(permit.0, EMPTY, AcqRel, Relaxed);
        emptied.is_ok().then_some(permit)
    }
}
