//! Storage is given back: counted in bytes, on the test's own thread.

use crate::support::*;
use gate_core::{Handle, Registry};

const MANY: usize = 20_000;

#[test]
fn r2_a_registry_shrinks_when_its_members_die() {
    own_process!();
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
    own_process!();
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
fn handles_and_registries_that_come_and_go_leave_nothing_behind() {
    own_process!();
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
