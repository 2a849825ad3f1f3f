//! An allocator that counts what each thread takes, and can pause a thread in the middle of its work.

use super::{assert_own_process, wait_until};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicIsize};
use std::thread;

/// Far less than a byte for each of the objects that a test makes.
const SLACK_BYTES: isize = 8 * 1024;

const LARGE_BYTES: usize = 256 * 1024;

thread_local! {
    static BYTES: Cell<isize> = const { Cell::new(0) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static PAUSES_AT_A_LARGE_REQUEST: Cell<bool> = const { Cell::new(false) };
}

static IS_PAUSED: AtomicBool = AtomicBool::new(false);

/// Off unless a test needs the total, since a shared counter would order threads and hide races.
static COUNTS_ALL_THREADS: AtomicBool = AtomicBool::new(false);
static BYTES_OF_ALL_THREADS: AtomicIsize = AtomicIsize::new(0);

fn count(bytes: isize) {
    BYTES.set(BYTES.get() + bytes);
    if COUNTS_ALL_THREADS.load(Relaxed) {
        BYTES_OF_ALL_THREADS.fetch_add(bytes, Relaxed);
    }
}

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        count(layout.size() as isize);
        if layout.size() >= LARGE_BYTES && PAUSES_AT_A_LARGE_REQUEST.replace(false) {
            IS_PAUSED.store(true, SeqCst);
            wait_until(|| !IS_PAUSED.load(SeqCst));
        }
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the block came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[track_caller]
pub fn assert_leaves_nothing(work: impl FnOnce()) {
    assert_steady(|| BYTES.get(), work);
}

#[track_caller]
pub fn assert_no_thread_leaves_anything(work: impl FnOnce()) {
    COUNTS_ALL_THREADS.store(true, SeqCst);
    assert_steady(|| BYTES_OF_ALL_THREADS.load(Relaxed), work);
}

#[track_caller]
fn assert_steady(bytes: fn() -> isize, work: impl FnOnce()) {
    // Other tests would draw on the same pool of hold records, which never shrinks.
    assert_own_process();
    let before = bytes();
    work();
    let kept = bytes() - before;
    assert!(kept < SLACK_BYTES, "{kept} bytes were kept");
}

#[track_caller]
pub fn allocations_in(work: impl FnOnce()) -> usize {
    assert_own_process();
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

/// The first use on a thread may allocate.
#[track_caller]
pub fn assert_allocates_nothing(work: impl Fn()) {
    work();
    assert_eq!(allocations_in(|| (0..1000).for_each(|_| work())), 0);
}

/// Repeats `work` on another thread until it makes a large allocation, and pauses it there while
/// `meanwhile` runs.
pub fn in_the_middle_of(mut work: impl FnMut(usize) + Send, meanwhile: impl FnOnce()) {
    assert_own_process();
    thread::scope(|threads| {
        threads.spawn(|| {
            PAUSES_AT_A_LARGE_REQUEST.set(true);
            (0..)
                .take_while(|_| PAUSES_AT_A_LARGE_REQUEST.get())
                .for_each(&mut work);
        });
        wait_until(|| IS_PAUSED.load(SeqCst));
        meanwhile();
        IS_PAUSED.store(false, SeqCst);
    });
}
