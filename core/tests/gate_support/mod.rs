//! What the tests of the gate, deadlock detection, fork and scale share.
#![allow(dead_code, reason = "each test file uses a part")]

pub mod model;

use crate::support::{poll_once, wait_until};
use gate_core::{Acquire, Blocker, ErrorKind, Gate, GateOptions, Group, GroupOptions, Permit};
use std::cell::Cell;
use std::fmt::Debug;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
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

pub fn reentrant_group(gate: &Gate) -> Group {
    let options = GroupOptions::new().limit(1).reentrant(true);
    gate.group_with("nests", options).unwrap()
}

#[track_caller]
pub fn failure<T: Debug>(result: gate_core::Result<T>) -> ErrorKind {
    result.unwrap_err().kind()
}

/// The numbers inside and waiting.
pub fn counts(gate: &Gate) -> (usize, usize) {
    let snapshot = gate.snapshot();
    (snapshot.inside, snapshot.waiting)
}

/// Checks that the gate is empty, and that nothing is left to keep anyone off the quick way in.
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

pub fn waker(on_wake: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Calls<F>(F);
    impl<F: Fn()> Wake for Calls<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    Arc::new(Calls(on_wake)).into()
}

/// A waker, and how often it has been woken.
pub fn counting_waker() -> (Waker, impl Fn() -> usize) {
    let wakes = Arc::new(AtomicUsize::new(0));
    let counted = wakes.clone();
    let count = move || {
        counted.fetch_add(1, SeqCst);
    };
    (waker(count), move || wakes.load(SeqCst))
}

pub fn poll_with(request: &mut Acquire, waker: &Waker) -> Poll<gate_core::Result<Permit>> {
    Pin::new(request).poll(&mut Context::from_waker(waker))
}

/// An async request that has had to queue.
#[track_caller]
pub fn queued_with(group: &Group, waker: &Waker) -> Acquire {
    let mut request = group.acquire_async();
    assert!(poll_with(&mut request, waker).is_pending());
    request
}

#[track_caller]
pub fn queued(group: &Group) -> Acquire {
    queued_with(group, Waker::noop())
}

/// The outcome of an async request that must have one.
#[track_caller]
pub fn outcome(mut request: Acquire) -> gate_core::Result<Permit> {
    match poll_once(&mut request) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => panic!("the request still waits"),
    }
}

/// A blocker that asks a closure whether to stop.
pub struct Between<F>(pub F);

impl<F: Fn() -> bool> Blocker for Between<F> {
    fn interrupted(&self) -> bool {
        self.0()
    }
}

/// A blocker that counts the slices slept.
#[derive(Default)]
pub struct Slices(AtomicUsize);

impl Slices {
    /// Returns once a whole slice that began after this call has ended.
    #[track_caller]
    pub fn wait_for_a_whole_one(&self, has_ended: impl Fn() -> bool) {
        let enough = self.0.load(SeqCst) + 2;
        wait_until(|| self.0.load(SeqCst) >= enough || has_ended());
        assert!(!has_ended(), "the wait ended");
    }
}

impl Blocker for Slices {
    fn interrupted(&self) -> bool {
        self.0.fetch_add(1, SeqCst);
        false
    }
}

/// A blocker that drops `value` once the wait has lasted `slices`, and never interrupts.
pub fn drop_after_slices<T>(slices: usize, value: T) -> impl Blocker {
    let (slept, value) = (Cell::new(0), Cell::new(Some(value)));
    Between(move || {
        slept.set(slept.get() + 1);
        if slept.get() == slices {
            drop(value.take());
        }
        false
    })
}
