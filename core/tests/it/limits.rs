//! Each limit can be reached, and one more is refused clearly and without loss (X9).

use crate::support::*;
use gate_core::host::{Kind, Table};
use gate_core::limits::{MAX_GROUPS, MAX_HANDLES, MAX_LIMIT, MAX_NAME_BYTES};
use gate_core::{
    ErrorKind, Gate, GateOptions, GroupOptions, KeyedLock, Once, OnceMap, OnceOptions, Property,
    Result, Wait,
};

const _: () = assert!(MAX_GROUPS >= 1_000_000 && MAX_HANDLES >= 16_000_000);
const _: () = assert!(MAX_NAME_BYTES >= 64 * 1024);

#[track_caller]
fn assert_refused<T>(result: Result<T>, limit: usize, object: &str) {
    let error = result.err().expect("it was allowed");
    assert_eq!(error.kind(), ErrorKind::LimitExceeded);
    let (cause, remedy) = error.message().split_once("; ").unwrap();
    assert!(
        cause.contains(&limit.to_string()) && cause.contains(object),
        "{error}"
    );
    assert!(!remedy.is_empty() && error.message().len() < 400, "{error}");
}

#[test]
fn x9_groups_in_a_gate() {
    let _watchdog = watchdog();
    let gate = Gate::with_options(GateOptions::new().name("crowded")).unwrap();
    for name in 0..MAX_GROUPS {
        gate.group(&name.to_string()).unwrap();
    }
    assert_refused(gate.group("one more"), MAX_GROUPS, "crowded");

    let last = gate.group(&(MAX_GROUPS - 1).to_string()).unwrap();
    let inside = last.enter().unwrap();
    assert!(is_free(&last) && !gate.is_closed());
    for bit in 0..MAX_GROUPS.ilog2() {
        let neighbour = (MAX_GROUPS - 1) ^ (1 << bit);
        assert!(!is_free(&gate.group(&neighbour.to_string()).unwrap()));
    }
    drop(inside);
    assert!(is_free(&gate.group("0").unwrap()));
}

#[test]
fn x9_the_limit_of_a_group() {
    let gate = Gate::new();
    let group = |limit| gate.group_with("wide", GroupOptions::new().limit(limit));
    assert_refused(group(MAX_LIMIT + 1), MAX_LIMIT, "wide");
    assert_refused(group(usize::MAX), MAX_LIMIT, "wide");
    let widest = group(MAX_LIMIT).unwrap();
    assert_eq!(widest.limit(), Some(MAX_LIMIT));
    assert!(is_free(&widest));
}

#[test]
fn x9_names_and_keys() {
    type Use = fn(&str) -> Result<()>;
    let uses: [(&str, Use); 7] = [
        ("gate", |name| {
            Gate::with_options(GateOptions::new().name(name)).map(drop)
        }),
        ("group", |name| Gate::new().group(name).map(drop)),
        ("Once", |name| {
            Once::<()>::with_options(OnceOptions::new().name(name)).map(drop)
        }),
        ("OnceMap", |name| {
            OnceMap::<(), ()>::with_options(OnceOptions::new().name(name)).map(drop)
        }),
        ("roperty", |name| Property::named(name, 0i64).map(drop)),
        ("KeyedLock", |name| {
            KeyedLock::with_options(GateOptions::new().name(name)).map(drop)
        }),
        ("key", |key| KeyedLock::new().write(key).map(drop)),
    ];
    let longest = "é".repeat(MAX_NAME_BYTES / 2);
    for (object, with) in uses {
        with(&longest).unwrap();
        assert_refused(with(&format!("{longest}x")), MAX_NAME_BYTES, object);
    }
}

#[test]
fn x9_names_are_compared_exactly() {
    let gate = Gate::new();
    let long = "x".repeat(MAX_NAME_BYTES - 1);
    let (long_a, long_b) = (format!("{long}a"), format!("{long}b"));
    let names = [
        "", "\0", "a", "a\0", "A", "é", "e\u{301}", "🚪", &long_a, &long_b,
    ];
    for name in names.repeat(2) {
        assert_eq!(gate.group(name).unwrap().name(), name);
    }
    assert_eq!(gate.snapshot().groups.len(), names.len());
}

#[test]
fn x9_handles_in_a_table() {
    let _watchdog = watchdog();
    let table = Table::<()>::new(Kind::new(1, "thing"));
    let first = table.insert(()).unwrap();
    let last = (1..MAX_HANDLES).fold(first, |_, _| table.insert(()).unwrap());
    assert_refused(table.insert(()), MAX_HANDLES, "thing");
    table.remove(last).unwrap();
    assert_ne!(table.insert(()).unwrap(), last);
    assert!(table.get(first).is_ok() && table.get(last).is_err());
}

#[test]
fn x9_permits_in_a_process() {
    own_process!();
    let ((gate, [a]), (other_gate, [b])) = (gate_of(STRICT, [ANY]), gate_of(STRICT, [1]));
    let first = a.acquire().unwrap();
    let mut taken = 1;
    while a.acquire().map(std::mem::forget).is_ok() {
        taken += 1;
    }
    // A thread sets a few records aside for its scopes.
    assert!((MAX_HANDLES - 100..=MAX_HANDLES).contains(&taken));
    assert_refused(a.acquire(), MAX_HANDLES, "permit");
    assert_refused(b.enter(), MAX_HANDLES, "permit");
    assert_refused(b.enter_owned(Wait::forever()), MAX_HANDLES, "permit");
    assert_refused(outcome(b.acquire_async()), MAX_HANDLES, "permit");
    assert_eq!((counts(&gate), counts(&other_gate)), ((taken, 0), (0, 0)));
    drop(first);
    assert!(is_free(&b));
}

#[test]
fn g12_g14_a_gate_with_the_most_seats_possible_is_full_and_not_idle() {
    let gate = gate_core::Gate::new();
    let group = gate.group("unlimited").unwrap();
    let heaviest = group.weighted(gate_core::limits::MAX_LIMIT).unwrap();
    let _inside = (heaviest.acquire().unwrap(), group.acquire().unwrap());
    assert!(poll_once(&mut Box::pin(gate.wait_idle_async())).is_pending());
    assert!(group.try_acquire().unwrap().is_none());
    assert_eq!(gate.snapshot().inside, u32::MAX as usize);
}
