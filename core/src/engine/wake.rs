//! Waking waiters, after the lock is released.
//!
//! A waker may do anything, such as release its permit on the spot and so wake the next. A long
//! queue of those would overflow the stack. So a waker that comes due inside another is *deferred*: it
//! runs when that one returns, or starts a wait of its own.

use super::Parker;
use crate::sync::per_thread;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;

#[derive(Clone)]
pub enum Wake {
    Thread(Arc<Parker>),
    Task(Waker),
}

/// The wakes owed for one visit to a queue. The usual single one needs no allocation.
#[derive(Default)]
pub struct Wakes {
    first: Option<Wake>,
    rest: Vec<Wake>,
}

/// How many calls of `run_deferred_wakers` may be on a thread's stack.
const MAX_NESTING: u8 = 16;

struct Deferred {
    /// Wakers that come due now are deferred.
    in_waker: Cell<bool>,
    /// How many calls of `run_deferred_wakers` are on this thread's stack.
    nesting: Cell<u8>,
    /// How many wakers are on this thread's stack.
    depth: Cell<u32>,
    // No destructor, so that it works while the thread exits. It is empty between deliveries.
    wakers: RefCell<ManuallyDrop<VecDeque<Waker>>>,
}

per_thread! {
    static DEFERRED: Deferred = Deferred {
        in_waker: Cell::new(false),
        nesting: Cell::new(0),
        depth: Cell::new(0),
        wakers: RefCell::new(ManuallyDrop::new(VecDeque::new())),
    };
}

impl Wakes {
    pub fn extend(&mut self, wake: Option<Wake>) {
        match self.first {
            None => self.first = wake,
            Some(_) => self.rest.extend(wake),
        }
    }

    pub fn deliver(self) {
        let Some(first) = self.first else { return };
        DEFERRED.with(|deferred| {
            let mut first_waker = None;
            for wake in std::iter::once(first).chain(self.rest) {
                match wake {
                    Wake::Thread(parker) => parker.unpark(),
                    Wake::Task(waker) if first_waker.is_none() && !deferred.in_waker.get() => {
                        first_waker = Some(waker);
                    }
                    Wake::Task(waker) => deferred.wakers.borrow_mut().push_back(waker),
                }
            }
            if first_waker.is_some() {
                deferred.run(first_waker);
            }
        });
    }
}

impl Deferred {
    fn run(&self, mut first: Option<Waker>) {
        self.in_waker.set(true);
        self.depth.set(self.depth.get() + 1);
        let next = || self.wakers.borrow_mut().pop_front();
        while let Some(waker) = first.take().or_else(next) {
            // The panic hook has reported it. Unwinding further would strand the other waiters.
            drop(catch_unwind(AssertUnwindSafe(|| waker.wake())));
        }
        **self.wakers.borrow_mut() = VecDeque::new();
        self.depth.set(self.depth.get() - 1);
        self.in_waker.set(false);
    }
}

/// How many wakers are on this thread's stack. Each may be running a task of its own.
pub fn waker_depth() -> u32 {
    DEFERRED.with(|deferred| deferred.depth.get())
}

/// Wakes `waker` on this thread: now, or if another waker is running, when that returns or blocks.
pub fn wake_in_turn(waker: Waker) {
    let mut wakes = Wakes::default();
    wakes.extend(Some(Wake::Task(waker)));
    wakes.deliver();
}

/// Defers wakers until the result is dropped, so that they never see a change of several steps
/// half made. Run no foreign code meanwhile.
pub fn defer_wakers() -> impl Drop {
    struct Flush(bool);
    impl Drop for Flush {
        fn drop(&mut self) {
            if self.0 {
                DEFERRED.with(|deferred| deferred.run(None));
            }
        }
    }
    Flush(DEFERRED.with(|deferred| !deferred.in_waker.replace(true)))
}

/// Whether there are deferred wakers, and room on the stack to run them now.
pub fn can_run_deferred() -> bool {
    DEFERRED.with(|it| it.nesting.get() < MAX_NESTING && !it.wakers.borrow().is_empty())
}

/// Polls a future without running the wakers that were deferred until the current one returns.
///
/// A request that ends in a callback cannot be answered while it is being polled, so those wakers
/// could block behind it. Its host calls [`run_deferred_wakers`] after the poll instead.
#[inline]
pub fn poll_without_deferred_wakers<R>(poll: impl FnOnce() -> R) -> R {
    struct Restore(u8);
    impl Drop for Restore {
        fn drop(&mut self) {
            DEFERRED.with(|deferred| deferred.nesting.set(self.0));
        }
    }
    let _restore = Restore(DEFERRED.with(|deferred| deferred.nesting.replace(MAX_NESTING)));
    poll()
}

/// Runs this thread's deferred wakers, unless too many such calls are nested.
pub fn run_deferred_wakers() {
    if can_run_deferred() {
        DEFERRED.with(|deferred| deferred.nesting.set(deferred.nesting.get() + 1));
        drop(stop_deferring());
        DEFERRED.with(|deferred| deferred.nesting.set(deferred.nesting.get() - 1));
    }
}

/// For a waker that is about to block: runs the deferred ones, which may be what it waits for,
/// and defers no more until the result is dropped.
pub fn stop_deferring() -> impl Drop {
    struct Resume(bool);
    impl Drop for Resume {
        fn drop(&mut self) {
            DEFERRED.with(|deferred| deferred.in_waker.set(self.0));
        }
    }
    DEFERRED.with(|deferred| {
        let in_waker = deferred.in_waker.get();
        if in_waker {
            deferred.run(None);
        }
        Resume(in_waker)
    })
}
