//! Replaces the allocator with one that counts what each thread takes.
#![allow(dead_code, reason = "each test file uses a part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

/// Far less than a byte for each of the objects that a test makes.
const SLACK_BYTES: isize = 8 * 1024;

thread_local! {
    static BYTES: Cell<isize> = const { Cell::new(0) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

static BYTES_OF_ALL_THREADS: AtomicIsize = AtomicIsize::new(0);

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        BYTES.set(BYTES.get() + layout.size() as isize);
        BYTES_OF_ALL_THREADS.fetch_add(layout.size() as isize, Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        BYTES_OF_ALL_THREADS.fetch_sub(layout.size() as isize, Relaxed);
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

/// No other test may run meanwhile.
#[track_caller]
pub fn assert_no_thread_leaves_anything(work: impl FnOnce()) {
    assert_steady(|| BYTES_OF_ALL_THREADS.load(Relaxed), work);
}

#[track_caller]
fn assert_steady(bytes: fn() -> isize, work: impl FnOnce()) {
    let before = bytes();
    work();
    let kept = bytes() - before;
    assert!(kept < SLACK_BYTES, "{kept} bytes were kept");
}

pub fn allocations_in(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}
