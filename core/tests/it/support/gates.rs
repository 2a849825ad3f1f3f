//! Gates to test with, and questions to ask of them.

use super::{Log, wait_until};
use gate_core::{BoxError, ErrorCode, ErrorKind, Gate, GateOptions, Group, GroupOptions};
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;

pub const STRICT: Duration = Duration::ZERO;
pub const PATIENT: Duration = Duration::from_secs(3600);
pub const EVERY_PATIENCE: [Duration; 3] = [STRICT, GateOptions::DEFAULT_PATIENCE, PATIENT];

/// The largest limit, which stands for none.
pub const ANY: usize = usize::MAX;

pub fn new_gate(patience: Duration) -> Gate {
    Gate::with_options(GateOptions::new().patience(patience)).unwrap()
}

pub fn new_group(gate: &Gate, name: &str, limit: usize) -> Group {
    match limit {
        ANY => gate.group(name),
        _ => gate.group_with(name, GroupOptions::new().limit(limit)),
    }
    .unwrap()
}

/// A gate with the groups "A", "B" and so on.
pub fn gate_of<const N: usize>(patience: Duration, limits: [usize; N]) -> (Gate, [Group; N]) {
    let gate = new_gate(patience);
    let mut names = 'A'..;
    let groups = limits.map(|limit| new_group(&gate, &names.next().unwrap().to_string(), limit));
    (gate, groups)
}

/// A gate with the unlimited groups "A" and "B". Its switch hook logs `PREVIOUS>NEXT`, with `-` for no
/// group, and then calls `hook` with the name of the next.
pub fn hooked_gate(
    patience: Duration,
    hook: impl Fn(&str) -> Result<(), BoxError> + Send + Sync + 'static,
) -> (Gate, [Group; 2], Log) {
    let switches = Log::default();
    let log = switches.clone();
    let options = GateOptions::new().patience(patience);
    let gate = Gate::with_switch_hook(options, move |previous, next| {
        log.push(format!("{}>{next}", previous.unwrap_or("-")));
        hook(next)
    })
    .unwrap();
    let groups = ["A", "B"].map(|name| new_group(&gate, name, ANY));
    (gate, groups, switches)
}

pub fn weighing(group: &Group, weight: usize) -> Group {
    group.weighted(weight).unwrap()
}

pub fn reentrant_group(gate: &Gate) -> Group {
    let options = GroupOptions::new().limit(1).reentrant(true);
    gate.group_with("nests", options).unwrap()
}

#[track_caller]
pub fn failure<T>(result: gate_core::Result<T>) -> ErrorKind {
    result.err().expect("the call should fail").kind()
}

#[track_caller]
pub fn failure_code<T>(result: gate_core::Result<T>) -> ErrorCode {
    result.err().expect("the call should fail").code()
}

/// The numbers inside and waiting.
pub fn counts(gate: &Gate) -> (usize, usize) {
    let snapshot = gate.snapshot();
    (snapshot.inside, snapshot.waiting)
}

/// Checks that the gate is empty, and that nothing is left to keep anyone off the fast path.
#[track_caller]
pub fn assert_idle(gate: &Gate) {
    assert_eq!(counts(gate), (0, 0));
    let probe = gate.group("probe").unwrap();
    drop(probe.try_acquire().unwrap().expect("the gate is free"));
    assert!(probe.shortcut().acquire().is_some());
}

/// Runs `request` on a new thread, and returns once it is in the gate's queue.
pub fn spawn_waiter<'scope, R: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    gate: &Gate,
    request: impl FnOnce() -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let before = gate.snapshot().waiting;
    let thread = scope.spawn(request);
    wait_until(|| gate.snapshot().waiting > before || thread.is_finished());
    assert!(!thread.is_finished(), "it did not wait");
    thread
}

/// Whether another thread could get a seat now.
pub fn is_free(group: &Group) -> bool {
    group.try_acquire().unwrap().is_some()
}
