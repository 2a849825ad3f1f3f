//! Limits that change, weights, and caps on the queue.

use super::{Guarded, THREE, TWO, model};
use crate::support::{outcome, poll_once, queued, spawn};
use gate_core::{ErrorCode, GroupOptions};
use loom::future::block_on;

#[test]
fn g11_a_raise_against_a_request_that_is_joining_the_queue() {
    model(TWO - 1, |guarded| {
        let _inside = guarded.writes.acquire().unwrap();
        let thread = guarded.spawn(|guarded| guarded.writes.acquire().unwrap());
        guarded.writes.set_limit(2).unwrap();
        drop(thread.join().unwrap());
    });
}

#[test]
fn g11_a_raise_admits_a_thread_and_a_task() {
    model(THREE, |guarded| {
        let _inside = guarded.writes.acquire().unwrap();
        let thread = guarded.spawn(|guarded| guarded.writes.acquire().unwrap());
        let task = guarded.spawn(|guarded| block_on(guarded.writes.acquire_async()).unwrap());
        guarded.writes.set_limit(3).unwrap();
        drop((thread.join().unwrap(), task.join().unwrap()));
    });
}

#[test]
fn g11_nobody_enters_above_a_lowered_limit_once_the_call_has_returned() {
    model(TWO, |guarded| {
        let _inside = guarded.reads.acquire().unwrap();
        let trying = guarded.spawn(|guarded| guarded.reads.try_acquire().unwrap());
        guarded.reads.set_limit(1).unwrap();
        let inside = guarded.gate.snapshot().inside;
        let permit = trying.join().unwrap();
        assert_eq!(inside, 1 + usize::from(permit.is_some()));
    });
}

#[test]
fn g11_going_back_to_the_first_limit_against_an_entry() {
    model(TWO - 1, |guarded| {
        guarded.reads.set_limit(1).unwrap();
        let _inside = guarded.reads.acquire().unwrap();
        let thread = guarded.spawn(|guarded| guarded.reads.acquire().unwrap());
        guarded.reads.set_limit(2).unwrap();
        drop(thread.join().unwrap());
    });
}

#[test]
fn g12_a_heavy_release_against_the_entry_of_another_group() {
    model(TWO, |guarded| {
        let heavy = guarded.reads.weighted(2).unwrap().acquire().unwrap();
        let writer = guarded.spawn(|guarded| guarded.write(guarded.writes.enter().unwrap()));
        assert_eq!(guarded.read(heavy), 0);
        writer.join().unwrap();
    });
}

#[test]
fn g12_a_heavy_release_admits_two_light_threads() {
    model(THREE, |guarded| {
        let heavy = guarded.reads.weighted(2).unwrap().acquire().unwrap();
        let read = |guarded: &Guarded| {
            let permit = guarded.reads.acquire().unwrap();
            assert_eq!(guarded.read(()), 1);
            permit
        };
        let readers = [(); 2].map(|()| guarded.spawn(read));
        guarded.write(heavy);
        drop(readers.map(|reader| reader.join().unwrap()));
    });
}

#[test]
fn g12_a_heavy_thread_follows_both_of_two_light_leavers() {
    model(THREE, |guarded| {
        let leavers = [(); 2].map(|()| {
            let seat = guarded.reads.acquire().unwrap();
            guarded.spawn(|guarded| guarded.read(seat))
        });
        guarded.write(guarded.reads.weighted(2).unwrap().acquire().unwrap());
        assert_eq!(leavers.map(|leaver| leaver.join().unwrap()), [0, 0]);
    });
}

#[test]
fn g12_a_lowered_limit_and_a_release_against_a_heavy_waiter() {
    model(TWO, |guarded| {
        let light = guarded.reads.acquire().unwrap();
        let heavy = queued(&guarded.reads.weighted(2).unwrap());
        let leaver = guarded.spawn(|guarded| guarded.read(light));
        guarded.reads.set_limit(1).unwrap();
        guarded.write(block_on(heavy).unwrap());
        leaver.join().unwrap();
    });
}

#[test]
fn g13_two_requests_race_for_the_last_place() {
    model(TWO - 1, |guarded| {
        let options = GroupOptions::new().max_waiting(1);
        let capped = guarded.gate.group_with("capped", options).unwrap();
        let _inside = guarded.writes.acquire().unwrap();
        let ask = move || {
            let mut request = capped.acquire_async();
            let polled = poll_once(&mut request);
            (
                polled.map(|it| it.unwrap_err().code()) == ErrorCode::Full.into(),
                request,
            )
        };
        let other = spawn(ask.clone());
        let ((was_full, _request), (other_was_full, _other)) = (ask(), other.join().unwrap());
        assert_ne!(was_full, other_was_full);
    });
}

#[test]
fn g14_cancel_waiters_against_a_grant() {
    model(TWO, |guarded| {
        let (inside, waiter) = (guarded.writes.acquire().unwrap(), queued(&guarded.writes));
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        let cancelled = guarded.gate.cancel_waiters();
        leaver.join().unwrap();
        assert_eq!(cancelled, usize::from(outcome(waiter).is_err()));
    });
}
