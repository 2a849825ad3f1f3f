//! The hooks through which a binding waits for owners that are not threads (G7).

use crate::support::*;
use gate_core::ErrorKind::{Cancelled, Deadlock, Timeout};
use gate_core::host::{Fiber, write_detached};
use gate_core::limits::MAX_BACKLOG;
use gate_core::{Blocker, CancelToken, PermitId, Property, Wait};
use std::cell::RefCell;
use std::task::Waker;
use std::thread;
use std::time::Duration;

/// A fiber whose thread runs `others` whenever it is suspended.
struct Green<F> {
    others: RefCell<F>,
    waker: Waker,
    is_in_subscriber: bool,
}

fn green<F: FnMut() -> bool>(others: F) -> Green<F> {
    Green {
        others: RefCell::new(others),
        waker: Waker::noop().clone(),
        is_in_subscriber: false,
    }
}

impl<F: FnMut() -> bool> Blocker for Green<F> {
    fn interrupted(&self) -> bool {
        unreachable!("a fiber does not block its thread")
    }

    fn fiber(&self) -> Option<&dyn Fiber> {
        Some(self)
    }
}

impl<F: FnMut() -> bool> Fiber for Green<F> {
    fn waker(&self) -> Waker {
        self.waker.clone()
    }

    fn suspend(&self, _timeout: Option<Duration>) -> bool {
        self.others.borrow_mut()()
    }

    fn is_in_subscriber(&self) -> bool {
        self.is_in_subscriber
    }
}

#[test]
fn g7_a_fiber_waits_while_another_on_its_thread_releases() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (mut held, (waker, wakes)) = (a.acquire().ok(), counting_waker());
    let mut fiber = green(move || held.take().is_none());
    fiber.waker = waker;
    drop(a.acquire_with(Wait::forever().through(&fiber)).unwrap());
    assert_eq!(wakes(), 1);
    assert_idle(&gate);
}

#[test]
fn x3_a_fibers_wait_that_fails_leaves_no_trace() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (_held, token) = (a.acquire().unwrap(), CancelToken::new());
    let ends = |wait: Wait<'_>, fiber: &dyn Blocker| failure(a.acquire_with(wait.through(fiber)));
    assert_eq!(ends(Wait::forever(), &green(|| true)), Cancelled);
    assert_eq!(
        ends(Duration::from_millis(1).into(), &green(|| false)),
        Timeout
    );
    let cancelling = green(|| {
        token.cancel();
        false
    });
    assert_eq!(
        ends(Wait::forever().cancel_on(&token), &cancelling),
        Cancelled
    );
    assert_eq!(counts(&gate), (1, 0));
}

#[test]
fn p4_a_fiber_waits_for_a_delivery_on_its_thread_unless_it_is_the_subscriber() {
    let _watchdog = watchdog();
    let (property, (tell, told)) = (Property::new(0), std::sync::mpsc::channel());
    let same = property.clone();
    let _subscription = property.subscribe(move |&value| {
        for is_in_subscriber in [true, false].into_iter().filter(|_| value == 0) {
            (0..MAX_BACKLOG).for_each(|_| same.set(1).unwrap());
            let mut fiber = green(|| true);
            fiber.is_in_subscriber = is_in_subscriber;
            let write = write_detached(&same, Wait::forever().through(&fiber));
            tell.send(write.err().map(|error| error.kind())).unwrap();
        }
    });
    property.set(0).unwrap();
    assert!(told.try_iter().eq([None, Some(Cancelled)]));
}

struct Holding(PermitId);

impl Blocker for Holding {
    fn interrupted(&self) -> bool {
        false
    }

    fn held_permits(&self) -> Vec<PermitId> {
        vec![self.0, self.0]
    }
}

#[test]
fn g7_permits_that_a_blocker_names_count_as_its_threads() {
    let _watchdog = watchdog();
    let (_gate, [a, b]) = gate_of(STRICT, [2, 1]);
    let own = a.acquire().unwrap();
    let holding = Holding(own.id());
    assert_eq!(
        failure(b.acquire_with(Wait::forever().through(&holding))),
        Deadlock
    );
}

#[test]
fn g7_a_seat_that_two_threads_name_counts_once() {
    own_process!();
    detect_deadlocks_at_once();
    let ((pool, [pair]), (gate, [single])) = (gate_of(STRICT, [2]), gate_of(STRICT, [1]));
    let (shared, other) = (pair.acquire().unwrap(), pair.acquire().unwrap());
    let holding = Holding(shared.id());
    thread::scope(|scope| {
        let _inside = single.enter().unwrap();
        for _ in 0..2 {
            let wait = || single.enter_with(Wait::forever().through(&holding));
            spawn_waiter(scope, &gate, move || drop(wait().unwrap()));
        }
        // The other seat's holder is not blocked, so this wait can end.
        let releasing = drop_after_slices(4, other);
        assert!(pair.enter_with(Wait::forever().through(&releasing)).is_ok());
    });
    assert_eq!(counts(&pool), (1, 0));
}
