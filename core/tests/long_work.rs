//! Long work on one object holds up no other, and no fork sees it half done (O4, X6).
//!
//! The allocator stops a thread at its first large request, which is in the middle of such work.
#![cfg(not(gate_loom))]

mod support;

use gate_core::{Access, Gate, Handle, KeyedLock, OnceMap, Registry};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use support::{in_forked_child, wait_until, watchdog};

const LARGE: usize = 256 * 1024;

thread_local!(static STOPS: Cell<bool> = const { Cell::new(false) });
static IS_STOPPED: AtomicBool = AtomicBool::new(false);

struct Stopping;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Stopping {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= LARGE && STOPS.replace(false) {
            IS_STOPPED.store(true, SeqCst);
            wait_until(|| !IS_STOPPED.load(SeqCst));
        }
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Stopping = Stopping;

/// Keep it for the whole test: a fork would wait for another test's stopped work, holding stripes.
fn alone() -> MutexGuard<'static, ()> {
    static ONE_TEST_AT_A_TIME: Mutex<()> = Mutex::new(());
    (ONE_TEST_AT_A_TIME.lock()).unwrap_or_else(PoisonError::into_inner)
}

/// Repeats `work` on another thread until it is stopped, and runs `meanwhile`.
fn in_the_middle_of(mut work: impl FnMut(usize) + Send, meanwhile: impl FnOnce()) {
    let _watchdog = watchdog();
    thread::scope(|threads| {
        threads.spawn(|| {
            STOPS.set(true);
            (0..).take_while(|_| STOPS.get()).for_each(&mut work);
        });
        wait_until(|| IS_STOPPED.load(SeqCst));
        meanwhile();
        IS_STOPPED.store(false, SeqCst);
    });
}

/// With this many, every one of the 256 stripes is used.
fn peek_into_unrelated_maps() {
    let maps: Vec<_> = (0..5000).map(|_| OnceMap::<u8, u8>::new()).collect();
    assert!(maps.iter().all(|map| map.peek(&1).is_none()));
}

fn gate_of_many_groups() -> Gate {
    let gate = Gate::new();
    (0..200_000).for_each(|number| drop(gate.group(&number.to_string()).unwrap()));
    gate
}

#[test]
fn o4_a_snapshot_of_many_groups_holds_up_no_peek() {
    let _alone = alone();
    let gate = gate_of_many_groups();
    in_the_middle_of(|_| drop(gate.snapshot()), peek_into_unrelated_maps);
}

#[test]
fn o4_a_table_that_grows_holds_up_no_peek() {
    let _alone = alone();
    let gate = Gate::new();
    let add_group = |number: usize| drop(gate.group(&number.to_string()).unwrap());
    in_the_middle_of(add_group, peek_into_unrelated_maps);

    let (locks, mut permits) = (KeyedLock::new(), Vec::with_capacity(1 << 20));
    let add_key = |key| permits.push(locks.acquire(key, Access::Write).unwrap());
    in_the_middle_of(add_key, peek_into_unrelated_maps);

    let (registry, mut members) = (Registry::new(), Vec::with_capacity(1 << 20));
    let add_member = |number| {
        members.push(Handle::new(number));
        registry.add(&members[number]).unwrap();
    };
    in_the_middle_of(add_member, peek_into_unrelated_maps);
}

#[test]
fn x6_a_fork_and_the_objects_own_users_wait_for_long_work() {
    let _alone = alone();
    let gate = gate_of_many_groups();
    let count_groups = || assert!(gate.snapshot().groups.len() >= 200_000);
    thread::scope(|threads| {
        in_the_middle_of(
            |_| count_groups(),
            || {
                let adding = threads.spawn(|| drop(gate.group("late")));
                peek_into_unrelated_maps();
                assert!(!adding.is_finished());
                let forking = threads.spawn(|| in_forked_child(count_groups));
                // The fork takes stripes until it comes to the busy one, so this thread keeps off them.
                (0..1000).for_each(|_| thread::yield_now());
                assert!(!forking.is_finished());
            },
        );
    });
}
