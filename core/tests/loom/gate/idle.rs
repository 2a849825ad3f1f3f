//! Waiting for the gate to be idle.

use super::{THREE, TWO, model};
use crate::support::{Task, queued};
use loom::future::block_on;

#[test]
fn g14_x8_a_thread_and_a_task_against_the_last_leaver() {
    model(TWO, |guarded| {
        let inside = guarded.writes.acquire().unwrap();
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        guarded.gate.wait_idle().unwrap();
        assert_eq!(guarded.read(()), 1);
        leaver.join().unwrap();
    });
    model(TWO, |guarded| {
        let heavy = guarded.reads.weighted(2).unwrap().acquire().unwrap();
        let leaver = guarded.spawn(|guarded| guarded.write(heavy));
        block_on(guarded.gate.wait_idle_async()).unwrap();
        assert_eq!(guarded.read(()), 1);
        leaver.join().unwrap();
    });
}

#[test]
fn g14_a_shutdown_follows_both_of_two_leavers() {
    model(THREE, |guarded| {
        let leavers = [(); 2].map(|()| {
            let seat = guarded.reads.acquire().unwrap();
            guarded.spawn(|guarded| guarded.read(seat))
        });
        guarded.gate.close();
        guarded.gate.wait_idle().unwrap();
        guarded.write(());
        assert_eq!(leavers.map(|leaver| leaver.join().unwrap()), [0, 0]);
    });
}

#[test]
fn g14_a_shutdown_against_an_entry() {
    model(TWO, |guarded| {
        let entrant =
            guarded.spawn(|guarded| guarded.writes.enter().map(|seat| guarded.write(seat)));
        guarded.gate.close();
        guarded.gate.wait_idle().unwrap();
        let seen = guarded.read(());
        assert_eq!(seen, entrant.join().unwrap().unwrap_or(0));
    });
}

/// The entrant may find the gate idle before the leaver reaches the lock, and may not wake a task.
#[test]
fn g14_an_entrant_does_not_hide_an_idle_moment() {
    model(TWO, |guarded| {
        let inside = guarded.writes.acquire().unwrap();
        let idle = Task::waiting(guarded.gate.wait_idle_async());
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        let entered = guarded.reads.try_acquire().unwrap();
        leaver.join().unwrap();
        idle.finish().unwrap();
        drop(entered);
    });
}

#[test]
fn g14_a_hand_off_is_not_an_idle_moment() {
    model(THREE, |guarded| {
        let (inside, next) = (guarded.writes.acquire().unwrap(), queued(&guarded.rewrites));
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        let follower = guarded.spawn(|guarded| guarded.write(block_on(next).unwrap()));
        guarded.gate.wait_idle().unwrap();
        assert_eq!(guarded.read(()), 2);
        assert_eq!((leaver.join().unwrap(), follower.join().unwrap()), (1, 2));
    });
}
