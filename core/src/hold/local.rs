//! What each thread knows about its own holds.

use super::record::{FreeRecord, HoldSnapshot, Record};
use super::{PermitId, exited, pool};
use crate::Result;
use crate::sync::per_thread;
use foldhash::fast::FixedState;
use hashbrown::HashMap;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const RESIDENTS: usize = 16;
const SPARES: usize = 16;

/// Scoped holds whose resident was taken, by gate.
type Overflow = HashMap<u64, HoldSnapshot, FixedState>;

/// It has no destructor, so it costs nothing to reach and works while the thread exits.
struct Local {
    residents: [Cell<Option<&'static Record>>; RESIDENTS],
    /// A vacant resident settles nothing: there is overflow, or the thread has given its residents up.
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
    binds_requests: Cell<bool>,
    binds_permits: Cell<bool>,
    in_suspended_wait: Cell<bool>,
    has_forked: Cell<bool>,
}

per_thread! {
    static LOCAL: Local = Local {
        residents: [const { Cell::new(None) }; RESIDENTS],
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
    fn resident(&self, gate_id: u64) -> &Cell<Option<&'static Record>> {
        &self.residents[gate_id as usize % RESIDENTS]
    }

    #[inline]
    fn vacant_resident(&self, gate_id: u64) -> Option<FreeRecord> {
        // SAFETY: it is this thread's resident, since callers check that the thread has not exited.
        // They open or drop the `FreeRecord` before they run anything that could come back here.
        unsafe { self.resident(gate_id).get()?.vacant() }
    }

    #[inline]
    fn pop_spare(&self) -> Option<FreeRecord> {
        let last = self.spare_count.get().checked_sub(1)?;
        self.spare_count.set(last);
        self.spares.get(last)?.take()
    }

    #[inline]
    fn take(&self, resident: bool) -> Result<FreeRecord> {
        let mut vacant = self.pop_spare().map_or_else(pool::take, Ok)?;
        vacant.settle(self.id(), resident);
        Ok(vacant)
    }

    fn change_overflow<R>(&self, change: impl FnOnce(&mut Overflow) -> R) -> R {
        let mut overflow = self.overflow.borrow_mut();
        let result = change(&mut overflow);
        if overflow.is_empty() && overflow.capacity() > RESIDENTS {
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

    fn resident_holds(&self) -> impl Iterator<Item = HoldSnapshot> {
        self.residents
            .iter()
            .filter_map(|resident| self.hold_in(resident))
    }

    fn hold_in(&self, resident: &Cell<Option<&'static Record>>) -> Option<HoldSnapshot> {
        // Once given up, a resident is ours only until the scope it then had has ended.
        let hold = resident.get()?.witness()?;
        hold.is_resident_of(self.id.get()).then_some(hold)
    }
}

/// The record for a scoped entry, if one look shows that this thread is not inside the gate.
#[inline]
pub fn vacant_resident(gate_id: u64) -> Option<FreeRecord> {
    LOCAL.with(|local| match local.must_search.get() {
        false => local.vacant_resident(gate_id),
        true => None,
    })
}

/// This thread's scoped seat in a gate.
pub fn find_scope(gate_id: u64) -> Option<HoldSnapshot> {
    LOCAL.with(|local| {
        let resident = local.hold_in(local.resident(gate_id));
        let overflow = || {
            local
                .must_search
                .get()
                .then(|| local.find_overflow(gate_id))?
        };
        resident
            .filter(|hold| hold.gate_id == gate_id)
            .or_else(overflow)
    })
}

/// Finds a record for a new scoped seat, has `open` open it, and remembers it.
pub fn open_scope<R>(gate_id: u64, open: impl FnOnce(FreeRecord) -> R) -> Result<R> {
    LOCAL.with(|local| {
        let resident = local.resident(gate_id);
        if !local.exited.get() {
            if resident.get().is_none_or(Record::is_retired) {
                resident.set(Some(local.take(true)?.record()));
            }
            if let Some(vacant) = local.vacant_resident(gate_id) {
                return Ok(open(vacant));
            }
        }
        let vacant = local.take(false)?;
        let record = vacant.record();
        let opened = open(vacant);
        if let Some(hold) = record.witness() {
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
pub fn put_back(vacant: FreeRecord) {
    LOCAL.with(|local| {
        // Arranges for the spares to be given back when the thread ends.
        local.id();
        match local.spares.get(local.spare_count.get()) {
            Some(spare) if !local.exited.get() => {
                spare.set(Some(vacant));
                local.spare_count.set(local.spare_count.get() + 1);
            }
            _ => pool::give_back(vacant),
        }
    });
}

/// Takes a record whose hold on a gate has just ended.
#[inline]
pub fn recycle(vacant: FreeRecord, gate_id: u64) {
    LOCAL.with(|local| {
        if local.must_search.get() {
            local.change_overflow(|overflow| {
                if overflow.get(&gate_id).is_some_and(|hold| !hold.is_held()) {
                    overflow.remove(&gate_id);
                }
            });
        }
    });
    put_back(vacant);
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

/// Whether this thread may be inside any scope.
pub fn holds_anything() -> bool {
    LOCAL.with(|local| local.must_search.get() || local.resident_holds().next().is_some())
}

/// The seats that stay taken for as long as this thread is blocked, with those of `permits`.
pub fn holdings(permits: &[PermitId]) -> Vec<HoldSnapshot> {
    LOCAL.with(|local| {
        let mut holds: Vec<_> = local.resident_holds().collect();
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
            holds.extend(all_seats().filter(|hold| hold.is_bound_to(local.id())));
        }
        let lent = permits.iter().filter_map(|permit| permit.witness());
        holds.extend(lent.filter(HoldSnapshot::is_seat));
        holds.sort_unstable_by_key(HoldSnapshot::index);
        holds.dedup_by_key(|hold| hold.index());
        holds
    })
}

fn all_seats() -> impl Iterator<Item = HoldSnapshot> {
    pool::all()
        .filter_map(Record::witness)
        .filter(HoldSnapshot::is_seat)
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
                for resident in local.residents.iter().filter_map(Cell::get) {
                    // SAFETY: a thread that has exited opens no resident.
                    unsafe { pool::adopt(resident) };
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
