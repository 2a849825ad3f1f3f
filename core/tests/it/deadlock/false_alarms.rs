//! Waits that look like a cycle but can still end, and so must not be reported.

use super::{Ask, crossed, lone, scoped};
use crate::support::*;
use gate_core::{Blocker, CancelToken, ErrorKind, Group, Wait};
use std::sync::{Mutex, OnceLock};
use std::thread;

#[test]
fn a_full_group_with_a_spare_holder_who_will_leave() {
    own_process!();
    detect_deadlocks_at_once();
    let (pair, single) = (lone(2), lone(1));
    for spare in [Group::acquire, |group: &Group| {
        scoped(group, 1)(Wait::forever())
    }] {
        let spare = spare(&pair).unwrap();
        let (pair, single) = (scoped(&pair, 1), scoped(&single, 1));
        let ends = crossed([(&pair, &single), (&single, &pair)], || drop(spare));
        assert_eq!(ends, [None, None]);
    }
}

#[test]
fn a_detached_permit_that_another_thread_will_release() {
    own_process!();
    detect_deadlocks_at_once();
    let (x, y, unrelated) = (lone(1), lone(1), lone(1));
    let handed_over = Mutex::new(None);
    let detached = |wait: Wait<'_>| {
        *handed_over.lock().unwrap() = Some(x.acquire()?);
        unrelated.enter_owned(wait)
    };
    let sides: [(Ask<'_>, Ask<'_>); 2] = [
        (&detached, &scoped(&y, 1)),
        (&scoped(&y, 1), &scoped(&x, 1)),
    ];
    let ends = crossed(sides, || *handed_over.lock().unwrap() = None);
    assert_eq!(ends, [None, None]);
}

#[test]
fn a_scope_that_has_ended_on_another_thread() {
    own_process!();
    detect_deadlocks_at_once();
    let ((gate, [x]), y, unrelated) = (gate_of(STRICT, [1]), lone(1), lone(1));
    let (slices, scope_id) = (Slices::default(), OnceLock::new());
    let inside = y.enter().unwrap();
    thread::scope(|scope| {
        let former_holder = scope.spawn(|| {
            let _watched = unrelated.enter().unwrap();
            let held = x.enter_owned(Wait::forever()).unwrap();
            scope_id.set(held.into_id()).unwrap();
            y.enter_with(Wait::forever().through(&slices)).map(drop)
        });
        slices.wait_for_a_whole_one(|| former_holder.is_finished());
        scope_id.wait().release().unwrap();
        let blocker = drop_after_slices(1, x.acquire().unwrap());
        let wanted = x.enter_with(Wait::forever().through(&blocker));
        drop(inside);
        drop(wanted.unwrap());
        former_holder.join().unwrap().unwrap();
    });
    assert_idle(&gate);
}

#[test]
fn a_cancellable_wait_in_the_cycle() {
    own_process!();
    detect_deadlocks_at_once();
    let (x, y, token) = (lone(1), lone(1), CancelToken::new());
    let cancellable = |wait: Wait<'_>| y.enter_owned(wait.cancel_on(&token));
    let (x, y) = (scoped(&x, 1), scoped(&y, 1));
    let ends = crossed([(&x, &cancellable), (&y, &x)], || token.cancel());
    assert_eq!(ends, [Some(ErrorKind::Cancelled), None]);
}

#[test]
fn a_timed_wait_in_the_cycle() {
    own_process!();
    detect_deadlocks_at_once();
    let (x, (gate, [y])) = (lone(1), gate_of(STRICT, [1]));
    let slices = Slices::default();
    let inside = x.enter().unwrap();
    thread::scope(|scope| {
        let endless = scope.spawn(|| {
            let _inside = y.enter().unwrap();
            x.enter_with(Wait::forever().through(&slices)).map(drop)
        });
        slices.wait_for_a_whole_one(|| endless.is_finished());
        let timed = y.enter_with(std::time::Duration::from_millis(60));
        drop(inside);
        assert_eq!(failure(timed), ErrorKind::Timeout);
        endless.join().unwrap().unwrap();
    });
    assert_idle(&gate);
}

#[test]
fn a_reader_behind_a_writer_that_may_give_up() {
    own_process!();
    detect_deadlocks_at_once();
    let ((gate, [reads, writes]), lock) = (gate_of(STRICT, [ANY, 1]), lone(1));
    let token = CancelToken::new();
    thread::scope(|scope| {
        let future = Mutex::new(None);
        let read_with_writers_waiting = |wait: Wait<'_>| {
            let reading = reads.enter_owned(wait);
            spawn_waiter(scope, &gate, || {
                failure(writes.enter_with(Wait::forever().cancel_on(&token)))
            });
            *future.lock().unwrap() = Some(queued(&writes));
            reading
        };
        let (lock, read) = (scoped(&lock, 1), scoped(&reads, 1));
        let ends = crossed(
            [(&read_with_writers_waiting, &lock), (&lock, &read)],
            || {
                token.cancel();
                *future.lock().unwrap() = None;
            },
        );
        assert_eq!(ends, [None, None]);
    });
}

#[test]
fn a_reader_behind_a_writer_but_queued_before_its_own_turn_began() {
    own_process!();
    detect_deadlocks_at_once();
    let ((gate, [reads, writes]), lock) = (gate_of(STRICT, [2, 1]), lone(1));
    let slices = [Slices::default(), Slices::default()];
    let sliced = |side: usize| Wait::forever().through(&slices[side]);
    thread::scope(|scope| {
        let writing = writes.enter().unwrap();
        let first = spawn_waiter(scope, &gate, || {
            let _reading = reads.enter()?;
            lock.enter_with(sliced(0)).map(drop)
        });
        let spare = queued(&reads);
        spawn_waiter(scope, &gate, || drop(writes.enter().unwrap()));
        let last = spawn_waiter(scope, &gate, || {
            let _locked = lock.enter()?;
            reads.enter_with(sliced(1)).map(drop)
        });
        drop(writing);
        for slices in &slices {
            slices.wait_for_a_whole_one(|| first.is_finished() || last.is_finished());
        }
        drop(spare);
        assert_eq!([first, last].map(|t| t.join().unwrap()), [Ok(()), Ok(())]);
    });
}

#[test]
fn a_reader_behind_a_victim_that_has_yet_to_withdraw() {
    own_process!();
    /// Stalls on waking, as a thread does that must get an interpreter's lock back.
    #[derive(Default)]
    struct SlowToReturn {
        woke: OnceLock<()>,
        may_return: OnceLock<()>,
    }
    impl Blocker for SlowToReturn {
        fn interrupted(&self) -> bool {
            false
        }
        fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
            sleep();
            self.woke.get_or_init(|| ());
            self.may_return.wait();
        }
        fn is_interruptible(&self) -> bool {
            false
        }
    }
    detect_deadlocks_at_once();
    let ((_gate, [reads, writes]), lock) = (gate_of(STRICT, [ANY, 1]), lone(1));
    let slow = SlowToReturn::default();
    thread::scope(|scope| {
        let read_with_a_victim_queued = |wait: Wait<'_>| {
            let reading = reads.enter_owned(wait);
            scope.spawn(|| {
                let _reading = reads.enter().unwrap();
                let upgrade = writes.acquire_with(Wait::forever().through(&slow));
                assert_eq!(failure(upgrade), ErrorKind::Deadlock);
            });
            slow.woke.wait();
            reading
        };
        let (lock, read) = (scoped(&lock, 1), scoped(&reads, 1));
        let sides: [(Ask<'_>, Ask<'_>); 2] = [(&read_with_a_victim_queued, &lock), (&lock, &read)];
        let ends = crossed(sides, || slow.may_return.set(()).unwrap());
        assert_eq!(ends, [None, None]);
    });
}
