//! All the records of the process, and those that no thread has a use for.

use super::record::{Record, Vacant};
use crate::Result;
use crate::id::Kind;
use crate::limits::MAX_HANDLES;
use crate::sync::{Lock, global};
use std::collections::VecDeque;

struct Pool {
    vacant: Vec<Vacant>,
    /// Residents that were still in use when their thread ended.
    orphans: VecDeque<&'static Record>,
}

global! {
    static RECORDS: boxcar::Vec<Record> = boxcar::Vec::new();
}

global! {
    static POOL: Lock<Pool> = Lock::new(Pool { vacant: Vec::new(), orphans: VecDeque::new() });
}

#[inline]
pub fn get(index: usize) -> Option<&'static Record> {
    RECORDS.get(index)
}

pub fn all() -> impl Iterator<Item = &'static Record> {
    RECORDS.iter().map(|(_, record)| record)
}

#[cold]
pub fn take() -> Result<Vacant> {
    let mut pool = POOL.lock();
    if let Some(orphan) = pool.orphans.pop_front() {
        // SAFETY: its thread gave it up, and we have just taken it off the list.
        match unsafe { orphan.vacant() } {
            Some(vacant) => return Ok(vacant),
            None if orphan.is_retired() => {}
            None => pool.orphans.push_back(orphan),
        }
    }
    let brand_new = || {
        let index = (RECORDS.count() < MAX_HANDLES).then(|| RECORDS.push_with(Record::new))?;
        // SAFETY: we have just made it.
        unsafe { get(index)?.vacant() }
    };
    pool.vacant
        .pop()
        .or_else(brand_new)
        .ok_or_else(|| Kind::PERMIT.exhausted())
}

#[cold]
pub fn give_back(mut vacant: Vacant) {
    vacant.forget_gate();
    POOL.lock().vacant.push(vacant);
}

/// Takes over a resident of a thread that is ending.
///
/// # Safety
/// That thread will not open it again.
#[cfg(not(gate_loom))]
pub unsafe fn adopt(resident: &'static Record) {
    // SAFETY: the caller passes on its sole right to open it.
    match unsafe { resident.vacant() } {
        Some(vacant) => give_back(vacant),
        None => POOL.lock().orphans.push_back(resident),
    }
}
