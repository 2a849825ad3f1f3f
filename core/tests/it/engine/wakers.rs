//! Wakers are user code (X1): they may re-enter, block, panic or release on the spot.

use crate::support::*;
use gate_core::{Acquire, ErrorKind, Gate, Group, Permit, Result};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{RawWaker, RawWakerVTable, Waker};
use std::thread;

/// Queues a request whose waker collects the outcome and passes it to `then`, all inline.
fn on_outcome(group: &Group, then: impl FnOnce(Result<Permit>) + Send + 'static) {
    let slot = Arc::new(Mutex::new(None::<(Acquire, _)>));
    let mut filling = slot.lock().unwrap();
    let woken = slot.clone();
    let waker = waker(move || {
        let (request, then): (_, Box<dyn FnOnce(_) + Send>) = woken.lock().unwrap().take().unwrap();
        then(outcome(request));
    });
    *filling = Some((queued_with(group, &waker), Box::new(then)));
}

#[test]
fn x1_a_waker_may_use_the_whole_gate() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(STRICT, [1, 1]);
    let inside = a.enter().unwrap();
    let (same_gate, same_group) = (gate.clone(), a.clone());
    on_outcome(&b, move |permit| {
        assert_eq!(counts(&same_gate), (1, 0));
        drop(queued(&same_gate.group("new").unwrap()));
        drop(permit.unwrap());
        // The scope whose end is waking us no longer counts against this thread.
        drop(same_group.enter().unwrap());
        same_gate.close();
    });
    drop(inside);
    assert!(gate.is_closed());
    assert_eq!(counts(&gate), (0, 0));
}

#[test]
fn x1_a_waker_is_never_cloned_or_dropped_under_a_lock() {
    static GATE: std::sync::LazyLock<Gate> = std::sync::LazyLock::new(|| new_gate(PATIENT));
    fn use_the_gate(_: *const ()) {
        GATE.snapshot();
    }
    fn raw(_: *const ()) -> RawWaker {
        static TABLE: RawWakerVTable =
            RawWakerVTable::new(raw, use_the_gate, use_the_gate, use_the_gate);
        use_the_gate(std::ptr::null());
        RawWaker::new(std::ptr::null(), &TABLE)
    }
    let _watchdog = watchdog();
    // SAFETY: the functions ignore the data pointer, and may run on any thread.
    let waker = unsafe { Waker::from_raw(raw(std::ptr::null())) };
    let (a, b) = (new_group(&GATE, "A", ANY), new_group(&GATE, "B", 1));
    let inside = a.acquire().unwrap();
    let [mut granted, cancelled, closed] = [(); 3].map(|()| queued_with(&b, &waker));
    assert!(poll_with(&mut a.acquire_async(), &waker).is_ready());
    assert!(poll_with(&mut granted, &waker).is_pending());
    drop((cancelled, inside));
    GATE.close();
    assert!(poll_with(&mut granted, &waker).is_ready());
    assert!(poll_with(&mut b.acquire_async(), &waker).is_ready());
    assert_eq!(failure(outcome(closed)), ErrorKind::Closed);
}

#[test]
fn x1_only_the_latest_waker_is_woken() {
    let (_gate, [a]) = gate_of(STRICT, [1]);
    let ((old, old_wakes), (new, new_wakes)) = (counting_waker(), counting_waker());
    let inside = a.acquire().unwrap();
    let mut request = queued_with(&a, &old);
    assert!(poll_with(&mut request, &new).is_pending());
    drop(inside);
    assert_eq!((old_wakes(), new_wakes()), (0, 1));
}

#[test]
fn x1_a_waker_that_panics_strands_nobody() {
    let (gate, [a, b]) = gate_of(STRICT, [1, ANY]);
    let (panics, (counted, wakes)) = (waker(|| panic!("on purpose")), counting_waker());
    for round in 1..=2 {
        let inside = a.enter().unwrap();
        let requests = [&panics, &counted, &panics, &counted].map(|waker| queued_with(&b, waker));
        drop(inside);
        assert_eq!(wakes(), 2 * round);
        drop(requests.map(|request| outcome(request).unwrap()));
        assert_idle(&gate);
    }
}

#[test]
fn x1_a_chain_of_wakers_that_release_inline_needs_no_stack() {
    const CHAIN: usize = 100_000;
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (report, reports) = mpsc::channel();
    let inside = a.acquire().unwrap();
    for link in 0..CHAIN {
        let report = report.clone();
        on_outcome(&a, move |permit| {
            drop(permit.unwrap());
            report.send(link).unwrap();
        });
    }
    let small_stack = thread::Builder::new().stack_size(128 * 1024);
    small_stack.spawn(|| drop(inside)).unwrap().join().unwrap();
    assert!(reports.try_iter().eq(0..CHAIN));
    assert_idle(&gate);
}

#[test]
fn x1_a_waker_may_block_on_what_a_later_waker_releases() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(STRICT, [1, ANY]);
    let (report, reports) = mpsc::channel();
    let inside = a.acquire().unwrap();
    let again = a.clone();
    on_outcome(&b, move |permit| {
        drop(permit);
        report.send(again.enter().is_ok()).unwrap();
    });
    on_outcome(&b, drop);
    drop(inside);
    assert_eq!(reports.try_recv(), Ok(true));
    assert_idle(&gate);
}

#[test]
fn x1_a_waker_may_block_on_a_thread_that_was_admitted_with_it() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [1, ANY]);
        let (report, reports) = mpsc::channel();
        thread::scope(|scope| {
            let _inside = a.acquire().unwrap();
            spawn_waiter(scope, &gate, || drop(b.enter().unwrap()));
            let again = a.clone();
            on_outcome(&b, move |permit| {
                drop(permit);
                // Timed, so that the fault is a failure and not a hang.
                let entered = again.enter_with(std::time::Duration::from_secs(20));
                report.send(entered.map(drop)).unwrap();
            });
        });
        assert_eq!(reports.try_recv(), Ok(Ok(())));
    }
}

#[test]
fn x1_a_slow_waker_does_not_hold_up_a_thread_admitted_after_it() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(STRICT, [1, ANY]);
    let (report, reports) = mpsc::channel();
    thread::scope(|scope| {
        let _inside = a.acquire().unwrap();
        let (entered, has_entered) = mpsc::channel();
        on_outcome(&b, move |_| report.send(has_entered.recv()).unwrap());
        let b = &b;
        spawn_waiter(scope, &gate, move || entered.send(b.enter().is_ok()));
    });
    assert_eq!(reports.try_recv(), Ok(Ok(true)));
    assert_idle(&gate);
}

#[test]
fn x1_a_waker_may_release_and_then_block_on_a_future_of_the_same_gate() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a]) = gate_of(patience, [1]);
        let (report, reports) = mpsc::channel();
        let inside = a.acquire().unwrap();
        let again = a.clone();
        on_outcome(&a, move |permit| {
            drop(permit);
            let permit = futures_executor::block_on(again.acquire_async());
            report.send(permit.is_ok()).unwrap();
        });
        (0..100).for_each(|_| on_outcome(&a, drop));
        drop(inside);
        assert_eq!(reports.try_recv(), Ok(true));
        assert_idle(&gate);
    }
}

#[test]
fn x1_a_waker_that_blocks_behind_a_future_further_up_its_stack_gets_deadlock() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (report, reports) = mpsc::channel();
    let inside = a.acquire().unwrap();
    let (first, second) = (a.clone(), a.clone());
    on_outcome(&a, move |permit| {
        drop(permit);
        drop(futures_executor::block_on(first.acquire_async()).unwrap());
    });
    on_outcome(&a, move |permit| {
        drop(permit);
        report.send(failure(second.enter())).unwrap();
    });
    drop(inside);
    assert_eq!(reports.try_recv(), Ok(ErrorKind::Deadlock));
    assert_idle(&gate);
}

#[test]
fn x1_wakers_that_each_ask_again_keep_their_order_and_need_little_stack() {
    const TASKS: usize = 1000;
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (report, reports) = mpsc::channel();
    let inside = a.acquire().unwrap();
    let take_three_turns = |task| {
        let (group, report) = (a.clone(), report.clone());
        run_inline(async move {
            for _ in 0..3 {
                let _permit = group.acquire_async().await.unwrap();
                report.send(task).unwrap();
            }
        })
    };
    let _results: Vec<_> = (0..TASKS).map(take_three_turns).collect();
    let small_stack = thread::Builder::new().stack_size(256 * 1024);
    small_stack.spawn(|| drop(inside)).unwrap().join().unwrap();
    assert!(reports.try_iter().eq((0..TASKS).cycle().take(3 * TASKS)));
    assert_idle(&gate);
}
