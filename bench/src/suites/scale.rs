//! How time and memory grow. Each time is for one item, so a ratio near 1 means linear; caches and
//! page faults add a little, and quadratic would be 10.

use crate::measure::{median, nanos_each};
use crate::memory::bytes_in_use;
use crate::row::Table;
use gate_core::{Gate, GateOptions, GroupOptions, Handle, KeyedLock, Registry};
use std::hint::black_box;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

const STILL_LINEAR: f64 = 3.0;

pub fn all() {
    growth(
        "Registry",
        100_000,
        ["add", "broadcast", "remove"],
        registry,
    );
    growth(
        "Waiting futures",
        100_000,
        ["drain", "drain, 10 to a group", "cancel at random"],
        |count| {
            [
                drain_futures(count, 1),
                drain_futures(count, count / 10),
                cancel_futures(count),
            ]
        },
    );
    growth("Waiting threads", 1_000, ["drain"], |count| {
        [drain_threads(count)]
    });
    handle_memory();
    key_memory();
}

fn growth<const N: usize>(
    title: &str,
    small: usize,
    operations: [&str; N],
    time: impl Fn(usize) -> [f64; N],
) {
    let sizes = [small, 10 * small];
    let rounds: Vec<_> = (0..3).map(|_| sizes.map(&time)).collect();
    let title = format!("{title}, time for each as their number grows");
    let table = Table(&title, "ns");
    for (index, operation) in operations.into_iter().enumerate() {
        let [few, many] = &sizes.map(|size| format!("{operation}, {size}"));
        let at = |size: usize| median(rounds.iter().map(|round| round[size][index]).collect());
        table.row(few, at(0)).print();
        table
            .row(many, at(1))
            .beside(few)
            .at_most(STILL_LINEAR)
            .print();
    }
}

fn registry(count: usize) -> [f64; 3] {
    let registry = Registry::new();
    let members: Vec<_> = (0..count).map(Handle::new).collect();
    let add = nanos_each(count, || {
        members
            .iter()
            .for_each(|member| _ = registry.add(member).unwrap())
    });
    let broadcast = nanos_each(count, || {
        let visit = |value: &usize| {
            black_box(*value);
        };
        registry.broadcast(visit).unwrap();
    });
    let remove = nanos_each(count, || {
        members
            .iter()
            .for_each(|member| assert!(registry.remove(member)))
    });
    [add, broadcast, remove]
}

fn strict_gate() -> Gate {
    Gate::with_options(GateOptions::new().patience(Duration::ZERO)).unwrap()
}

fn poll<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// Requests queued behind a permit, dealt to the groups in rotation.
fn queue(count: usize, groups: usize) -> (gate_core::Permit, Vec<gate_core::Acquire>) {
    let gate = strict_gate();
    let blocker = gate.group("blocker").unwrap().acquire().unwrap();
    let one = GroupOptions::new().limit(1);
    let groups: Vec<_> = (0..groups)
        .map(|name| gate.group_with(&name.to_string(), one).unwrap())
        .collect();
    let mut requests: Vec<_> = groups
        .iter()
        .cycle()
        .take(count)
        .map(|group| group.acquire_async())
        .collect();
    assert!(
        requests
            .iter_mut()
            .all(|request| poll(request).is_pending())
    );
    (blocker, requests)
}

fn drain_futures(count: usize, groups: usize) -> f64 {
    let (blocker, mut requests) = queue(count, groups);
    nanos_each(count, || {
        drop(blocker);
        for group in 0..groups {
            let mut turn = requests[group..].iter_mut().step_by(groups);
            assert!(turn.all(|request| poll(request).is_ready()));
        }
    })
}

fn cancel_futures(count: usize) -> f64 {
    let (_blocker, mut requests) = queue(count, 1);
    fastrand::Rng::with_seed(1).shuffle(&mut requests);
    nanos_each(count, || drop(requests))
}

fn drain_threads(count: usize) -> f64 {
    let gate = Gate::new();
    let group = gate.group_with("a", GroupOptions::new().limit(1)).unwrap();
    let blocker = group.acquire().unwrap();
    thread::scope(|scope| {
        for _ in 0..count {
            let builder = thread::Builder::new().stack_size(64 * 1024);
            builder
                .spawn_scoped(scope, || drop(group.enter().unwrap()))
                .unwrap();
        }
        let wait_for = |waiting| {
            while gate.snapshot().waiting != waiting {
                thread::sleep(Duration::from_micros(200));
            }
        };
        wait_for(count);
        nanos_each(count, || {
            drop(blocker);
            wait_for(0);
        })
    })
}

/// The bytes that `step` has kept since the start, after a few steps and after many.
fn flat_memory(title: &str, start: f64, [few, many]: [u64; 2], step: impl Fn(u64)) {
    let after = |steps: std::ops::Range<u64>| {
        steps.for_each(&step);
        bytes_in_use() - start
    };
    let (early, late) = (after(0..few), after(few..many));
    let (table, peer) = (Table(title, "bytes"), &format!("after {few}"));
    table.row(peer, early).print();
    table
        .row(&format!("after {many}"), late)
        .beside(peer)
        .at_most(1.0)
        .print();
}

fn handle_memory() {
    let (start, registry) = (bytes_in_use(), Registry::new());
    let title = "Memory over cycles of creating, registering and closing a handle";
    flat_memory(title, start, [1_000, 10_000_000], |value| {
        let handle = Handle::new(value);
        handle.on_finalize(|_| ()).unwrap();
        registry.add(&handle).unwrap();
        handle.close().unwrap();
    });
}

fn key_memory() {
    let (start, locks) = (bytes_in_use(), KeyedLock::new());
    let title = "Memory of a KeyedLock over different keys";
    flat_memory(title, start, [1_000, 1_000_000], |key| {
        drop(locks.write(key).unwrap())
    });
}
