//! Very long queues drain in order, with one wake for each grant.

use crate::support::*;
use gate_core::{Acquire, CancelToken, ErrorKind, Gate, GateOptions, Group, Wait};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

const FUTURES: usize = 1_000_000;
const GROUPS: usize = 100_000;
const THREADS: usize = 10_000;

/// A million futures behind one holder. Future `n` is in group `n % groups`.
struct Crowd {
    gate: Gate,
    holder: gate_core::Permit,
    requests: Vec<Option<Acquire>>,
    woken: mpsc::Receiver<usize>,
}

fn numbered_groups(gate: &Gate, count: usize, limit: usize) -> Vec<Group> {
    let group = |name: usize| new_group(gate, &name.to_string(), limit);
    (0..count).map(group).collect()
}

impl Crowd {
    fn new(patience: Duration, groups: usize, limit: usize) -> Self {
        let gate = new_gate(patience);
        let holder = gate.group("holder").unwrap().acquire().unwrap();
        let groups = numbered_groups(&gate, groups, limit);
        let (wake, woken) = mpsc::channel();
        let request = |number: usize| {
            let wake = wake.clone();
            let waker = waker(move || wake.send(number).unwrap());
            Some(queued_with(&groups[number % groups.len()], &waker))
        };
        let requests = (0..FUTURES).map(request).collect();
        assert_eq!(counts(&gate), (1, FUTURES));
        Self {
            gate,
            holder,
            requests,
            woken,
        }
    }

    /// Lets everyone through, polling only those that are woken, and gives their order.
    fn drain(mut self) -> Vec<usize> {
        assert!(self.woken.try_recv().is_err());
        drop(self.holder);
        let pass = |&number: &usize| drop(outcome(self.requests[number].take().unwrap()).unwrap());
        let order = self.woken.try_iter().inspect(pass).collect();
        assert_idle(&self.gate);
        order
    }
}

#[test]
fn a_million_futures_over_100_000_groups_drain_a_group_at_a_time() {
    let _watchdog = watchdog();
    let order = Crowd::new(STRICT, GROUPS, 3).drain();
    let by_group = (0..GROUPS).flat_map(|group| (group..FUTURES).step_by(GROUPS));
    assert!(order.into_iter().eq(by_group));
}

#[test]
fn a_million_futures_of_which_half_cancel_in_random_order_drain_by_arrival() {
    let _watchdog = watchdog();
    let mut crowd = Crowd::new(GateOptions::DEFAULT_PATIENCE, 1, 1);
    let mut numbers: Vec<_> = (0..FUTURES).collect();
    fastrand::Rng::with_seed(8).shuffle(&mut numbers);
    for &number in &numbers[..FUTURES / 2] {
        crowd.requests[number] = None;
    }
    let remains = |&number: &usize| crowd.requests[number].is_some();
    let remaining: Vec<_> = (0..FUTURES).filter(remains).collect();
    assert!(crowd.drain() == remaining);
}

#[test]
fn ten_thousand_threads_drain_while_a_third_cancel_in_random_order() {
    let _watchdog = watchdog();
    let gate = Gate::new();
    let holder = gate.group("holder").unwrap().acquire().unwrap();
    let groups = numbered_groups(&gate, 100, 2);
    let visits = Arc::new(Mutex::new(Vec::new()));
    let spawn = |number: usize| {
        let (group, visits) = (groups[number % groups.len()].clone(), visits.clone());
        let token = number.is_multiple_of(3).then(CancelToken::new);
        let stop = token.clone();
        let visit = move || {
            // Holding something makes each endless wait one that the deadlock detector watches.
            let own = Gate::new().group("own")?;
            let _watched = own.enter()?;
            let wait = stop.iter().fold(Wait::forever(), Wait::cancel_on);
            let _inside = group.enter_with(wait)?;
            visits.lock().unwrap().push(number);
            Ok(())
        };
        let small_stack = thread::Builder::new().stack_size(96 * 1024);
        (token, small_stack.spawn(visit).unwrap())
    };
    let (mut cancelled, served): (Vec<_>, Vec<_>) = (0..THREADS)
        .map(spawn)
        .partition(|(token, _)| token.is_some());
    wait_until(|| counts(&gate) == (1, THREADS));

    fastrand::Rng::with_seed(8).shuffle(&mut cancelled);
    let tokens = cancelled.iter().flat_map(|(token, _)| token);
    tokens.for_each(CancelToken::cancel);
    for (_, thread) in cancelled {
        assert_eq!(failure(thread.join().unwrap()), ErrorKind::Cancelled);
    }
    assert_eq!(counts(&gate), (1, served.len()));

    drop(holder);
    for (_, thread) in served {
        thread.join().unwrap().unwrap();
    }
    let mut visits = visits.lock().unwrap();
    visits.sort_unstable();
    assert!(
        visits
            .iter()
            .copied()
            .eq((0..THREADS).filter(|n| n % 3 != 0))
    );
    assert_idle(&gate);
}
