//! The process-wide delay of deadlock detection.

use crate::support::*;
use gate_core::ErrorKind::{Closed, Deadlock};
use gate_core::{ErrorKind, Gate, Wait, deadlock_detection, set_deadlock_detection};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

/// Makes a cycle of two threads, and gives the errors that they get.
fn errors_of_a_cycle(meanwhile: impl FnOnce(&Gate, &Slices, &dyn Fn() -> bool)) -> Vec<ErrorKind> {
    let gates = [(); 2].map(|()| gate_of(STRICT, [1]));
    let (both_hold, slices) = (Barrier::new(2), Slices::default());
    let run = |side: usize| {
        let _inside = gates[side].1[0].enter().unwrap();
        both_hold.wait();
        let wanted = gates[1 - side].1[0].enter_with(Wait::forever().through(&slices));
        wanted.err().map(|error| error.kind())
    };
    thread::scope(|scope| {
        let threads = [0, 1].map(|side| scope.spawn(move || run(side)));
        let has_ended = || threads.iter().any(|thread| thread.is_finished());
        meanwhile(&gates[0].0, &slices, &has_ended);
        let ends = threads.map(|thread| thread.join().unwrap());
        ends.into_iter().flatten().collect()
    })
}

#[test]
fn detection_is_on_after_a_second_and_can_be_set_or_turned_off() {
    own_process!();
    let second = Duration::from_secs(1);
    assert_eq!(deadlock_detection(), Some(second));
    let start = Instant::now();
    assert_eq!(errors_of_a_cycle(|_, _, _| ()), [Deadlock]);
    assert!(start.elapsed() >= second);

    set_deadlock_detection(Some(Duration::MAX));
    assert_eq!(deadlock_detection(), None);
    set_deadlock_detection(Some(Duration::ZERO));
    assert_eq!(deadlock_detection(), Some(Duration::ZERO));

    set_deadlock_detection(None);
    assert_eq!(deadlock_detection(), None);
    let errors = errors_of_a_cycle(|gate, slices, has_ended| {
        let start = Instant::now();
        while start.elapsed() < second * 5 / 4 {
            slices.wait_for_a_whole_one(has_ended);
        }
        gate.close();
    });
    assert_eq!(errors, [Closed]);

    // Waiting for oneself is found all the same.
    let (_gate, [a]) = gate_of(STRICT, [1]);
    let own = a.acquire().unwrap();
    own.bind_to_thread();
    assert_eq!(failure(a.enter()), Deadlock);
}
