//! What KeyedLock allocates and gives back, on the test's own thread.

use crate::support::*;
use gate_core::Access::{Read, Write};
use gate_core::KeyedLock;

const MANY: u32 = 20_000;

/// Enough keys to give each shard the fixed amount that it keeps.
const FEW: u32 = 200;

#[test]
fn k2_locking_an_integer_key_again_allocates_nothing() {
    own_process!();
    let locks = KeyedLock::new();
    assert_allocates_nothing(|| drop(locks.write(1).unwrap()));
}

#[test]
fn k2_keys_held_together_and_crowds_of_waiters_leave_nothing() {
    own_process!();
    let locks = KeyedLock::new();
    let hold = |locks: &KeyedLock, count| {
        let take = |number| locks.acquire(format!("key {number}"), Write).unwrap();
        drop(Vec::from_iter((0..count).map(take)));
    };
    // The process keeps the records of permits for reuse.
    hold(&KeyedLock::new(), MANY);
    hold(&locks, FEW);
    assert_leaves_nothing(|| hold(&locks, MANY));
    let _kept = locks.acquire("kept", Write).unwrap();
    assert_leaves_nothing(|| queue_and_cancel(MANY, || locks.acquire_async("kept", Read)));
}
