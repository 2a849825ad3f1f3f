//! Gates across `fork` (X6) and at exit (X7).

use crate::support::*;
use futures_executor::block_on;
use gate_core::ErrorKind::{Closed, Deadlock, Forked, Timeout};
use gate_core::host::{Kind, Table};
use gate_core::{CancelToken, Gate, GateOptions, Group, KeyedLock, Wait};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

const BRIEFLY: Duration = Duration::from_micros(20);

/// Takes a free group of one through the fast path, the queue and a sleep.
fn exercise(gate: &Gate, a: &Group) {
    let inside = a.enter().unwrap();
    assert_eq!(failure(a.enter()), Deadlock);
    assert_eq!(failure(a.acquire_with(BRIEFLY)), Timeout);
    let request = queued(a);
    drop(inside);
    drop(outcome(request).unwrap());
    assert_idle(gate);
}

fn exercise_a_new_gate() {
    let (gate, [a]) = gate_of(GateOptions::DEFAULT_PATIENCE, [1]);
    exercise(&gate, &a);
}

#[track_caller]
fn assert_refuses_every_form(group: &Group) {
    assert!(group.shortcut().enter().is_none() && group.shortcut().acquire().is_none());
    assert_eq!(failure(group.enter()), Forked);
    assert_eq!(failure(group.try_enter()), Forked);
    assert_eq!(failure(group.acquire_with(PATIENT)), Forked);
    assert_eq!(failure(outcome(group.acquire_async())), Forked);
}

/// Runs `body` while another thread is inside `group`.
fn while_held_elsewhere(group: &Group, body: impl FnOnce()) {
    while_another_thread_holds(|| group.enter().unwrap(), body);
}

#[test]
fn x6_idle_gates_work_in_children_and_grandchildren() {
    own_process!();
    let [(used, [a]), (untouched, [b])] = [(); 2].map(|()| gate_of(STRICT, [1]));
    while_held_elsewhere(&a, || drop(queued(&a)));
    in_forked_child(|| {
        exercise(&used, &a);
        in_forked_child(|| {
            exercise(&used, &a);
            exercise(&untouched, &b);
            exercise_a_new_gate();
        });
    });
}

#[test]
fn x6_the_forking_thread_keeps_what_it_holds() {
    own_process!();
    let (gate, [a, b]) = gate_of(STRICT, [3, 1]);
    let nesting_gate = Gate::new();
    let nests = reentrant_group(&nesting_gate);
    let many: Vec<_> = (0..50).map(|_| gate_of(STRICT, [1])).collect();
    let scopes: Vec<_> = many.iter().map(|(_, [a])| a.enter().unwrap()).collect();
    let nested = (nests.enter().unwrap(), nests.enter_owned(PATIENT).unwrap());
    let seats = (a.enter().unwrap(), a.acquire().unwrap());
    in_forked_child(|| {
        assert_eq!(failure(a.enter()), Deadlock);
        assert!(is_free(&a) && !is_free(&b));
        // For these, leaving is the first thing that happens in the child.
        drop((seats, nested, scopes));
        exercise(&gate, &b);
        assert_idle(&nesting_gate);
        many.iter().for_each(|(gate, _)| assert_idle(gate));
    });
}

#[test]
fn x6_a_gate_that_another_thread_holds_gives_forked_for_good() {
    own_process!();
    let (gate, [a, b]) = gate_of(PATIENT, [ANY, 1]);
    assert_idle(&gate);
    let own = a.acquire().unwrap();
    while_held_elsewhere(&a, || {
        in_forked_child(|| {
            drop(own);
            assert_refuses_every_form(&a);
            assert_refuses_every_form(&gate.group("new").unwrap());
            let message = b.enter().unwrap_err().to_string();
            assert!(message.contains(r#"group "B""#) && message.contains("fork"));
            gate.close();
            in_forked_child(|| assert_refuses_every_form(&b));
        });
    });
    exercise(&gate, &b);
}

#[test]
fn x6_a_child_neither_admits_nor_wakes_the_parents_waiters() {
    own_process!();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (token, (waker, wakes)) = (CancelToken::new(), counting_waker());
    thread::scope(|scope| {
        let inside = a.enter().unwrap();
        let cancellable = || drop(a.enter_with(Wait::forever().cancel_on(&token)).unwrap());
        spawn_waiter(scope, &gate, cancellable);
        let (first, second) = (queued_with(&a, &waker), queued_with(&a, &waker));
        in_forked_child(|| {
            drop((inside, second));
            token.cancel();
            gate.close();
            assert_eq!(wakes(), 0);
            assert_eq!(failure(outcome(first)), Forked);
            assert_eq!(failure(a.enter()), Closed);
        });
    });
    assert_idle(&gate);
}

#[test]
fn x6_a_wait_that_forks_between_slices_ends_in_the_child() {
    own_process!();
    let (_gate, [a]) = gate_of(STRICT, [1]);
    let child = Cell::new(-1);
    let blocker = Between(|| {
        // SAFETY: the child only finishes this wait, and leaves by `_exit`.
        child.set(unsafe { libc::fork() });
        child.get() != 0
    });
    while_held_elsewhere(&a, || {
        let error = failure(a.enter_with(Wait::forever().through(&blocker)));
        let mut status = -1;
        // SAFETY: `status` is a valid place.
        unsafe {
            if child.get() == 0 {
                libc::_exit((error != Forked).into());
            }
            libc::waitpid(child.get(), &mut status, 0);
        }
        assert_eq!(status, 0);
    });
}

#[test]
fn x6_fork_500_times_while_threads_contend() {
    own_process!();
    static TABLE: Table<u8> = Table::new(Kind::new(1, "byte"));
    // So that forks also land while the wait graph is locked.
    detect_deadlocks_at_once();
    let (contended, [a, b]) = gate_of(GateOptions::DEFAULT_PATIENCE, [1, 2]);
    let [(_, [busy]), (idle_gate, [idle])] = [(); 2].map(|()| gate_of(STRICT, [1]));
    let (locks, token, stop) = (KeyedLock::new(), CancelToken::new(), AtomicBool::new(false));
    let chores: [&(dyn Fn() + Sync); 4] = [
        &|| drop((locks.write(1).unwrap(), a.enter().unwrap())),
        &|| drop(b.enter_with(Wait::timeout(BRIEFLY).cancel_on(&token))),
        &|| drop((block_on(b.acquire_async()), contended.snapshot())),
        &|| assert!(TABLE.remove(TABLE.insert(1).unwrap()).is_ok()),
    ];
    let in_the_child = || {
        exercise_a_new_gate();
        exercise(&idle_gate, &idle);
        assert_refuses_every_form(&busy);
        // These were idle or busy, as it happened, and must say which without waiting.
        match a.enter() {
            Ok(_inside) => assert_eq!(counts(&contended), (1, 0)),
            Err(error) => assert_eq!(error.kind(), Forked),
        }
        assert!(locks.write(1).err().is_none_or(|e| e.kind() == Forked));
        drop(locks.write(2).unwrap());
        token.cancel();
        assert!(TABLE.remove(TABLE.insert(2).unwrap()).is_ok());
    };
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    thread::scope(|scope| {
        let _stop = Stop(&stop);
        for chore in chores {
            scope.spawn(|| {
                while !stop.load(SeqCst) {
                    (0..20).for_each(|_| chore());
                    thread::sleep(BRIEFLY);
                }
            });
        }
        while_held_elsewhere(&busy, || {
            (0..500).for_each(|_| in_forked_child(in_the_child))
        });
    });
    assert_idle(&contended);
}

/// Leaves threads in every kind of wait, and returns.
fn abandon_waiters() {
    let (gate, [a, b]) = gate_of(GateOptions::DEFAULT_PATIENCE, [1, 1]);
    std::mem::forget(a.enter().unwrap());
    let waits: [fn(&Group); 4] = [
        |group| drop(group.enter()),
        |group| drop(block_on(group.acquire_async())),
        |group| drop(group.enter_with(Wait::forever().through(&Slices::default()))),
        |group| drop(group.enter_with(BRIEFLY)),
    ];
    for wait in waits.repeat(2) {
        let b = b.clone();
        thread::spawn(move || {
            let (_, [own]) = gate_of(STRICT, [1]);
            let _inside = own.enter().unwrap();
            loop {
                wait(&b);
            }
        });
    }
    wait_until(|| gate.snapshot().waiting >= 7);
}

#[test]
fn x7_a_process_exits_cleanly_with_threads_waiting() {
    if has_own_process() {
        return abandon_waiters();
    }
    let _watchdog = watchdog();
    for _ in 0..10 {
        let output = rerun_in_own_process();
        assert!(output.stderr.is_empty(), "{output:?}");
    }
}
