//! What the gate allocates and keeps.

use crate::support::*;
use gate_core::{CancelToken, Gate, Group, PermitId, Wait};
use std::sync::{Barrier, Mutex};
use std::thread;

const MANY: usize = 5000;

#[test]
fn uncontended_entry_allocates_nothing_in_any_form() {
    own_process!();
    let (gate, [a, b]) = gate_of(STRICT, [2, 1]);
    let (nests, token, slices) = (
        reentrant_group(&gate),
        CancelToken::new(),
        Slices::default(),
    );
    let (_other_gate, [other]) = gate_of(STRICT, [1]);
    let every_form = || {
        drop((a.enter().unwrap(), other.enter().unwrap()));
        drop((a.try_enter().unwrap().unwrap(), a.acquire().unwrap()));
        let wait = Wait::timeout(PATIENT).cancel_on(&token).through(&slices);
        drop(b.enter_with(wait).unwrap());
        b.enter_owned(PATIENT).unwrap().into_id().release().unwrap();
        drop(b.shortcut().enter().unwrap());
        drop((nests.enter().unwrap(), nests.enter().unwrap()));
        let _inside = outcome(a.acquire_async()).unwrap();
        assert!(b.try_enter().unwrap().is_none());
    };
    every_form();
    assert_eq!(allocations_in(|| (0..100).for_each(|_| every_form())), 0);
}

#[test]
fn a_drained_queue_gives_its_storage_back() {
    own_process!();
    let gate = new_gate(STRICT);
    let group = |name: usize| new_group(&gate, &name.to_string(), 1);
    let groups: Vec<_> = (0..MANY).map(group).collect();
    let _inside = groups[0].acquire().unwrap();
    assert_leaves_nothing(|| drop(groups.iter().map(queued).collect::<Vec<_>>()));
}

#[test]
fn gates_that_come_and_go_leave_nothing() {
    own_process!();
    let churn = || {
        for _ in 0..MANY {
            let (_gate, [a]) = gate_of(STRICT, [2]);
            let _seats = (a.enter_owned(PATIENT), a.acquire(), queued(&a));
        }
    };
    // A thread's records keep the last few gates that they were used for.
    churn();
    assert_leaves_nothing(churn);
}

#[test]
fn scopes_that_end_on_other_threads_do_not_pile_up() {
    own_process!();
    const AT_ONCE: usize = 25;
    let groups: Vec<_> = (0..MANY).map(|_| Gate::new().group("A").unwrap()).collect();
    let (ids, step) = (Mutex::new(Vec::<PermitId>::new()), Barrier::new(2));
    let round = |groups: &[Group]| {
        let enter = |group: &Group| group.enter_owned(PATIENT).unwrap().into_id();
        ids.lock().unwrap().extend(groups.iter().map(enter));
        step.wait();
        step.wait();
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in groups.chunks(AT_ONCE) {
                step.wait();
                ids.lock()
                    .unwrap()
                    .drain(..)
                    .for_each(|id| id.release().unwrap());
                step.wait();
            }
        });
        let (warm_up, rest) = groups.split_at(20 * AT_ONCE);
        warm_up.chunks(AT_ONCE).for_each(round);
        assert_leaves_nothing(|| rest.chunks(AT_ONCE).for_each(round));
    });
}

#[test]
fn threads_that_come_and_go_reuse_records() {
    own_process!();
    let (_gate, [a]) = gate_of(STRICT, [ANY]);
    let on_a_new_thread = |_| {
        let work = || {
            let mut seats = None;
            let both = || (a.enter_owned(PATIENT).unwrap(), a.acquire().unwrap());
            (allocations_in(|| seats = Some(both())), seats.unwrap().0)
        };
        // Its scope outlives it, and ends here.
        thread::scope(|scope| scope.spawn(work).join().unwrap().0)
    };
    let allocations: Vec<_> = (0..1000).map(on_a_new_thread).collect();
    assert_eq!(allocations[20..].iter().sum::<usize>(), 0);
}

#[test]
fn threads_that_end_inside_many_gates_leave_nothing() {
    own_process!();
    let groups: Vec<_> = (0..20).map(|_| Gate::new().group("A").unwrap()).collect();
    let on_a_new_thread = |_| {
        let enter = |group: &Group| group.enter_owned(PATIENT).unwrap();
        let enter_all = || groups.iter().map(enter).collect::<Vec<_>>();
        drop(thread::scope(|scope| {
            scope.spawn(enter_all).join().unwrap()
        }));
    };
    (0..20).for_each(on_a_new_thread);
    assert_no_thread_leaves_anything(|| (0..500).for_each(on_a_new_thread));
}
