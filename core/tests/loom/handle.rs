//! loom models of handles.

use crate::support::*;
use gate_core::host::{self};
use gate_core::{Handle, Lease};

#[test]
fn h3_close_against_the_last_lease() {
    model(4, || {
        let (handle, drops) = probed();
        handle.on_finalize(|_| Err("reported")).unwrap();
        let use_it = |handle: Handle<Probe>| {
            handle.lease().is_ok_and(|lease| {
                lease.read();
                Lease::release(lease).is_err()
            })
        };
        let users = [
            spawn_with_clone(&handle, use_it),
            spawn_with_clone(&handle, use_it),
        ];
        let closer_told = handle.close().is_err();
        let users_told = users.map(|user| usize::from(user.join().unwrap()));
        assert_eq!(usize::from(closer_told) + users_told[0] + users_told[1], 1);
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn h3_on_finalize_against_two_closes() {
    model(4, || {
        let ((handle, drops), runs) = (probed(), Counter::default());
        let closer = spawn_with_clone(&handle, |handle| handle.close().unwrap());
        let counted = runs.clone();
        let adder = spawn_with_clone(&handle, |handle| {
            handle.on_finalize(move |_| _ = counted.bump()).is_ok()
        });
        handle.close().unwrap();
        closer.join().unwrap();
        let accepted = adder.join().unwrap();
        assert_eq!((runs.get(), drops.get()), (accepted.into(), 1));
    });
}

#[test]
fn h6_upgrade_against_close() {
    model(4, || {
        let (handle, drops) = probed();
        let upgrader = spawn_with_clone(&handle.weak(), |weak| {
            let Some(handle) = weak.upgrade() else { return };
            match handle.lease() {
                Ok(lease) => lease.read(),
                Err(_) => assert!(weak.upgrade().is_none()),
            }
        });
        handle.close().unwrap();
        assert!(handle.weak().upgrade().is_none());
        upgrader.join().unwrap();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn h6_upgrade_against_the_last_release() {
    model(4, || {
        let (handle, drops) = probed();
        let upgrader = spawn_with_clone(&handle.weak(), |weak| {
            if let Some(handle) = weak.upgrade() {
                handle.lease().expect("nobody closed it").read();
            }
        });
        drop(handle);
        upgrader.join().unwrap();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn h5_racing_unpins_redeem_once() {
    model(4, || {
        let (handle, drops) = probed();
        let token = handle.pin().unwrap();
        drop(handle);
        let redeem = move || Handle::<Probe>::unpin(token).is_ok();
        let rival = spawn(redeem);
        assert_ne!(redeem(), rival.join().unwrap());
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn inspection_against_finalization() {
    model(4, || {
        let (handle, drops) = probed();
        let closer = spawn_with_clone(&handle, |handle| handle.close().unwrap());
        let read = |value: &Probe| {
            value.read();
            Ok::<(), ()>(())
        };
        host::inspect_handle(&handle, read, |_| Ok(())).unwrap();
        closer.join().unwrap();
        assert_eq!(drops.get(), 1);
    });
}
