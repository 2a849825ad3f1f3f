//! Counting allocations, cheaply enough not to slow a peer that makes them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    static BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: it forwards to the system's allocator, and its counters never allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: the caller's promises pass on unchanged.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        // SAFETY: the caller's promises pass on unchanged.
        unsafe { System.dealloc(block, layout) }
    }
}

/// How many allocations this thread makes in 10,000 calls, after one to warm up.
pub fn allocations(mut operation: impl FnMut()) -> f64 {
    operation();
    let before = ALLOCATIONS.get();
    (0..10_000).for_each(|_| operation());
    (ALLOCATIONS.get() - before) as f64
}

/// The bytes that this thread has allocated and not freed.
pub fn bytes_in_use() -> f64 {
    BYTES.get() as f64
}
