//! What each thread knows about its own holds.

use super::record::{FreeRecord, HoldSnapshot, Record};
use super::{PermitId, exited, polled, pool, seats_of};
use crate::Result;
use crate::sync::per_thread;
use foldhash::fast::FixedState;
use hashbrown::HashMap;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const CACHE_SIZE: usize = 16;
const SPARES: usize = 16;

/// Scoped holds whose place in the cache was taken, by gate.
type Overflow = HashMap<u64, HoldSnapshot, FixedState>;

/// It has no destructor, so it costs nothing to reach and works while the thread exits.
struct Local {
    cache: [Cell<Option<&'static Record>>; CACHE_SIZE],
    /// A free cached record does not prove that the thread is outside a gate, because there is
    /// overflow or the thread has exited.
    must_search: Cell<bool>,
    /// Empty once the thread has exited: see `exited`.
    overflow: RefCell<ManuallyDrop<Overflow>>,
    /// A scope that ends on another thread leaves its overflow entry behind, so they are swept.
    lookups_until_sweep: Cell<usize>,
    spares: [Cell<Option<FreeRecord>>; SPARES],
    spare_count: Cell<usize>,
    /// Zero until first asked for.
    id: Cell<u64>,
    exited: Cell<bool>,
    /// See `bind_requests_to_thread`.
    binds_requests: Cell<bool>,
    /// See `Permit::bind_to_thread`.
    binds_permits: Cell<bool>,
    /// See `with_wait_suspended`.
    in_suspended_wait: Cell<bool>,
    /// This is the thread that a forked child began with.
    has_forked: Cell<bool>,
}

per_thread! {
    static LOCAL: Local = Local {
        cache: [const { Cell::new(None) }; CACHE_SIZE],
        must_search: Cell::new(false),
        overflow: RefCell::new(ManuallyDrop::new(HashMap::with_hasher(FixedState::with_seed(0)))),
        lookups_until_sweep: Cell::new(0),
        spares: [const { Cell::new(None) }; SPARES],
        spare_count: Cell::new(0),
        id: Cell::new(0),
        exited: Cell::new(false),
        binds_requests: Cell::new(false),
        binds_permits: Cell::new(false),
        in_suspended_wait: Cell::new(false),
        has_forked: Cell::new(false),
    };
}

impl Local {
    #[inline]
    fn id(&self) -> u64 {
        if self.id.get() == 0 {
            self.start();
        }
        self.id.get()
    }

    #[cold]
    fn start(&self) {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        self.id.set(NEXT_ID.fetch_add(1, Relaxed));
        #[cfg(not(gate_loom))]
        exit::arrange();
    }

    #[inline]
    fn cache_slot(&self, gate_id: u64) -> &Cell<Option<&'static Record>> {
        &self.cache[gate_id as usize % CACHE_SIZE]
    }

    #[inline]
    fn free_cached_record(&self, gate_id: u64) -> Option<FreeRecord> {
        // SAFETY: it is in this thread's cache, since callers check that the thread has not exited.
        // They open or drop the `FreeRecord` before they run anything that could come back here.
        unsafe { self.cache_slot(gate_id).get()?.as_free() }
    }

    #[inline]
    fn pop_spare(&self) -> Option<FreeRecord> {
        let last = self.spare_count.get().checked_sub(1)?;
        self.spare_count.set(last);
        self.spares.get(last)?.take()
    }

    #[inline]
    fn take(&self, is_cached: bool) -> Result<FreeRecord> {
        let mut free = self.pop_spare().map_or_else(pool::take, Ok)?;
        free.assign(self.id(), is_cached);
        Ok(free)
    }

    fn change_overflow<R>(&self, change: impl FnOnce(&mut Overflow) -> R) -> R {
        let mut overflow = self.overflow.borrow_mut();
        let result = change(&mut overflow);
        if overflow.is_empty() && overflow.capacity() > CACHE_SIZE {
            **overflow = Overflow::default();
            self.lookups_until_sweep.set(0);
        }
        self.must_search
            .set(!overflow.is_empty() || self.exited.get());
        result
    }

    fn find_overflow(&self, gate_id: u64) -> Option<HoldSnapshot> {
        if self.exited.get() {
            return exited::find(self.id.get(), gate_id);
        }
        self.change_overflow(|overflow| {
            let left = self.lookups_until_sweep.get().checked_sub(1);
            self.lookups_until_sweep.set(left.unwrap_or_else(|| {
                overflow.retain(|_, hold| hold.is_held());
                overflow.capacity()
            }));
            overflow
                .get(&gate_id)
                .copied()
                .filter(HoldSnapshot::is_held)
        })
    }

    fn add_overflow(&self, hold: HoldSnapshot) {
        if self.exited.get() {
            exited::remember(self.id.get(), hold);
        } else {
            self.change_overflow(|overflow| overflow.insert(hold.gate_id, hold));
        }
    }

    fn cached_holds(&self) -> impl Iterator<Item = HoldSnapshot> {
        self.cache.iter().filter_map(|slot| self.hold_in(slot))
    }

    fn hold_in(&self, slot: &Cell<Option<&'static Record>>) -> Option<HoldSnapshot> {
        // After the thread has exited, a cached record is ours only until its last scope has ended.
        let hold = slot.get()?.snapshot()?;
        hold.is_cached_by(self.id.get()).then_some(hold)
    }
}

/// The record for a scoped entry, if one look shows that this thread is not inside the gate.
#[inline]
pub fn free_cached_record(gate_id: u64) -> Option<FreeRecord> {
    LOCAL.with(|local| match local.must_search.get() {
        false => local.free_cached_record(gate_id),
        true => None,
    })
}

/// This thread's scoped seat in a gate.
pub fn find_scope(gate_id: u64) -> Option<HoldSnapshot> {
    LOCAL.with(|local| {
        let cached = local.hold_in(local.cache_slot(gate_id));
        let overflow = || {
            local
                .must_search
                .get()
                .then(|| local.find_overflow(gate_id))?
        };
        cached
            .filter(|hold| hold.gate_id == gate_id)
            .or_else(overflow)
    })
}

/// Finds a record for a new scoped seat, has `open` open it, and remembers it.
pub fn open_scope<R>(gate_id: u64, open: impl FnOnce(FreeRecord) -> R) -> Result<R> {
    LOCAL.with(|local| {
        let slot = local.cache_slot(gate_id);
        if !local.exited.get() {
            if slot.get().is_none_or(Record::is_retired) {
                slot.set(Some(local.take(true)?.record()));
            }
            if let Some(free) = local.free_cached_record(gate_id) {
                return Ok(open(free));
            }
        }
        let free = local.take(false)?;
        let record = free.record();
        let opened = open(free);
        if let Some(hold) = record.snapshot() {
            local.add_overflow(hold);
        }
        Ok(opened)
    })
}

/// A record for a seat that belongs to no thread, or for a nested entry. Open it or put it back.
#[inline]
pub fn take() -> Result<FreeRecord> {
    LOCAL.with(|local| local.take(false))
}

#[inline]
pub fn put_back(free: FreeRecord) {
    LOCAL.with(|local| {
        // Arranges for the spares to be given back when the thread ends.
        local.id();
        match local.spares.get(local.spare_count.get()) {
            Some(spare) if !local.exited.get() => {
                spare.set(Some(free));
                local.spare_count.set(local.spare_count.get() + 1);
            }
            _ => pool::give_back(free),
        }
    });
}

/// Takes a record whose hold on a gate has just ended.
#[inline]
pub fn recycle(free: FreeRecord, gate_id: u64) {
    LOCAL.with(|local| {
        if local.must_search.get() {
            local.change_overflow(|overflow| {
                if overflow.get(&gate_id).is_some_and(|hold| !hold.is_held()) {
                    overflow.remove(&gate_id);
                }
            });
        }
    });
    put_back(free);
}

/// Unique in the process and its children, and never reused.
pub fn thread_id() -> u64 {
    LOCAL.with(Local::id)
}

/// Declares that a future polled on this thread makes progress only on this thread, as on an event
/// loop. A blocking call that waits behind such a request then gets `Deadlock` and does not hang.
pub fn bind_requests_to_thread() {
    LOCAL.with(|local| local.binds_requests.set(true));
}

/// The thread that an async request made here is bound to.
pub fn request_thread() -> Option<u64> {
    LOCAL.with(|local| local.binds_requests.get().then(|| local.id()))
}

#[inline]
pub fn bind(record: &Record, generation: u64) {
    LOCAL.with(|local| {
        local.binds_permits.set(true);
        record.bind_to(local.id(), generation);
    });
}

/// Runs foreign code while this thread has a ticket in some queue.
pub fn with_wait_suspended<R>(run: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            LOCAL.with(|local| local.in_suspended_wait.set(self.0));
        }
    }
    let _restore = Restore(LOCAL.with(|local| local.in_suspended_wait.replace(true)));
    run()
}

/// Whether this thread may have requests or permits, other than scopes, that only it can end.
pub fn has_other_requests() -> bool {
    LOCAL.with(|local| {
        local.binds_requests.get() || local.binds_permits.get() || local.in_suspended_wait.get()
    })
}

/// Whether this thread may be inside any scope, or running code under a seat.
pub fn holds_anything() -> bool {
    LOCAL.with(|local| local.must_search.get() || local.cached_holds().next().is_some())
        || !polled::holdings().is_empty()
}

/// The seats that stay taken for as long as this thread is blocked, with those of `permits`.
pub fn holdings(permits: &[PermitId]) -> Vec<HoldSnapshot> {
    LOCAL.with(|local| {
        let mut holds: Vec<_> = local.cached_holds().collect();
        holds.extend(
            local
                .overflow
                .borrow()
                .values()
                .filter(|hold| hold.is_held()),
        );
        if local.exited.get() {
            holds.extend(exited::holdings(local.id()));
        }
        if local.binds_permits.get() {
            holds.extend(
                (pool::all().filter_map(Record::snapshot))
                    .filter(|hold| hold.is_bound_to(local.id())),
            );
        }
        holds.extend(permits.iter().flat_map(|&permit| seats_of(permit)));
        holds.extend(polled::holdings());
        holds.retain(|hold| hold.seats() != 0 && hold.is_held());
        holds.sort_unstable_by_key(HoldSnapshot::index);
        holds.dedup_by_key(|hold| hold.index());
        holds
    })
}

/// Notes that this is the thread that a child began with, and gives its id, or zero if it has none.
#[cfg(not(gate_loom))]
pub fn note_fork() -> u64 {
    LOCAL.with(|local| {
        local.has_forked.set(true);
        local.id.get()
    })
}

pub fn has_forked() -> bool {
    LOCAL.with(|local| local.has_forked.get())
}

/// Gives a thread's records back when it ends.
#[cfg(not(gate_loom))]
mod exit {
    use super::{LOCAL, pool};
    use std::cell::Cell;

    struct OnExit;

    thread_local! {
        static ON_EXIT: OnExit = const { OnExit };
    }

    pub fn arrange() {
        ON_EXIT.with(|_| ());
    }

    impl Drop for OnExit {
        fn drop(&mut self) {
            crate::hold::exit_hook::run_wrapped(Self::give_records_back);
        }
    }

    impl OnExit {
        fn give_records_back() {
            LOCAL.with(|local| {
                local.exited.set(true);
                for record in local.cache.iter().filter_map(Cell::get) {
                    // SAFETY: a thread that has exited opens no cached record.
                    unsafe { pool::adopt(record) };
                }
                while let Some(spare) = local.pop_spare() {
                    pool::give_back(spare);
                }
                // A later destructor may still be inside these.
                for hold in local.change_overflow(std::mem::take).into_values() {
                    local.add_overflow(hold);
                }
            });
        }
    }
}
