//! The registry as bindings use it: members that are the host's own objects.

use crate::support::*;
use gate_core::host::{Joined, Member, Members};
use gate_core::{BoxError, Handle};
use std::sync::{Arc, Weak};

const ADDRESS: u64 = 0x1000;

struct Object(Weak<()>, Log);

impl Member for Object {
    fn is_alive(&self) -> bool {
        self.0.strong_count() > 0
    }

    fn finalize(self, id: u64) -> Result<(), BoxError> {
        self.1.push(id);
        Ok(())
    }
}

#[derive(Default)]
struct Host {
    members: Members<Object>,
    deaths: Log,
}

impl Host {
    fn member(&self, object: &Arc<()>) -> Object {
        Object(Arc::downgrade(object), self.deaths.clone())
    }

    fn add(&self, key: u64, object: &Arc<()>) -> (u64, bool) {
        let Joined { id, is_new } = self.members.add_object(key, self.member(object));
        (id, is_new)
    }

    fn ids(&self) -> Vec<u64> {
        let mut cursor = self.members.cursor();
        std::iter::from_fn(|| self.members.next(&mut cursor, |id, _| id)).collect()
    }
}

#[test]
fn r1_objects_and_handles_share_one_order_but_not_their_keys() {
    let (host, object, handle) = (Host::default(), Arc::new(()), Handle::new(()));
    assert_eq!(host.add(handle.id(), &object), (1, true));
    let joined = host.members.add_handle(&handle, host.member(&object));
    assert!(joined.unwrap().is_new);
    assert_eq!(host.add(handle.id(), &object), (1, false));
    assert_eq!(host.ids(), [1, 2]);
    drop(handle);
    assert_eq!((host.ids(), host.deaths.take().as_str()), (vec![1], "2"));
}

#[test]
fn r2_a_death_counts_once_and_not_after_removal() {
    let (host, object) = (Host::default(), Arc::new(()));
    host.add(1, &object);
    host.add(2, &object);
    assert!(host.members.remove_object(2).is_some());
    for id in [1, 1, 2, 0, 99] {
        host.members.report_death(id).unwrap();
    }
    assert_eq!((host.members.len(), host.deaths.take().as_str()), (0, "1"));
}

#[test]
fn r2_an_address_reused_before_the_death_is_reported_is_a_new_member() {
    // The second round has the storage compacted while both share the address.
    for passers_by in [0, 100] {
        let (host, successor) = (Host::default(), Arc::new(()));
        assert_eq!(host.add(ADDRESS, &Arc::new(())), (1, true));
        assert_eq!(host.members.find_object(ADDRESS), None);
        assert!(host.members.remove_object(ADDRESS).is_none());
        assert_eq!(host.add(ADDRESS, &successor), (2, true));
        for key in 0..passers_by {
            host.add(key, &successor);
            host.members.remove_object(key).unwrap();
        }
        assert_eq!(host.members.find_object(ADDRESS), Some(2));

        host.members.report_death(1).unwrap();
        assert_eq!(host.deaths.take(), "1");
        assert_eq!(host.members.find_object(ADDRESS), Some(2));
    }
}

#[test]
fn clearing_cancels_callbacks_ends_walks_and_reuses_no_id() {
    let (host, object, handle) = (Host::default(), Arc::new(()), Handle::new(()));
    host.add(ADDRESS, &object);
    (host.members.add_handle(&handle, host.member(&object))).unwrap();
    let mut cursor = host.members.cursor();
    assert_eq!(host.members.next(&mut cursor, |id, _| id), Some(1));

    host.members.clear();
    assert_eq!(host.add(ADDRESS, &object), (3, true));
    assert_eq!(host.members.next(&mut cursor, |id, _| id), None);
    host.members.report_death(1).unwrap();
    drop(handle);
    assert_eq!((host.ids(), host.deaths.take().as_str()), (vec![3], ""));
}

#[test]
fn a_collector_sees_each_member_once_and_may_stop() {
    let (host, object) = (Host::default(), Arc::new(()));
    (0..3).for_each(|key| _ = host.add(key, &object));
    host.members.remove_object(1).unwrap();
    for (answer, expected) in [(Ok(()), 2), (Err("stop"), 1)] {
        let mut seen = 0;
        let result = host.members.inspect(|_| {
            seen += 1;
            answer
        });
        assert_eq!((result, seen), (answer, expected));
    }
}
