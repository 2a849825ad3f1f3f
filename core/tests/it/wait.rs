//! Waits that time out, are cancelled, run in slices or are closed on.

use crate::support::*;
use gate_core::ErrorKind::{Cancelled, Closed, Deadlock, Timeout};
use gate_core::{Blocker, CancelToken, Wait};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

const BRIEFLY: Duration = Duration::from_millis(3);

#[test]
fn x2_a_timeout_is_never_early_and_names_the_group() {
    let (gate, [a]) = gate_of(PATIENT, [1]);
    let inside = a.acquire().unwrap();
    let start = Instant::now();
    let error = a.enter_with(BRIEFLY).unwrap_err();
    assert!(start.elapsed() >= BRIEFLY);
    assert_eq!(error.kind(), Timeout);
    assert!(error.message().contains(r#"group "A""#), "{error}");
    drop(inside);
    assert_idle(&gate);
}

#[test]
fn x2_huge_timeouts_and_patience_mean_forever() {
    let _watchdog = watchdog();
    let nearly_all_nanos = Duration::from_nanos(u64::MAX - 1);
    for huge in [Duration::MAX, nearly_all_nanos, nearly_all_nanos / 2] {
        let (gate, [a]) = gate_of(huge, [1]);
        thread::scope(|scope| {
            let inside = a.enter().unwrap();
            let waiter = spawn_waiter(scope, &gate, || a.acquire_with(huge));
            drop(inside);
            assert!(waiter.join().unwrap().is_ok());
        });
    }
}

#[test]
fn x3_two_timeouts_leave_no_trace() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [1, 1]);
        let inside = a.enter().unwrap();
        thread::scope(|scope| {
            for group in [&a, &b] {
                scope.spawn(|| assert_eq!(failure(group.enter_with(BRIEFLY)), Timeout));
            }
        });
        drop(inside);
        assert_idle(&gate);
    }
}

#[test]
fn x3_a_release_and_a_cancel_together_let_the_second_waiter_in() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE.repeat(20) {
        let (gate, [a]) = gate_of(patience, [1]);
        let token = CancelToken::new();
        thread::scope(|scope| {
            let inside = a.enter().unwrap();
            spawn_waiter(scope, &gate, || {
                drop(a.enter_with(Wait::forever().cancel_on(&token)));
            });
            spawn_waiter(scope, &gate, || drop(a.enter().unwrap()));
            token.cancel();
            drop(inside);
        });
        assert_idle(&gate);
    }
}

#[test]
fn x3_a_waiter_that_gives_up_unblocks_those_behind_it() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(STRICT, [2, 1]);
    let _first = a.acquire().unwrap();
    let token = CancelToken::new();
    thread::scope(|scope| {
        let other = spawn_waiter(scope, &gate, || {
            b.acquire_with(Wait::forever().cancel_on(&token))
        });
        let second = spawn_waiter(scope, &gate, || a.acquire());
        token.cancel();
        assert_eq!(failure(other.join().unwrap()), Cancelled);
        assert!(second.join().unwrap().is_ok());
    });

    // The blocker is how a request gets behind this one before it times out.
    struct Queues<F>(F);
    impl<F: Fn()> Blocker for Queues<F> {
        fn interrupted(&self) -> bool {
            false
        }
        fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
            self.0();
            sleep();
        }
    }
    let second = Cell::new(None);
    let blocker = Queues(|| second.set(second.take().or_else(|| Some(queued(&a)))));
    let wait = Wait::timeout(BRIEFLY).through(&blocker);
    assert_eq!(failure(b.enter_with(wait)), Timeout);
    assert!(outcome(second.take().unwrap()).is_ok());
}

#[test]
fn x3_one_token_cancels_waits_in_many_gates_and_no_others() {
    let _watchdog = watchdog();
    let token = CancelToken::new();
    let gates = EVERY_PATIENCE.map(|patience| gate_of(patience, [1]));
    thread::scope(|scope| {
        let waits = gates.each_ref().map(|(gate, [a])| {
            let inside = a.acquire().unwrap();
            let cancellable = || a.acquire_with(Wait::forever().cancel_on(&token));
            let cancelled = spawn_waiter(scope, gate, cancellable);
            (inside, cancelled, spawn_waiter(scope, gate, || a.acquire()))
        });
        token.clone().cancel();
        for (inside, cancelled, other) in waits {
            assert_eq!(failure(cancelled.join().unwrap()), Cancelled);
            drop(inside);
            assert!(other.join().unwrap().is_ok());
        }
    });
}

#[test]
fn x3_a_cancelled_token_refuses_every_form_at_an_idle_gate() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let token = CancelToken::new();
    token.cancel();
    let wait = || Wait::forever().cancel_on(&token);
    assert_idle(&gate);
    assert_eq!(failure(a.enter_with(wait())), Cancelled);
    assert_eq!(failure(a.enter_owned(wait())), Cancelled);
    assert_eq!(failure(a.acquire_with(wait())), Cancelled);
    assert_idle(&gate);
}

#[test]
fn x4_a_sliced_wait_keeps_its_place() {
    let _watchdog = watchdog();
    for patience in [STRICT, PATIENT] {
        let (gate, [a]) = gate_of(patience, [1]);
        let (slices, order) = (Slices::default(), Mutex::new(Vec::new()));
        let visit = |name, wait: Wait<'_>| {
            let _inside = a.enter_with(wait).unwrap();
            order.lock().unwrap().push(name);
        };
        thread::scope(|scope| {
            let _inside = a.enter().unwrap();
            spawn_waiter(scope, &gate, || visit("first", Wait::forever()));
            let sliced = || visit("sliced", Wait::forever().through(&slices));
            let sliced = spawn_waiter(scope, &gate, sliced);
            spawn_waiter(scope, &gate, || visit("last", Wait::forever()));
            slices.wait_for_a_whole_one(|| sliced.is_finished());
        });
        assert_eq!(*order.lock().unwrap(), ["first", "sliced", "last"]);
    }
}

#[test]
fn x4_an_interruption_passes_on_a_seat_granted_meanwhile() {
    let _watchdog = watchdog();
    for patience in [STRICT, PATIENT] {
        let (gate, [a]) = gate_of(patience, [1]);
        let (inside, next) = (Cell::new(a.acquire().ok()), Cell::new(None));
        let blocker = Between(|| {
            next.set(Some(queued(&a)));
            drop(inside.take());
            assert_eq!(counts(&gate), (1, 1));
            true
        });
        let interrupted = a.enter_with(Wait::forever().through(&blocker));
        assert_eq!(failure(interrupted), Cancelled);
        drop(outcome(next.take().unwrap()).unwrap());
        assert_idle(&gate);
    }
}

#[test]
fn x4_a_blocker_that_panics_leaves_no_trace() {
    let (gate, [a]) = gate_of(PATIENT, [1]);
    let inside = Cell::new(a.acquire().ok());
    let blocker = Between(|| {
        drop(inside.take());
        panic!("on purpose")
    });
    let wait = || drop(a.enter_with(Wait::forever().through(&blocker)));
    assert!(catch_unwind(AssertUnwindSafe(wait)).is_err());
    assert_idle(&gate);
}

#[test]
fn x4_slices_do_not_stretch_a_timeout() {
    let _watchdog = watchdog();
    let (_gate, [a]) = gate_of(STRICT, [1]);
    let _inside = a.acquire().unwrap();
    let slices = Cell::new(0);
    let blocker = Between(|| slices.replace(slices.get() + 1) == 2);
    let wait = Wait::timeout(Duration::from_millis(120)).through(&blocker);
    assert_eq!(failure(a.enter_with(wait)), Timeout);
}

#[test]
fn x4_a_call_that_need_not_sleep_leaves_its_blocker_alone() {
    struct Untouchable;
    impl Blocker for Untouchable {
        fn interrupted(&self) -> bool {
            panic!("asked")
        }
        fn block(&self, _: &mut (dyn FnMut() + Send)) {
            panic!("blocked")
        }
    }
    let (_gate, [a]) = gate_of(STRICT, [1]);
    let _inside = a
        .acquire_with(Wait::forever().through(&Untouchable))
        .unwrap();
    let attempt = Wait::timeout(Duration::ZERO).through(&Untouchable);
    assert_eq!(failure(a.enter_with(attempt)), Timeout);
}

#[test]
fn x4_an_interrupt_handler_may_use_the_same_gate() {
    let _watchdog = watchdog();
    for patience in [STRICT, PATIENT] {
        let (gate, [a, b]) = gate_of(patience, [1, 2]);
        let inside = Cell::new(a.acquire().ok());
        let blocker = Between(|| {
            assert_eq!(failure(b.enter_with(BRIEFLY)), Timeout);
            drop(inside.take());
            drop(b.enter().unwrap());
            false
        });
        drop(b.enter_with(Wait::forever().through(&blocker)).unwrap());
        assert_idle(&gate);
    }
}

#[test]
fn x4_an_interrupt_handler_that_queues_behind_its_own_wait_gets_deadlock() {
    let _watchdog = watchdog();
    for (patience, nested) in [(STRICT, 0), (STRICT, 1), (PATIENT, 0), (PATIENT, 1)] {
        let (gate, groups) = gate_of(patience, [1, 1]);
        let inside = Cell::new(groups[0].acquire().ok());
        let results = RefCell::new(Vec::new());
        let blocker = Between(|| {
            drop(inside.take());
            results.borrow_mut().push(failure(groups[nested].enter()));
            false
        });
        let outer = groups[0].enter_with(Wait::forever().through(&blocker));
        drop(outer.unwrap());
        assert_eq!(*results.borrow(), [Deadlock]);
        assert_idle(&gate);
    }
}

#[test]
fn g9_close_fails_every_failure_waiter_and_lets_holders_finish() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [1, ANY]);
        let (slices, (waker, wakes)) = (Slices::default(), counting_waker());
        let inside = a.enter().unwrap();
        thread::scope(|scope| {
            let sliced = || b.acquire_with(Wait::forever().through(&slices));
            let threads = [
                spawn_waiter(scope, &gate, || a.enter_owned(Wait::forever())),
                spawn_waiter(scope, &gate, || b.acquire_with(PATIENT)),
                spawn_waiter(scope, &gate, sliced),
            ];
            let task = queued_with(&b, &waker);
            gate.close();
            assert_eq!((wakes(), counts(&gate)), (1, (1, 0)));
            assert_eq!(failure(outcome(task)), Closed);
            for thread in threads {
                assert_eq!(failure(thread.join().unwrap()), Closed);
            }
        });
        drop(inside);
        assert_eq!(counts(&gate), (0, 0));
        assert!(a.shortcut().enter().is_none() && a.shortcut().acquire().is_none());
        assert_eq!(failure(a.enter()), Closed);
        assert_eq!(failure(a.try_acquire()), Closed);
        assert_eq!(failure(outcome(a.acquire_async())), Closed);
    }
}

#[test]
fn g9_cancel_and_close_together_end_every_waiter() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE.repeat(15) {
        let (gate, [a]) = gate_of(patience, [1]);
        let tokens = [(); 3].map(|()| CancelToken::new());
        let (_inside, together) = (a.acquire().unwrap(), Barrier::new(2));
        thread::scope(|scope| {
            let waiters = tokens.each_ref().map(|token| {
                scope.spawn(|| failure(a.acquire_with(Wait::forever().cancel_on(token))))
            });
            wait_until(|| counts(&gate) == (1, 3));
            scope.spawn(|| {
                together.wait();
                tokens[1].cancel();
            });
            together.wait();
            gate.close();
            let ends = waiters.map(|waiter| waiter.join().unwrap());
            assert!(matches!(ends, [Closed, Closed | Cancelled, Closed]));
        });
        assert_eq!(counts(&gate), (1, 0));
    }
}

#[test]
fn g9_permits_and_requests_outlive_their_gate_and_group() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (inside, request) = (a.enter_owned(Wait::forever()).unwrap(), queued(&a));
    drop((gate, a));
    thread::spawn(|| drop(inside)).join().unwrap();
    let id = outcome(request).unwrap().into_id();
    thread::spawn(move || id.release().unwrap()).join().unwrap();
}

#[test]
fn g10_the_longest_wait_is_that_of_each_groups_oldest() {
    let (gate, [a, b]) = gate_of(STRICT, [1, 1]);
    let longest = |group: usize| gate.snapshot().groups[group].longest_wait;
    let _inside = a.acquire().unwrap();
    let oldest = queued(&b);
    wait_until(|| longest(1) >= BRIEFLY);
    let start = Instant::now();
    let _later = (queued(&a), queued(&b));
    assert!(longest(1) >= BRIEFLY && longest(0) <= start.elapsed());
    drop(oldest);
    assert!(longest(1) <= start.elapsed());
}

#[test]
fn g7_a_scope_opened_by_code_that_runs_during_the_wait_counts_as_being_inside() {
    let _watchdog = watchdog();
    for reentrant in [false, true] {
        let (gate, [other]) = gate_of(STRICT, [1]);
        let options = gate_core::GroupOptions::new().limit(2).reentrant(reentrant);
        let group = gate.group_with("shared", options).unwrap();
        let (in_the_way, scope) = (Cell::new(other.acquire().ok()), Cell::new(None));
        let handler = Between(|| {
            drop(in_the_way.take());
            scope.set(Some(group.enter().unwrap()));
            false
        });
        let outer = group.enter_with(Wait::forever().through(&handler));
        assert_eq!(counts(&gate), (1, 0));
        assert_eq!(
            outer.err().map(|error| error.kind()),
            (!reentrant).then_some(Deadlock)
        );
        drop(scope.take());
        assert_idle(&gate);
    }
}
