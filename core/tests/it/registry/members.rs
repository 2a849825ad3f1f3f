//! The rules of `Registry`.

use crate::support::*;
use gate_core::{ErrorKind, Handle, Registry};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;

/// A registry of handles on the numbers below `count`.
fn numbered(count: usize) -> (Registry<usize>, Vec<Handle<usize>>) {
    let (registry, handles) = (Registry::new(), Vec::from_iter((0..count).map(Handle::new)));
    for handle in &handles {
        registry.add(handle).unwrap();
    }
    (registry, handles)
}

fn values(registry: &Registry<usize>) -> Vec<usize> {
    registry.iter().map(|lease| *lease).collect()
}

#[test]
fn r1_neither_a_registry_nor_its_iterator_keeps_a_member_alive() {
    let (log, registry) = (Log::default(), Registry::new());
    let handle = Handle::new(log.on_drop("dropped"));
    registry.add(&handle).unwrap();
    let mut walk = registry.iter();
    drop(handle);
    assert_eq!(log.take(), "dropped");
    assert!(registry.is_empty() && walk.next().is_none());
}

#[test]
fn r1_membership_is_by_identity_and_adding_twice_is_adding_once() {
    let (log, registry) = (Log::default(), Registry::new());
    let [first, equal] = [7, 7].map(Handle::new);
    assert_eq!(registry.add_with(&first, log.on_removed()), Ok(1));
    assert!(!registry.contains(&equal));
    assert_eq!(registry.add(&equal), Ok(2));
    assert_eq!(registry.add_with(&first.clone(), log.on_removed()), Ok(1));
    assert_eq!(registry.len(), 2);
    drop(first);
    assert_eq!((registry.len(), log.take().as_str()), (1, "left:1"));
}

#[test]
fn r2_a_member_leaves_at_the_close_and_its_callback_ends_the_finalization() {
    let (log, registry) = (Log::default(), Registry::new());
    let handle = Handle::new(log.on_drop("dropped"));
    handle.on_finalize(log.finalizer("finalized")).unwrap();
    registry.add_with(&handle, log.on_removed()).unwrap();
    let lease = handle.lease().unwrap();
    handle.close().unwrap();
    assert!(registry.is_empty() && !registry.contains(&handle) && !registry.remove(&handle));
    assert_eq!(log.take(), "");
    drop(lease);
    drop(handle);
    assert_eq!(log.take(), "finalized dropped left:1");
}

#[test]
fn r2_a_member_leaves_every_registry_whatever_their_callbacks_do() {
    let (log, handle) = (Log::default(), Handle::new(()));
    let registries: [Registry<()>; 3] = Default::default();
    registries[0].add_with(&handle, |_| explode("a")).unwrap();
    registries[1].add_with(&handle, |_| Err("b")).unwrap();
    registries[2].add_with(&handle, log.on_removed()).unwrap();
    assert_eq!(messages(handle.close()), ["panicked: a", "b"]);
    assert_eq!(log.take(), "left:1");
    assert!(registries.iter().all(Registry::is_empty));
}

#[test]
fn r2_remove_cancels_the_callback_and_a_new_membership_has_a_new_id() {
    let (log, registry, handle) = (Log::default(), Registry::new(), Handle::new(()));
    registry.add_with(&handle, log.on_removed()).unwrap();
    assert!(registry.remove(&handle) && !registry.remove(&handle));
    assert!(!handle.is_closed());
    registry.add_with(&handle, log.on_removed()).unwrap();
    drop(handle);
    assert_eq!(log.take(), "left:2");
}

#[test]
fn r2_dropping_the_registry_cancels_its_callbacks() {
    let (log, registry, handle) = (Log::default(), Registry::new(), Handle::new(()));
    let (context, on_removed) = (log.on_drop("context"), log.on_removed());
    let callback = move |id| (context, on_removed(id)).1;
    registry.add_with(&handle, callback).unwrap();
    drop(registry);
    assert_eq!(log.take(), "context");
    drop(handle);
    assert_eq!(log.take(), "");
}

#[test]
fn r2_a_closed_handle_cannot_join() {
    let (log, registry, handle) = (Log::default(), Registry::new(), Handle::new(()));
    handle.close().unwrap();
    let error = registry.add_with(&handle, log.on_removed()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Closed);
    assert_eq!((registry.len(), log.take().as_str()), (0, ""));
}

#[test]
fn r3_a_visit_may_add_remove_close_and_broadcast() {
    let (registry, handles) = numbered(5);
    let (newcomer, mut visited) = (Handle::new(5), Vec::new());
    let visit = |&value: &usize| {
        visited.push(value);
        if value == 1 {
            registry.remove(&handles[0]);
            registry.add(&handles[0]).unwrap();
            registry.remove(&handles[2]);
            handles[3].close().unwrap();
            registry.add(&newcomer).unwrap();
            assert_eq!(values(&registry), [1, 4, 0, 5]);
        }
    };
    registry.broadcast(visit).unwrap();
    assert_eq!(visited, [0, 1, 4]);
}

#[test]
fn r3_a_member_lives_through_its_visit_and_the_broadcast_reports_its_end() {
    let (log, registry) = (Log::default(), Registry::new());
    let handle = Handle::new(log.on_drop("dropped"));
    handle.on_finalize(|_| Err("finalizer")).unwrap();
    registry.add_with(&handle, log.on_removed()).unwrap();
    let mut handle = Some(handle);
    let result = registry.broadcast(|_| {
        handle.take().unwrap().close().unwrap();
        log.push("visited");
    });
    assert_eq!(log.take(), "visited dropped left:1");
    assert_eq!(messages(result), ["finalizer"]);
}

#[test]
fn r3_failing_visits_stop_nothing_and_are_raised_together() {
    let ((registry, _handles), log) = (numbered(4), Log::default());
    let result = registry.broadcast(|value| {
        log.push(value);
        assert!(*value != 2, "third");
        if *value == 1 { Err("second") } else { Ok(()) }
    });
    assert_eq!(log.take(), "0 1 2 3");
    assert_eq!(messages(result), ["second", "panicked: third"]);
}

#[test]
fn r3_a_paused_walk_keeps_its_place_through_any_changes() {
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (registry, handles) = numbered(200);
        let mut order = Vec::from_iter(0..handles.len());
        let (mut walk, mut due) = (registry.iter(), order.clone());
        while !due.is_empty() {
            assert_eq!(*walk.next().unwrap(), due.remove(0), "seed {seed}");
            for _ in 0..random.usize(..60) {
                let chosen = random.usize(..handles.len());
                let was_member = order.contains(&chosen);
                assert_eq!(registry.remove(&handles[chosen]), was_member);
                order.retain(|&value| value != chosen);
                due.retain(|&value| value != chosen);
                if random.bool() {
                    registry.add(&handles[chosen]).unwrap();
                    order.push(chosen);
                }
            }
        }
        assert!(walk.next().is_none(), "seed {seed}");
        assert_eq!((registry.len(), values(&registry)), (order.len(), order));
    }
}

/// Runs `work` while two threads add and drop members whose value is `usize::MAX`. It is given the
/// number that they have added.
fn amid_churn(registry: &Registry<usize>, work: impl FnOnce(&AtomicUsize)) {
    let (stop, added) = (std::sync::Arc::new(AtomicBool::new(false)), 0.into());
    let churn = |added: &AtomicUsize| {
        while !stop.load(Relaxed) {
            let passing = Handle::new(usize::MAX);
            registry.add_with(&passing, |_| ()).unwrap();
            added.fetch_add(1, Relaxed);
            thread::yield_now();
        }
    };
    thread::scope(|scope| {
        let stop = stop.clone();
        let _stop = OnDrop::new(move || stop.store(true, Relaxed));
        scope.spawn(|| churn(&added));
        scope.spawn(|| churn(&added));
        work(&added);
    });
}

#[test]
fn r3_stable_members_are_visited_once_while_threads_add_and_drop() {
    let _watchdog = watchdog();
    let (registry, mut handles) = numbered(0);
    amid_churn(&registry, |added| {
        for stable in 0..40 {
            handles.push(Handle::new(stable));
            registry.add(&handles[stable]).unwrap();
            let goal = added.load(Relaxed) + 20;
            while added.load(Relaxed) < goal {
                let mut visited = Vec::new();
                registry.broadcast(|&value| visited.push(value)).unwrap();
                visited.retain(|&value| value != usize::MAX);
                assert_eq!(visited, Vec::from_iter(0..=stable));
            }
        }
    });
    assert_eq!(registry.len(), 40);
}

#[test]
fn x1_callbacks_and_their_destructors_may_use_the_registry() {
    let _watchdog = watchdog();
    let (log, registry, handle) = (Log::default(), Registry::new(), Handle::new(0));
    let reentrant = |event| {
        let (log, registry) = (log.clone(), registry.clone());
        let context = OnDrop::new(move || {
            registry.add(&Handle::new(1)).unwrap();
            registry.broadcast(|_| ()).unwrap();
            log.push(event);
        });
        move |_| drop(context)
    };
    registry.add_with(&handle, reentrant("removed")).unwrap();
    registry.add_with(&handle, reentrant("twice")).unwrap();
    registry.remove(&handle);
    registry.add_with(&handle, reentrant("called")).unwrap();
    handle.close().unwrap();
    (registry.add_with(&handle, reentrant("refused"))).unwrap_err();
    assert_eq!(log.take(), "twice removed called refused");
}

#[test]
fn x6_a_child_runs_only_its_own_callbacks() {
    own_process!();
    let (log, registry) = (Log::default(), Registry::new());
    let [inherited, own] = [1, 2].map(Handle::new);
    registry.add_with(&inherited, log.on_removed()).unwrap();
    in_forked_child(|| {
        registry.add_with(&own, log.on_removed()).unwrap();
        inherited.close().unwrap();
        own.close().unwrap();
        assert_eq!((registry.len(), log.take().as_str()), (0, "left:2"));
    });
    drop(inherited);
    assert_eq!(log.take(), "left:1");
}

#[test]
fn x6_a_registry_forked_amid_churn_works_in_the_child() {
    own_process!();
    let (registry, handles) = numbered(3);
    let in_child = || {
        let own = Handle::new(3);
        registry.add(&own).unwrap();
        handles[0].close().unwrap();
        let mut visited = values(&registry);
        visited.retain(|&value| value != usize::MAX);
        assert_eq!(visited, [1, 2, 3]);
    };
    amid_churn(&registry, |_| {
        (0..100).for_each(|_| in_forked_child(in_child));
    });
}
