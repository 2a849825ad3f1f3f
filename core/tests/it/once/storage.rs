//! What OnceMap allocates and gives back, on the test's own thread.

use crate::support::*;
use gate_core::{OnceMap, Property};
use std::sync::Arc;

const MANY: u32 = 20_000;

/// Enough keys to give each shard the fixed amount that it keeps.
const FEW: u32 = 200;

#[test]
fn reading_a_ready_value_allocates_nothing() {
    own_process!();
    let (map, property) = (OnceMap::<String, u32>::new(), Property::new(Arc::new(1)));
    assert_allocates_nothing(|| assert_eq!(*map.get_or_init("a", || 1).unwrap(), *property.get()));
}

#[test]
fn o7_failed_and_reset_keys_leave_nothing() {
    own_process!();
    let map = OnceMap::<u32, u32, ()>::new();
    let fill = || assert!((0..MANY).all(|key| map.once(&key).set(key)));
    // The first run in a process makes the pool of hold records, which is kept for reuse.
    assert!(map.once(&0).get_or_try_init(|| Err(())).is_err());
    (0..FEW).for_each(|key| map.reset(&key));
    assert_leaves_nothing(|| {
        assert!((0..MANY).all(|key| map.once(&key).get_or_try_init(|| Err(())).is_err()));
        fill();
        (0..MANY).for_each(|key| map.reset(&key));
        fill();
        map.clear();
    });
}
