//! All the records of the process, and those that no thread has a use for.

use super::record::{FreeRecord, Record};
use crate::Result;
use crate::id::Kind;
use crate::limits::MAX_HANDLES;
use crate::sync::{Lock, global};
use std::collections::VecDeque;

/// Records are made in batches, which packs them one to a cache line.
const BATCH: usize = if cfg!(gate_loom) { 2 } else { 64 };

struct Pool {
    /// How many records have ever been handed out.
    issued: usize,
    free: Vec<FreeRecord>,
    /// Cached records that were still in use when their thread ended.
    orphans: VecDeque<&'static Record>,
}

global! {
    static RECORDS: boxcar::Vec<Box<[Record; BATCH]>> = boxcar::Vec::new();
}

global! {
    static POOL: Lock<Pool> = Lock::new(Pool { issued: 0, free: Vec::new(), orphans: VecDeque::new() });
}

#[inline]
pub fn get(index: usize) -> Option<&'static Record> {
    Some(&RECORDS.get(index / BATCH)?[index % BATCH])
}

pub fn all() -> impl Iterator<Item = &'static Record> {
    RECORDS.iter().flat_map(|(_, batch)| batch.iter())
}

#[cold]
pub fn take() -> Result<FreeRecord> {
    // Every record comes from here first, so no child can inherit one without this.
    #[cfg(not(gate_loom))]
    crate::fork::run_in_every_child(super::inherited::list_all);
    let mut pool = POOL.lock();
    if let Some(orphan) = pool.orphans.pop_front() {
        // SAFETY: its thread gave it up, and we have just taken it off the list.
        match unsafe { orphan.as_free() } {
            Some(free) => return Ok(free),
            None if orphan.is_retired() => {}
            None => pool.orphans.push_back(orphan),
        }
    }
    let free = pool.free.pop().or_else(|| pool.issue());
    free.ok_or_else(|| Kind::PERMIT.exhausted())
}

impl Pool {
    fn issue(&mut self) -> Option<FreeRecord> {
        let index = Some(self.issued).filter(|&index| index < MAX_HANDLES)?;
        if get(index).is_none() {
            RECORDS.push(Box::new(std::array::from_fn(|offset| {
                Record::new(index + offset)
            })));
        }
        self.issued += 1;
        // SAFETY: it has never been handed out.
        unsafe { get(index)?.as_free() }
    }
}

#[cold]
pub fn give_back(mut free: FreeRecord) {
    free.forget_gate();
    POOL.lock().free.push(free);
}

/// Takes over a cached record of a thread that is ending.
///
/// # Safety
/// That thread will not open it again.
#[cfg(not(gate_loom))]
pub unsafe fn adopt(record: &'static Record) {
    // SAFETY: the caller passes on its sole right to open it.
    match unsafe { record.as_free() } {
        Some(free) => give_back(free),
        None => POOL.lock().orphans.push_back(record),
    }
}
