//! OnceMap, under threads and futures, and with awkward keys.

use crate::support::*;
use futures_executor::block_on;
use gate_core::{Begin, ErrorKind, OnceMap, OnceOptions, Wait};
use std::future::{pending, ready};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::time::Duration;

/// Keys that all have one hash, and are slow to compare.
#[derive(Clone, Eq)]
struct Colliding(usize);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl PartialEq for Colliding {
    fn eq(&self, other: &Self) -> bool {
        maybe_yield();
        self.0 == other.0
    }
}

#[test]
fn o7_racing_callers_run_one_factory_a_key_though_hashes_collide() {
    let _watchdog = watchdog();
    const KEYS: usize = 8;
    let rounds = [(); 150].map(|()| (OnceMap::<Colliding, usize>::new(), Counter::default()));
    on_threads(6, |_| {
        for (map, runs) in &rounds {
            for key in 0..KEYS {
                let factory = || {
                    runs.bump();
                    key
                };
                assert_eq!(*map.get_or_init(&Colliding(key), factory).unwrap(), key);
            }
        }
    });
    for (map, runs) in &rounds {
        assert_eq!((map.len(), runs.get()), (KEYS, KEYS));
    }
}

#[test]
fn o7_a_key_added_in_the_middle_of_a_lookup_is_found_by_it() {
    own_process!();
    let map = OnceMap::<u32, &str>::new();
    let plain = |key| map.once_by(0, |stored| Ok::<_, ()>(*stored == key), || key);
    plain(1).unwrap().set("one");

    let adds_while_comparing = |stored: &u32| {
        plain(2)?.set("two");
        Ok::<_, ()>(*stored == 2)
    };
    let two = map.once_by(0, adds_while_comparing, || 2).unwrap();
    assert_eq!(*two.peek().unwrap(), "two");

    let adds_while_copying = || {
        plain(3).unwrap().set("three");
        3
    };
    let three = map.once_by(0, |stored| Ok::<_, ()>(*stored == 3), adds_while_copying);
    assert_eq!(*three.unwrap().peek().unwrap(), "three");
    assert_eq!(map.len(), 3);
}

#[test]
fn o4_peek_finds_a_key_that_was_replaced_while_it_compared() {
    let map = OnceMap::<u32, &str>::new();
    let key = || map.once_by(0, |_| Ok::<_, ()>(true), || 1).unwrap();
    key().set("old");
    let mut replace = Some(|| {
        key().reset();
        key().set("new")
    });
    let found = map.peek_by(0, |_| Ok::<_, ()>(replace.take().is_none_or(|it| it())));
    assert_eq!(*found.unwrap().unwrap(), "new");
    assert!(map.peek_by(1, |_| Err(())).unwrap().is_none());
}

#[test]
fn o7_a_running_key_blocks_no_other_even_with_the_same_hash() {
    let _watchdog = watchdog();
    let map = OnceMap::<Colliding, usize>::new();
    while_another_thread_holds(
        || map.once(&Colliding(1)).begin(Wait::forever()),
        || assert_eq!(*map.get_or_init(&Colliding(2), || 2).unwrap(), 2),
    );
    assert_eq!(map.len(), 1);
}

#[test]
fn o7_the_maps_factory_serves_a_keys_once_and_may_ask_for_other_keys() {
    static FIBONACCI: LazyLock<OnceMap<u64, u64>> = LazyLock::new(|| {
        let get = |n| *FIBONACCI.get(&n).unwrap();
        let factory = move |&n: &u64| Ok(if n < 2 { n } else { get(n - 1) + get(n - 2) });
        OnceMap::with_factory(OnceOptions::new(), factory).unwrap()
    });
    assert_eq!(*FIBONACCI.once(&50).get().unwrap(), 12_586_269_025);
    assert_eq!(FIBONACCI.len(), 51);
}

#[test]
fn o7_a_key_leaves_nothing_however_its_run_ends() {
    let map = OnceMap::<u32, u32, ()>::new();
    map.once(&1).get_or_try_init(|| Err(())).unwrap_err();
    let panics = || map.once(&2).get_or_try_init(|| panic!("the factory broke"));
    catch_unwind(AssertUnwindSafe(panics)).unwrap_err();
    let cancelled = async { map.once(&3).get_or_try_init_async(pending()).await };
    drop(Task::waiting(cancelled));
    drop(map.once(&4).override_with(4));
    map.once(&5).set(5);
    map.reset(&5);
    map.reset(&6);
    let cleared = || {
        map.clear();
        Ok(7)
    };
    assert_eq!(*map.once(&7).get_or_try_init(cleared).unwrap(), 7);
    assert!(map.is_empty());
}

#[test]
fn o7_a_cached_error_keeps_its_key_until_it_is_cleared() {
    let options = OnceOptions::new().cache_errors(true);
    let map = OnceMap::<u32, u32, ()>::with_options(options).unwrap();
    map.once(&1).get_or_try_init(|| Err(())).unwrap_err();
    map.once(&1).get_or_try_init(|| Ok(1)).unwrap_err();
    map.clear();
    assert!(map.is_empty());
}

#[test]
fn o5_a_reset_key_does_not_start_a_second_factory_beside_the_first() {
    let map = OnceMap::<u32, u32>::new();
    let Ok(Begin::Run(stale)) = map.once(&1).begin_detached(Duration::ZERO) else {
        panic!("the key is new");
    };
    map.reset(&1);
    map.clear();
    let next = Task::waiting(async { map.once(&1).get_or_try_init_async(ready(Ok(2))).await });
    assert_eq!(*stale.commit(1), 1);
    assert_eq!(*next.finish().unwrap(), 2);
}

#[test]
fn o3_a_key_that_needs_itself_by_way_of_another_gets_deadlock() {
    let _watchdog = watchdog();
    let map = OnceMap::<u32, ErrorKind>::new();
    let second = || failure(map.get_or_init(&1, || unreachable!()));
    let first = map.get_or_init(&1, || *map.get_or_init(&2, second).unwrap());
    assert_eq!(*first.unwrap(), ErrorKind::Deadlock);
}

#[test]
fn x1_a_keys_hash_equality_clone_and_destructor_may_use_the_map() {
    static MAP: LazyLock<OnceMap<Reentrant, OnDrop>> = LazyLock::new(OnceMap::new);
    #[derive(Eq)]
    struct Reentrant(u32);
    impl Reentrant {
        /// Key 0 is the one that the others meddle with.
        fn meddle(&self) {
            if self.0 != 0 {
                MAP.reset(&Reentrant(0));
            }
        }
    }
    impl Hash for Reentrant {
        fn hash<H: Hasher>(&self, _: &mut H) {
            self.meddle();
        }
    }
    impl PartialEq for Reentrant {
        fn eq(&self, other: &Self) -> bool {
            if other.0 != 0 {
                self.meddle();
            }
            self.0 == other.0
        }
    }
    impl Clone for Reentrant {
        fn clone(&self) -> Self {
            self.meddle();
            Self(self.0)
        }
    }
    impl Drop for Reentrant {
        fn drop(&mut self) {
            self.meddle();
        }
    }

    let _watchdog = watchdog();
    let drops = Counter::default();
    for key in [1, 2, 3, 1, 2, 3] {
        let drops = drops.clone();
        let value = || {
            OnDrop::new(move || {
                MAP.clear();
                drops.bump();
            })
        };
        MAP.get_or_init(&Reentrant(key), value).unwrap();
    }
    MAP.for_each_stored(|key, _| key.meddle());
    assert_eq!((MAP.len(), drops.get()), (3, 0));
    MAP.clear();
    assert_eq!((MAP.len(), drops.get()), (0, 3));
}

#[test]
fn x1_a_comparison_that_fails_or_panics_leaves_no_key_in_use() {
    let map = OnceMap::<u32, u32>::new();
    map.once_by(0, |_| Err(()), || 1).unwrap().set(1);
    assert!(map.once_by(0, |_| Err(()), || 2).is_err());
    let panics = || map.once_by::<()>(0, |_| panic!("the comparison broke"), || 2);
    catch_unwind(AssertUnwindSafe(panics)).unwrap_err();
    map.clear();
    assert!(map.is_empty());
}

#[test]
fn x3_waits_that_give_up_leave_no_key() {
    let _watchdog = watchdog();
    let map = OnceMap::<u32, u32>::with_options(OnceOptions::new().name("edges")).unwrap();
    while_another_thread_holds(
        || map.once(&1).begin(Wait::forever()),
        || {
            give_up_in_every_way("edges", |wait| map.once(&1).begin(wait).map(drop));
            drop(Task::waiting(async { map.once(&1).begin_async().await }));
        },
    );
    assert!(map.is_empty());
}

#[test]
fn x6_after_a_fork_only_the_key_that_another_thread_was_running_is_lost() {
    own_process!();
    let map = OnceMap::<u32, u32>::new();
    map.once(&1).set(1);
    while_another_thread_holds(
        || map.once(&2).begin(Wait::forever()),
        || {
            in_forked_child(|| {
                assert_eq!(*map.get_or_init(&1, || 0).unwrap(), 1);
                assert_eq!(failure(map.get_or_init(&2, || 0)), ErrorKind::Forked);
                assert_eq!(*map.get_or_init(&3, || 3).unwrap(), 3);
            });
        },
    );
}

#[test]
fn churn_never_overlaps_a_keys_factories_and_drops_each_key_and_value_once() {
    let _watchdog = watchdog();
    let drop_counts = DropCounts::default();
    let map = OnceMap::<(usize, Tracked), (usize, Tracked), ()>::new();
    let running: [Exclusive; 4] = Default::default();
    on_threads(8, |_| {
        for _ in 0..3000 {
            let key = fastrand::usize(..running.len());
            let is_key = |stored: &(usize, Tracked)| {
                maybe_yield();
                stored.1.assert_alive();
                Ok::<_, ()>(stored.0 == key)
            };
            let once = map.once_by(key as u64 % 2, is_key, || (key, drop_counts.make()));
            let once = once.unwrap();
            let factory = || {
                running[key].visit(maybe_yield);
                let made = fastrand::bool().then(|| (key, drop_counts.make()));
                made.ok_or(())
            };
            let value = match fastrand::u8(..8) {
                0 | 1 => once.get_or_try_init(factory).ok(),
                2 | 3 => block_on(once.get_or_try_init_async(async { factory() })).ok(),
                4 => {
                    map.clear();
                    continue;
                }
                _ => {
                    once.reset();
                    continue;
                }
            };
            if let Some(value) = value {
                assert_eq!(value.0, key);
                value.1.assert_alive();
            }
        }
    });
    map.clear();
    assert!(map.is_empty());
    drop_counts.assert_each_dropped_once();
}
