//! Storage is given back: counted in bytes, on the test's own thread.
#![cfg(not(gate_loom))]

use gate_core::{Handle, Registry};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

const MANY: usize = 20_000;

/// Far less than a byte for each of `MANY`.
const SLACK_BYTES: isize = 8 * 1024;

thread_local!(static BYTES: Cell<isize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        // SAFETY: the block came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[track_caller]
fn assert_leaves_nothing(work: impl FnOnce()) {
    let before = BYTES.get();
    work();
    let kept = BYTES.get() - before;
    assert!(kept < SLACK_BYTES, "{kept} bytes were kept");
}

#[test]
fn r2_a_registry_shrinks_when_its_members_die() {
    let (registry, survivor) = (Registry::new(), Handle::new(0));
    assert_leaves_nothing(|| {
        let handles = Vec::from_iter((0..MANY).map(Handle::new));
        for handle in handles.iter().chain([&survivor]) {
            registry.add_with(handle, |_| ()).unwrap();
        }
    });
    assert_eq!(registry.len(), 1);
}

#[test]
fn r2_a_handle_does_not_grow_by_joining_and_leaving() {
    let (home, lasting, handle) = (Registry::new(), Registry::new(), Handle::new(0));
    home.add(&handle).unwrap();
    assert_leaves_nothing(|| {
        for _ in 0..MANY {
            lasting.add(&handle).unwrap();
            lasting.add(&handle).unwrap();
            lasting.remove(&handle);
            Registry::new().add(&handle).unwrap();
        }
    });
}

#[test]
fn whole_lives_leave_nothing_behind() {
    let registry = Registry::new();
    assert_leaves_nothing(|| {
        for number in 0..MANY {
            let handle = Handle::new(number.to_string());
            handle.on_finalize(move |_| _ = number).unwrap();
            registry.add(&handle).unwrap();
            let handle = Handle::<String>::unpin(handle.pin().unwrap()).unwrap();
            handle.close().unwrap();
        }
    });
}
