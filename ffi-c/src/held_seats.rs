//! Detached seats that a thread declares as its own while it blocks.

use crate::pointer::In;
use gate_core::PermitId;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Clone, Copy)]
struct HeldSeats {
    seats: In<u64>,
    count: usize,
}

/// Lets a program that never declares seats skip the thread-local read.
static EVER_DECLARED: AtomicBool = AtomicBool::new(false);

thread_local!(static DECLARED: Cell<Option<HeldSeats>> = const { Cell::new(None) });

#[inline]
pub(crate) fn are_declared() -> bool {
    EVER_DECLARED.load(Relaxed) && DECLARED.get().is_some()
}

/// The array is looked up each time, since a callback of the wait may have replaced and freed it.
pub(crate) fn load() -> Vec<PermitId> {
    DECLARED.get().map_or_else(Vec::new, |declared| {
        let seats = declared.seats.load_each(declared.count);
        seats.filter(|&id| id != 0).map(PermitId).collect()
    })
}

/// Declares detached seats that cannot be freed while this thread is blocked, such as those of its
/// event loop. Deadlock detection counts them as this thread's in each call that takes a
/// gate_wait_options. Each is the id of a permit, or what gate_run_seat, gate_write_seat or
/// gate_switch_seat gave; 0 and seats that have ended are ignored. Declaring a seat neither keeps nor
/// frees it.
///
/// The array is not copied: keep it valid until this thread declares another, or NULL. A wait reads it
/// about every 50 ms, and other threads may change it meanwhile with atomic stores.
#[unsafe(no_mangle)]
pub extern "C" fn gate_declare_held_seats(seats: In<u64>, count: usize) {
    EVER_DECLARED.store(true, Relaxed);
    DECLARED.set((count != 0).then_some(HeldSeats { seats, count }));
}
