//! Cycles that must be broken.

use crate::support::*;
use gate_core::{
    Error, ErrorKind, Gate, GateOptions, Group, KeyedLock, Once, OnceError, OnceMap, OnceOptions,
    Property, Result, Wait,
};
use std::sync::{Arc, Barrier};
use std::thread;

/// One thing that a thread can hold, and others must wait for.
enum Tool {
    Gate(Group),
    Once(Once<(), Error>),
    OnceMap(OnceMap<u8, (), Error>),
    Property(Property<i64>),
    KeyedLock(KeyedLock),
}

const TOOLS: usize = 5;

impl Tool {
    fn new(kind: usize, name: &str) -> Self {
        let (gate, once) = (GateOptions::new().name(name), OnceOptions::new().name(name));
        match kind {
            0 => Self::Gate(new_group(&Gate::with_options(gate).unwrap(), "solo", 1)),
            1 => Self::Once(Once::with_options(once).unwrap()),
            2 => Self::OnceMap(OnceMap::with_options(once).unwrap()),
            3 => Self::Property(Property::named(name, 0).unwrap()),
            _ => Self::KeyedLock(KeyedLock::with_options(gate).unwrap()),
        }
    }

    fn hold(&self, body: impl FnOnce() -> Result<()>) -> Result<()> {
        let flatten = |error| match error {
            OnceError::Factory(error) => Arc::<Error>::unwrap_or_clone(error),
            OnceError::Wait(error) => error,
        };
        match self {
            Self::Gate(group) => group.enter().and_then(|_inside| body()),
            Self::Once(once) => once.get_or_try_init(body).map(drop).map_err(flatten),
            Self::OnceMap(map) => {
                let made = map.once(&1).get_or_try_init(body);
                made.map(drop).map_err(flatten)
            }
            Self::Property(property) => property.try_update(|_| body().map(|()| 1)).map(drop),
            Self::KeyedLock(locks) => locks.write("key").and_then(|_inside| body()),
        }
    }
}

/// The one error among `outcomes`, which must be a deadlock, and whose it is.
#[track_caller]
fn sole_deadlock(outcomes: impl IntoIterator<Item = Result<()>>) -> (usize, String) {
    let outcomes = outcomes.into_iter().enumerate();
    let errors: Vec<_> = outcomes
        .filter_map(|(who, outcome)| Some((who, outcome.err()?)))
        .collect();
    match &errors[..] {
        [(who, error)] if error.kind() == ErrorKind::Deadlock => (*who, error.to_string()),
        _ => panic!("expected one deadlock: {errors:?}"),
    }
}

/// Each thread holds one tool and then asks for the next.
fn break_a_ring(kinds: &[usize]) {
    let size = kinds.len();
    let name = |index: usize| format!("link {}", index % size);
    let tool = |(index, &kind)| Tool::new(kind, &name(index));
    let tools: Vec<_> = kinds.iter().enumerate().map(tool).collect();
    let all_hold = Barrier::new(size);
    let link = |index: usize| {
        tools[index].hold(|| {
            all_hold.wait();
            tools[(index + 1) % size].hold(|| Ok(()))
        })
    };
    let (victim, message) = thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || link(index));
        let threads: Vec<_> = (0..size).map(spawn).collect();
        sole_deadlock(threads.into_iter().map(|thread| thread.join().unwrap()))
    });

    let named = message.split('"').filter(|part| part.starts_with("link"));
    assert!(named.eq((victim + 1..).take(size).map(name)), "{message}");
    let how_often = |kind| kinds.iter().filter(|&&other| other == kind).count();
    assert_eq!(message.matches(r#"group "solo""#).count(), how_often(0));
    assert_eq!(message.matches(r#"key "key""#).count(), how_often(4));
    for tool in &tools {
        tool.hold(|| Ok(())).unwrap();
    }
}

#[test]
fn two_threads_across_each_pair_of_tools() {
    own_process!();
    detect_deadlocks_at_once();
    for pair in 0..TOOLS * TOOLS {
        break_a_ring(&[pair / TOOLS, pair % TOOLS]);
    }
}

#[test]
fn three_threads_across_each_three_tools() {
    own_process!();
    detect_deadlocks_at_once();
    for three in 0..TOOLS.pow(3) {
        break_a_ring(&[three / TOOLS / TOOLS, three / TOOLS % TOOLS, three % TOOLS]);
    }
}

#[test]
fn a_ring_of_fifty_threads() {
    own_process!();
    detect_deadlocks_at_once();
    break_a_ring(&(0..50).map(|link| link % TOOLS).collect::<Vec<_>>());
}

/// Two threads each take one of `held` and then ask for one of `wanted`.
fn cross(
    held: [&(dyn Fn() -> Vec<gate_core::Permit> + Sync); 2],
    wanted: [&(dyn Fn() -> Result<()> + Sync); 2],
) -> (usize, String) {
    let both_hold = Barrier::new(2);
    let run = |side: usize| {
        let _held = held[side]();
        both_hold.wait();
        wanted[side]()
    };
    thread::scope(|scope| {
        let other = scope.spawn(|| run(1));
        sole_deadlock([run(0), other.join().unwrap()])
    })
}

fn scope_in(group: &Group) -> Vec<gate_core::Permit> {
    vec![group.enter_owned(Wait::forever()).unwrap()]
}

#[test]
fn sliced_waits_are_watched() {
    own_process!();
    detect_deadlocks_at_once();
    let ((_, [x]), (_, [y])) = (gate_of(PATIENT, [1]), gate_of(PATIENT, [1]));
    let sliced = |group: &Group| {
        let slices = Slices::default();
        group.enter_with(Wait::forever().through(&slices)).map(drop)
    };
    cross(
        [&|| scope_in(&x), &|| scope_in(&y)],
        [&|| sliced(&y), &|| sliced(&x)],
    );
}

#[test]
fn scopes_beyond_the_cached_records_and_bound_permits_are_seen() {
    own_process!();
    detect_deadlocks_at_once();
    let groups: Vec<_> = (0..100).map(|_| new_group(&Gate::new(), "A", 1)).collect();
    let (last, (_, [other])) = (&groups[99], gate_of(STRICT, [1]));
    let bound = || {
        let permit = other.acquire().unwrap();
        permit.bind_to_thread();
        vec![permit]
    };
    cross(
        [&|| groups.iter().flat_map(scope_in).collect(), &bound],
        [&|| other.enter().map(drop), &|| last.enter().map(drop)],
    );
}

#[test]
fn one_holder_of_an_unlimited_group_keeps_another_group_out() {
    own_process!();
    detect_deadlocks_at_once();
    let (_gate, [reads, writes]) = gate_of(STRICT, [ANY, 1]);
    let (_, [lock]) = gate_of(STRICT, [1]);
    let (_, message) = cross(
        [&|| scope_in(&reads), &|| scope_in(&lock)],
        [&|| lock.enter().map(drop), &|| writes.enter().map(drop)],
    );
    assert!(message.contains(r#"group "B""#), "{message}");
}

/// A reader waits for a lock whose holder wants to read too, but is behind a waiting writer.
fn cycle_behind_a_writer(patience: std::time::Duration, future_first: bool) -> String {
    let (gate, [reads, writes]) = gate_of(patience, [ANY, 1]);
    let (_, [lock]) = gate_of(STRICT, [1]);
    thread::scope(|scope| {
        let read_with_a_writer_waiting = || {
            let reading = scope_in(&reads);
            let future = future_first.then(|| queued(&writes));
            spawn_waiter(scope, &gate, || drop(writes.enter().unwrap()));
            scope.spawn(|| future.map(futures_executor::block_on).map(drop));
            wait_until(|| !is_free(&reads));
            reading
        };
        let held: [&(dyn Fn() -> _ + Sync); 2] = [&read_with_a_writer_waiting, &|| scope_in(&lock)];
        cross(
            held,
            [&|| lock.enter().map(drop), &|| reads.enter().map(drop)],
        )
        .1
    })
}

#[test]
fn a_cycle_through_a_queued_waiter_of_another_group() {
    own_process!();
    detect_deadlocks_at_once();
    for patience in [STRICT, GateOptions::DEFAULT_PATIENCE] {
        let message = cycle_behind_a_writer(patience, false);
        assert!(
            message.contains(r#"behind a request for group "B""#),
            "{message}"
        );
    }
}

#[test]
fn a_cycle_through_a_queued_waiter_that_is_not_the_oldest() {
    own_process!();
    detect_deadlocks_at_once();
    cycle_behind_a_writer(STRICT, true);
}

#[test]
fn a_thread_that_only_waits_for_a_cycle_is_not_its_victim() {
    own_process!();
    detect_deadlocks_at_once();
    let [(gate, [x]), (_, [y]), (_, [own])] = [(); 3].map(|()| gate_of(STRICT, [1]));
    thread::scope(|scope| {
        let hold_with_a_bystander = || {
            let held = scope_in(&x);
            spawn_waiter(scope, &gate, || drop((own.enter(), x.enter().unwrap())));
            held
        };
        cross(
            [&hold_with_a_bystander, &|| scope_in(&y)],
            [&|| y.enter().map(drop), &|| x.enter().map(drop)],
        );
    });
}
