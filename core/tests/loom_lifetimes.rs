//! loom models of handles, registries and the handle table.
#![cfg(gate_loom)]

mod loom_support;

use gate_core::host::{self, Kind, Table};
use gate_core::{ErrorKind, Handle, Lease, Registry};
use loom::cell::UnsafeCell;
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

fn model(scenario: fn()) {
    loom_support::model(4, scenario);
}

/// Counts with an atomic that loom does not see, and that so orders nothing.
#[derive(Clone, Default)]
struct Count(Arc<AtomicUsize>);

impl Count {
    fn bump(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// A value whose destructor loom checks against every read, and that counts its drops.
struct Probe(UnsafeCell<()>, Count);

// SAFETY: the cell holds nothing, and loom fails the model if accesses to it race.
unsafe impl Sync for Probe {}

impl Probe {
    fn new(drops: &Count) -> Self {
        Self(UnsafeCell::new(()), drops.clone())
    }

    fn read(&self) {
        self.0.with(|_| assert_eq!(self.1.get(), 0));
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.0.with_mut(|_| self.1.bump());
    }
}

fn probed() -> (Handle<Probe>, Count) {
    let drops = Count::default();
    (Handle::new(Probe::new(&drops)), drops)
}

fn spawn_with<S: Clone + 'static, R: 'static>(
    shared: &S,
    work: impl FnOnce(S) -> R + 'static,
) -> thread::JoinHandle<R> {
    let shared = shared.clone();
    loom_support::spawn(move || work(shared))
}

#[test]
fn h3_close_against_the_last_lease() {
    model(|| {
        let (handle, drops) = probed();
        handle.on_finalize(|_| Err("reported")).unwrap();
        let use_it = |handle: Handle<Probe>| {
            handle.lease().is_ok_and(|lease| {
                lease.read();
                Lease::release(lease).is_err()
            })
        };
        let users = [spawn_with(&handle, use_it), spawn_with(&handle, use_it)];
        let closer_told = handle.close().is_err();
        let users_told = users.map(|user| usize::from(user.join().unwrap()));
        assert_eq!(usize::from(closer_told) + users_told[0] + users_told[1], 1);
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn h3_on_finalize_against_two_closes() {
    model(|| {
        let ((handle, drops), runs) = (probed(), Count::default());
        let closer = spawn_with(&handle, |handle| handle.close().unwrap());
        let counted = runs.clone();
        let adder = spawn_with(&handle, |handle| {
            handle.on_finalize(move |_| counted.bump()).is_ok()
        });
        handle.close().unwrap();
        closer.join().unwrap();
        let accepted = adder.join().unwrap();
        assert_eq!((runs.get(), drops.get()), (accepted.into(), 1));
    });
}

#[test]
fn h6_upgrade_against_close() {
    model(|| {
        let (handle, drops) = probed();
        let upgrader = spawn_with(&handle.weak(), |weak| {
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
    model(|| {
        let (handle, drops) = probed();
        let upgrader = spawn_with(&handle.weak(), |weak| {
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
    model(|| {
        let (handle, drops) = probed();
        let token = handle.pin().unwrap();
        drop(handle);
        let redeem = move || Handle::<Probe>::unpin(token).is_ok();
        let rival = loom_support::spawn(redeem);
        assert_ne!(redeem(), rival.join().unwrap());
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn inspection_against_finalization() {
    model(|| {
        let (handle, drops) = probed();
        let closer = spawn_with(&handle, |handle| handle.close().unwrap());
        let read = |value: &Probe| {
            value.read();
            Ok::<(), ()>(())
        };
        host::inspect_handle(&handle, read, |_| Ok(())).unwrap();
        closer.join().unwrap();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn r2_add_against_close() {
    model(|| {
        let (registry, handle, calls) = (Registry::new(), Handle::new(()), Count::default());
        let closer = spawn_with(&handle, |handle| handle.close().unwrap());
        let counted = calls.clone();
        let added = registry.add_with(&handle, move |_| counted.bump());
        closer.join().unwrap();
        assert_eq!((registry.len(), calls.get()), (0, added.is_ok().into()));
    });
}

#[test]
fn r1_two_adds_make_one_member_that_still_leaves() {
    model(|| {
        let both = (Registry::new(), Handle::new(()));
        let rival = spawn_with(&both, |(registry, handle)| registry.add(&handle).unwrap());
        let (registry, handle) = both;
        assert_eq!(registry.add(&handle).unwrap(), rival.join().unwrap());
        assert_eq!(registry.len(), 1);
        handle.close().unwrap();
        assert_eq!(registry.len(), 0);
    });
}

#[test]
fn r2_remove_and_rejoin_against_close() {
    model(|| {
        let (registry, handle, calls) = (Registry::new(), Handle::new(()), Count::default());
        let join = || {
            let counted = calls.clone();
            usize::from(registry.add_with(&handle, move |_| counted.bump()).is_ok())
        };
        let mut memberships = join();
        let closer = spawn_with(&handle, |handle| handle.close().unwrap());
        memberships -= usize::from(registry.remove(&handle));
        memberships += join();
        closer.join().unwrap();
        assert_eq!((registry.len(), calls.get()), (0, memberships));
    });
}

#[test]
fn r3_broadcast_against_the_last_release() {
    model(|| {
        let (registry, (handle, drops), calls) = (Registry::new(), probed(), Count::default());
        let counted = calls.clone();
        registry.add_with(&handle, move |_| counted.bump()).unwrap();
        let dropper = loom_support::spawn(move || drop(handle));
        let visit = |value: &Probe| {
            value.read();
            assert_eq!(calls.get(), 0);
        };
        registry.broadcast(visit).unwrap();
        dropper.join().unwrap();
        assert_eq!((registry.len(), drops.get(), calls.get()), (0, 1, 1));
    });
}

const THING: Kind = Kind::new(1, "thing");

#[test]
fn table_get_against_remove_and_reinsertion() {
    model(|| {
        let (table, drops) = (Arc::new(Table::new(THING)), Count::default());
        let old = table.insert(("old", Probe::new(&drops))).unwrap();
        let user = spawn_with(&table, move |table| match table.get(old) {
            Ok(value) => {
                assert_eq!(value.0, "old");
                value.1.read();
            }
            Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidHandle),
        });
        table.remove(old).unwrap();
        let new = (table.insert(("new", Probe::new(&Count::default())))).unwrap();
        user.join().unwrap();
        assert_eq!((drops.get(), table.get(new).unwrap().0), (1, "new"));
        assert!(table.get(old).is_err());
    });
}

#[test]
fn table_notes_against_remove_and_reinsertion() {
    model(|| {
        let table = Arc::new(Table::<(), 2>::new(THING));
        let old = table.insert_with_notes((), [1, 2]).unwrap();
        let reader = spawn_with(&table, move |table| table.notes(old));
        table.remove(old).unwrap();
        let new = table.insert_with_notes((), [3, 4]).unwrap();
        assert!(matches!(reader.join().unwrap(), None | Some([1, 2])));
        assert_eq!((table.notes(old), table.notes(new)), (None, Some([3, 4])));
    });
}

#[test]
fn table_two_removes_against_a_use() {
    model(|| {
        let (table, drops) = (Arc::new(Table::new(THING)), Count::default());
        let id = table.insert(Probe::new(&drops)).unwrap();
        let user = spawn_with(&table, move |table| table.get(id).map(|it| it.read()));
        let rival = spawn_with(&table, move |table| table.remove(id).is_ok());
        assert_ne!(table.remove(id).is_ok(), rival.join().unwrap());
        user.join().unwrap().ok();
        assert_eq!(drops.get(), 1);
    });
}
