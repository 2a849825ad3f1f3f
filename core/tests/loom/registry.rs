//! loom models of registries.

use crate::support::*;
use gate_core::{Handle, Registry};

#[test]
fn r2_add_against_close() {
    model(4, || {
        let (registry, handle, calls) = (Registry::new(), Handle::new(()), Counter::default());
        let closer = spawn_with_clone(&handle, |handle| handle.close().unwrap());
        let counted = calls.clone();
        let added = registry.add_with(&handle, move |_| _ = counted.bump());
        closer.join().unwrap();
        assert_eq!((registry.len(), calls.get()), (0, added.is_ok().into()));
    });
}

#[test]
fn r1_two_adds_make_one_member_that_still_leaves() {
    model(4, || {
        let both = (Registry::new(), Handle::new(()));
        let rival = spawn_with_clone(&both, |(registry, handle)| registry.add(&handle).unwrap());
        let (registry, handle) = both;
        assert_eq!(registry.add(&handle).unwrap(), rival.join().unwrap());
        assert_eq!(registry.len(), 1);
        handle.close().unwrap();
        assert_eq!(registry.len(), 0);
    });
}

#[test]
fn r2_remove_and_rejoin_against_close() {
    model(4, || {
        let (registry, handle, calls) = (Registry::new(), Handle::new(()), Counter::default());
        let join = || {
            let counted = calls.clone();
            usize::from(
                registry
                    .add_with(&handle, move |_| _ = counted.bump())
                    .is_ok(),
            )
        };
        let mut memberships = join();
        let closer = spawn_with_clone(&handle, |handle| handle.close().unwrap());
        memberships -= usize::from(registry.remove(&handle));
        memberships += join();
        closer.join().unwrap();
        assert_eq!((registry.len(), calls.get()), (0, memberships));
    });
}

#[test]
fn r3_broadcast_against_the_last_release() {
    model(4, || {
        let (registry, (handle, drops), calls) = (Registry::new(), probed(), Counter::default());
        let counted = calls.clone();
        registry
            .add_with(&handle, move |_| _ = counted.bump())
            .unwrap();
        let dropper = spawn(move || drop(handle));
        let visit = |value: &Probe| {
            value.read();
            assert_eq!(calls.get(), 0);
        };
        registry.broadcast(visit).unwrap();
        dropper.join().unwrap();
        assert_eq!((registry.len(), drops.get(), calls.get()), (0, 1, 1));
    });
}
