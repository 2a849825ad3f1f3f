//! loom models of a Once under load: shared results, shielded runs and abandon.

use crate::support::*;
use gate_core::host::{finish_run, follow_run};
use gate_core::{Begin, ErrorKind, Once, OnceOptions, Run};
use loom::future::block_on;
use std::task::{Context, Poll};
use std::time::Duration;

type Cell = Once<u32, u32>;

fn start(once: &Cell) -> Run<u32, u32> {
    match once.begin_detached(Duration::ZERO) {
        Ok(Begin::Run(run)) => run,
        other => panic!("it should be empty and idle, and gave {other:?}"),
    }
}

/// Gives the result that was found, or else commits `value`.
fn finish_with(begin: Begin<u32, u32>, value: u32) -> Result<u32, u32> {
    match begin {
        Begin::Ready(value) => Ok(*value),
        Begin::Failed(error) => Err(*error),
        Begin::Run(run) => Ok(*run.commit(value)),
    }
}

/// Checks that the gate has exactly one free seat.
fn assert_one_seat(once: &Cell) {
    once.reset();
    let _run = start(once);
    let second = once.begin_detached(Duration::ZERO);
    assert_eq!(second.unwrap_err().kind(), ErrorKind::Timeout);
}

/// Each option that shares a result without storing it, with such a result.
fn unstored_results() -> [(OnceOptions<'static>, Result<u32, u32>); 2] {
    let options = OnceOptions::new();
    [
        (options.share_errors(true), Err(1)),
        (options.ttl(Duration::ZERO), Ok(1)),
    ]
}

/// A second run takes the seat as soon as the first has ended, and never ends. A caller who joined the
/// first run's flight, and had yet to queue, must not be left waiting for the second.
#[test]
fn o9_a_shared_result_against_a_caller_who_is_about_to_wait() {
    for (options, result) in unstored_results() {
        model(3, move || {
            let once = Cell::with_options(options).unwrap();
            let run = start(&once);
            let caller = spawn_with_clone(&once, |once| {
                let (waker, wakes) = counting_waker();
                let mut request = Box::pin(async move { once.begin_async().await });
                let polled = request.as_mut().poll(&mut Context::from_waker(&waker));
                (polled, request, wakes)
            });
            drop(finish_run(run, result));
            let second = once.begin_detached(Duration::ZERO);
            let (mut polled, mut request, wakes) = caller.join().unwrap();
            if polled.is_pending() && wakes() != 0 {
                polled = poll_once(&mut request);
            }
            if polled.is_pending() {
                // Then it must have come after the first run, and so share the result of the second.
                let Ok(Begin::Run(second)) = second else {
                    panic!("the caller waits for nothing");
                };
                second.commit(3);
                let answer = poll_once(&mut request).map(|begin| finish_with(begin.unwrap(), 2));
                assert_eq!(answer, Poll::Ready(Ok(3)));
            }
        });
    }
}

#[test]
fn o9_a_waiter_gets_the_shared_result_while_the_next_run_starts() {
    for (options, result) in unstored_results() {
        model(3, move || {
            let once = Cell::with_options(options).unwrap();
            let run = start(&once);
            let same = once.clone();
            let mut waiter = Box::pin(async move { same.begin_async().await });
            assert!(poll_once(&mut waiter).is_pending());
            let ending = spawn_with_clone(&once, move |once| {
                drop(finish_run(run, result));
                start(&once)
            });
            assert_eq!(finish_with(block_on(waiter).unwrap(), 2), result);
            drop(ending.join().unwrap());
        });
    }
}

#[test]
fn o10_the_end_of_a_run_against_its_follower() {
    for commits in [true, false] {
        model(4, move || {
            let once = Cell::with_options(OnceOptions::new().ttl(Duration::ZERO)).unwrap();
            let run = start(&once);
            let follower = follow_run(&once, run.id());
            let task = spawn(move || commits.then(|| run.commit(1)));
            let followed = block_on(follower).map(|begin| finish_with(begin, 2));
            let expected = if commits {
                Ok(Ok(1))
            } else {
                Err(ErrorKind::Cancelled)
            };
            assert_eq!(followed.map_err(|error| error.kind()), expected);
            task.join().unwrap();
        });
    }
}

#[test]
fn o11_abandon_against_commit() {
    model(3, || {
        let once = Cell::new();
        let run = start(&once);
        let fresh = spawn_with(&once, |once| {
            once.abandon();
            *once.get_or_try_init(|| Ok(2)).unwrap()
        });
        assert_eq!(*run.commit(1), 1);
        assert_eq!((fresh.join().unwrap(), *once.peek().unwrap()), (2, 2));
        assert_one_seat(&once);
    });
}

/// The first run never ends, so only the abandon can let the other caller in.
#[test]
fn o11_abandon_against_a_waiter_or_a_follower() {
    for follows in [false, true] {
        model(3, move || {
            let once = Cell::new();
            let stuck = start(&once);
            let id = stuck.id();
            let caller = spawn_with(&once, move |once| match follows {
                true => finish_with(block_on(follow_run(once, id)).unwrap(), 2),
                false => Ok(*once.get_or_try_init(|| Ok(2)).unwrap()),
            });
            once.abandon();
            assert_eq!(caller.join().unwrap(), Ok(2));
            assert_eq!(*once.peek().unwrap(), 2);
        });
    }
}

/// The run may have its seat and not yet be on record, so that the abandon misses it. It must then count
/// as a run from after the abandon: it keeps its seat and is stored.
#[test]
fn o11_abandon_against_the_start_of_a_run() {
    model(3, || {
        let once = Cell::new();
        let abandoning = spawn_with(&once, Cell::abandon);
        let run = start(&once);
        abandoning.join().unwrap();
        let has_seat = run.id().is_held();
        run.commit(1);
        assert_eq!(once.is_set(), has_seat);
        assert_one_seat(&once);
    });
}
