//! A place for one open `with` statement that takes no lock.

use super::Target;
use crate::owner::Site;
use gate_core::PermitId;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

#[derive(Clone, Copy)]
pub struct Statement {
    pub target: Target,
    pub site: Site,
    pub thread: u64,
    /// The address of its asyncio task. A trio task costs too much to look up.
    pub task: usize,
    pub permit: PermitId,
}

// Neither is the id of a permit.
const VACANT: u64 = 0;
const FILLING: u64 = u64::MAX;

/// Room for one statement, at half the cost of a lock.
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
    pub fn is_vacant(&self) -> bool {
        self.permit.load(Relaxed) == VACANT
    }

    /// Says whether there was room.
    #[inline]
    pub fn put(&self, statement: &Statement) -> bool {
        let claim = (self.permit).compare_exchange(VACANT, FILLING, Acquire, Relaxed);
        if claim.is_ok() {
            self.entry.store(statement.target.entry, Release);
            self.key_hash.store(statement.target.key_hash, Release);
            self.group.store(statement.target.group, Release);
            self.frame.store(statement.site.frame, Release);
            self.code.store(statement.site.code, Release);
            self.thread.store(statement.thread, Release);
            self.task.store(statement.task, Release);
            self.permit.store(statement.permit.0, Release);
        }
        claim.is_ok()
    }

    #[inline]
    pub fn get(&self) -> Option<Statement> {
        let permit = self.permit.load(Acquire);
        if permit == VACANT || permit == FILLING {
            return None;
        }
        let statement = Statement {
            target: Target {
                entry: self.entry.load(Acquire),
                key_hash: self.key_hash.load(Acquire),
                group: self.group.load(Acquire),
            },
            site: Site {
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
        let vacated = (self.permit).compare_exchange(permit.0, VACANT, AcqRel, Relaxed);
        vacated.is_ok().then_some(permit)
    }
}
