//! Cycles through a switch hook, a wait for idle or a set of keys.

use super::{Ask, assert_one_deadlock, crossed, in_a_cycle, lone, scoped};
use crate::support::*;
use gate_core::{Access, ErrorCode, KeyedLock, Wait};
use std::sync::{Arc, Barrier};
use std::thread;

#[test]
fn a_hook_that_waits_for_a_thread_that_waits_for_the_switch() {
    own_process!();
    detect_deadlocks_at_once();
    // The waiter may be of the very group that is being switched to, which has no limit.
    for (wanted, is_detached) in [(0, false), (0, true), (1, false), (1, true)] {
        let (single, in_hook) = (lone(1), Arc::new(Barrier::new(2)));
        let (shared, calls) = ((single.clone(), in_hook.clone()), Counter::default());
        let (_gate, groups, _) = hooked_gate(STRICT, move |_| {
            if calls.bump() == 0 {
                shared.1.wait();
                drop(shared.0.enter()?);
            }
            Ok(())
        });
        thread::scope(|threads| {
            let inside = single.enter().unwrap();
            let switching = threads.spawn(|| match is_detached {
                true => groups[0].acquire().map(drop),
                false => groups[0].enter().map(drop),
            });
            in_hook.wait();
            let waited = groups[wanted].enter().map(drop);
            drop(inside);
            let codes =
                [waited, switching.join().unwrap()].map(|end| end.err().map(|it| it.code()));
            let (waiter_told, hook_told) = (
                [Some(ErrorCode::Deadlock), None],
                [None, Some(ErrorCode::SwitchFailed)],
            );
            assert!(codes == waiter_told || codes == hook_told, "{codes:?}");
        });
    }
}

#[test]
fn a_wait_for_idle_that_a_holder_waits_for() {
    own_process!();
    detect_deadlocks_at_once();
    let ((gate, [a]), single, unrelated) = (gate_of(STRICT, [ANY]), scoped(&lone(1), 1), lone(1));
    let idle: Ask<'_> = &|wait| gate.wait_idle_with(wait).and_then(|()| unrelated.acquire());
    assert_one_deadlock(in_a_cycle([(&scoped(&a, 1), &single), (&single, idle)]));

    // Any thread may release a detached permit, so this wait can still end.
    let (detached, elsewhere) = (a.acquire().unwrap(), scoped(&lone(1), 1));
    assert_eq!(
        crossed([(&elsewhere, &single), (&single, idle)], || drop(detached)),
        [None, None]
    );
}

#[test]
fn a_key_that_is_held_in_a_set_or_on_the_way_to_one() {
    own_process!();
    detect_deadlocks_at_once();
    let (locks, single) = (KeyedLock::new(), scoped(&lone(1), 1));
    let keys = |keys: &'static [u8]| {
        let locks = &locks;
        move |wait: Wait<'_>| locks.enter_all_with(keys.iter().copied(), Access::Write, wait)
    };
    assert_one_deadlock(in_a_cycle([
        (&keys(&[1, 2, 3]), &single),
        (&single, &keys(&[2])),
    ]));
    assert_one_deadlock(in_a_cycle([
        (&keys(&[1, 3]), &keys(&[4])),
        (&keys(&[2, 4]), &keys(&[3])),
    ]));

    let held = locks.write(2).unwrap();
    thread::scope(|threads| {
        let both = spawn_parked(threads, |wait| keys(&[1, 2])(wait).map(drop));
        let one = locks.write(1).map(drop);
        drop(held);
        assert_one_deadlock([one, both.join().unwrap()].map(|end| end.err().map(|it| it.kind())));
    });
    assert!(locks.is_empty());
}
