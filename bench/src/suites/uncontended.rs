//! What each operation costs when nobody else is there.

use crate::measure::{ROUNDS, interleaved, repeated};
use crate::memory::allocations;
use crate::peers::{MapOfLocks, Recipe, versioned};
use crate::row::Table;
use arc_swap::ArcSwap;
use gate_core::{Gate, GroupOptions, Handle, KeyedLock, Once, Property};
use std::hint::black_box;
use std::sync::Arc;

pub fn gate() {
    let group = Gate::new()
        .group_with("a", GroupOptions::new().limit(3))
        .unwrap();
    let rw_lock = parking_lot::RwLock::new(());
    let semaphore = tokio::sync::Semaphore::new(3);
    let recipe = Recipe::new(3);
    let [enter, acquire, read, permit, by_hand] = interleaved(
        ROUNDS,
        [
            &mut repeated(|| drop(black_box(&group).enter().unwrap())),
            &mut repeated(|| drop(black_box(&group).acquire().unwrap())),
            &mut repeated(|| drop(black_box(&rw_lock).read())),
            &mut repeated(|| drop(black_box(&semaphore).try_acquire().unwrap())),
            &mut repeated(|| black_box(&recipe).inside(0, || ())),
        ],
    );
    let table = Table("Rust, uncontended enter and leave", "ns");
    let peer = &format!("{} RwLock::read", versioned("parking_lot"));
    table
        .row("Group::enter", enter)
        .beside(peer)
        .at_most(1.25)
        .print();
    table.row("Group::acquire", acquire).beside(peer).print();
    table.row(peer, read).print();
    let tokio = &format!("{} Semaphore::try_acquire", versioned("tokio"));
    table.row(tokio, permit).beside(peer).print();
    table.row(Recipe::NAME, by_hand).beside(peer).print();
}

pub fn tools() {
    reads();
    leases();
    keyed_locks();

    let (group, count) = (Gate::new().group("a").unwrap(), Property::new(0));
    let table = Table("Rust, allocations in 10,000 calls", "allocations");
    table
        .row("Group::enter", allocations(|| drop(group.enter().unwrap())))
        .at_most(0.0)
        .print();
    table
        .row("Property::add", allocations(|| _ = count.add(1).unwrap()))
        .at_most(0.0)
        .print();
}

fn reads() {
    let once = Once::<u64>::new();
    once.set(1);
    let (property, number) = (Property::new(Arc::new(1_u64)), Property::new(1));
    let swap = ArcSwap::from_pointee(1_u64);
    let [ready, get, get_number, load] = interleaved(
        ROUNDS,
        [
            &mut repeated(|| _ = black_box(*black_box(&once).get_or_init(|| 2).unwrap())),
            &mut repeated(|| _ = black_box(*black_box(&property).get())),
            &mut repeated(|| _ = black_box(black_box(&number).get())),
            &mut repeated(|| _ = black_box(**black_box(&swap).load())),
        ],
    );
    let table = Table("Rust, reading a value", "ns");
    let peer = &format!("{} load", versioned("arc-swap"));
    table
        .row("Once::get_or_init, ready", ready)
        .beside(peer)
        .at_most(1.25)
        .print();
    table
        .row("Property::get, an Arc", get)
        .beside(peer)
        .at_most(1.25)
        .print();
    table
        .row("Property::get, a number", get_number)
        .beside(peer)
        .at_most(1.25)
        .print();
    table.row(peer, load).print();
}

fn leases() {
    let (handle, arc) = (Handle::new(1_u64), Arc::new(1_u64));
    let [lease, clone] = interleaved(
        ROUNDS,
        [
            &mut repeated(|| _ = black_box(*black_box(&handle).lease().unwrap())),
            &mut repeated(|| _ = black_box(*black_box(&arc).clone())),
        ],
    );
    let (table, peer) = (
        Table("Rust, keeping a value alive", "ns"),
        "Arc clone and drop",
    );
    table
        .row("Handle::lease", lease)
        .beside(peer)
        .at_most(2.0)
        .print();
    table.row(peer, clone).print();
}

fn keyed_locks() {
    let (locks, map) = (KeyedLock::new(), MapOfLocks::default());
    let (mut our_keys, mut their_keys) = (0_u64.., 0_u64..);
    let [ours, theirs] = interleaved(
        ROUNDS,
        [
            &mut repeated(|| drop(black_box(&locks).write(our_keys.next().unwrap()).unwrap())),
            &mut repeated(|| black_box(&map).write_and_unlock(their_keys.next().unwrap())),
        ],
    );
    let table = Table("Rust, locking and unlocking a new key", "ns");
    table
        .row("KeyedLock::write", ours)
        .beside(MapOfLocks::NAME)
        .at_most(1.0)
        .print();
    table.row(MapOfLocks::NAME, theirs).print();
}
