//! Threads that race or wait, and blockers that watch their waits.

use super::{HANG, watchdog};
use gate_core::{Blocker, CancelToken, ErrorKind, Result, Wait};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};
use tokio::runtime::Builder;

/// Returns once `condition` holds.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < HANG, "the condition never held");
        thread::sleep(Duration::from_micros(50));
    }
}

/// Runs `work` on `count` threads at once. Each is given its number, which also seeds `fastrand`.
pub fn on_threads(count: usize, work: impl Fn(usize) + Sync) {
    let start = std::sync::Barrier::new(count);
    thread::scope(|threads| {
        for number in 0..count {
            let (start, work) = (&start, &work);
            threads.spawn(move || {
                fastrand::seed(number as u64);
                start.wait();
                work(number);
            });
        }
    });
}

/// Runs `during` while another thread keeps what `take` gave it.
pub fn while_another_thread_holds<H>(take: impl FnOnce() -> H + Send, during: impl FnOnce()) {
    thread::scope(|threads| {
        let (taken, has_taken) = mpsc::channel();
        let (_done, is_done) = mpsc::channel::<()>();
        threads.spawn(move || {
            let _held = take();
            taken.send(()).unwrap();
            is_done.recv().ok();
        });
        has_taken.recv().unwrap();
        during();
    });
}

/// Says when its call has queued and gone to sleep.
struct ParkProbe(AtomicBool);

impl Blocker for ParkProbe {
    fn interrupted(&self) -> bool {
        false
    }

    fn block(&self, sleep: &mut (dyn FnMut() + Send)) {
        self.0.store(true, SeqCst);
        sleep();
    }

    /// Slices would hide a lost wake-up.
    fn is_interruptible(&self) -> bool {
        false
    }
}

/// Starts `call` on a thread, and returns once it sleeps in the wait that it was given.
#[track_caller]
pub fn spawn_parked<'scope, R: Send + 'scope>(
    threads: &'scope Scope<'scope, '_>,
    call: impl FnOnce(Wait<'_>) -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let probe = Arc::new(ParkProbe(AtomicBool::new(false)));
    let blocker = probe.clone();
    let thread = threads.spawn(move || call(Wait::forever().through(&*blocker)));
    wait_until(|| probe.0.load(SeqCst) || thread.is_finished());
    assert!(probe.0.load(SeqCst), "the call did not wait");
    thread
}

/// Ends a call that would wait for good in each of the ways there are: a try, a timeout, a
/// cancellation before and during, and an interruption. Every message must hold `name`.
pub fn give_up_in_every_way(name: &str, call: impl Fn(Wait<'_>) -> Result<()> + Sync) {
    struct Interrupt;
    impl Blocker for Interrupt {
        fn interrupted(&self) -> bool {
            true
        }
    }
    let fails = |wait: Wait<'_>, kind| {
        let error = call(wait).unwrap_err();
        assert_eq!(error.kind(), kind);
        assert!(error.message().contains(name), "{error}");
    };
    fails(Duration::ZERO.into(), ErrorKind::Timeout);

    let (start, timeout) = (Instant::now(), Duration::from_millis(3));
    fails(timeout.into(), ErrorKind::Timeout);
    assert!(start.elapsed() >= timeout);

    let token = CancelToken::new();
    thread::scope(|threads| {
        spawn_parked(threads, |wait| {
            fails(wait.cancel_on(&token), ErrorKind::Cancelled);
        });
        token.cancel();
    });
    fails(Wait::forever().cancel_on(&token), ErrorKind::Cancelled);
    fails(Wait::forever().through(&Interrupt), ErrorKind::Cancelled);
}

/// Runs `test` under tokio on this thread, with a watchdog.
pub fn on_one_worker(test: impl Future<Output = ()>) {
    let _watchdog = watchdog();
    let runtime = Builder::new_current_thread().enable_time().build();
    runtime.unwrap().block_on(test);
}

/// Runs `task` as `count` tasks on three tokio workers, with a watchdog. Each is given its number.
pub fn on_tasks<F: Future<Output = ()> + Send + 'static>(count: usize, task: impl Fn(usize) -> F) {
    let _watchdog = watchdog();
    let runtime = Builder::new_multi_thread()
        .worker_threads(3)
        .enable_time()
        .build()
        .unwrap();
    let tasks: Vec<_> = (0..count)
        .map(|number| runtime.spawn(task(number)))
        .collect();
    for task in tasks {
        runtime.block_on(task).unwrap();
    }
}

/// Now and then lets another thread run, which on few cores is what makes a race happen.
pub fn maybe_yield() {
    if fastrand::u8(..) < 4 {
        thread::yield_now();
    }
}

/// A blocker that asks a closure whether to stop.
pub struct Between<F>(pub F);

impl<F: Fn() -> bool> Blocker for Between<F> {
    fn interrupted(&self) -> bool {
        self.0()
    }
}

/// A blocker that counts the slices slept.
#[derive(Default)]
pub struct Slices(AtomicUsize);

impl Slices {
    /// Returns once a whole slice that began after this call has ended.
    #[track_caller]
    pub fn wait_for_a_whole_one(&self, has_ended: impl Fn() -> bool) {
        let enough = self.0.load(SeqCst) + 2;
        wait_until(|| self.0.load(SeqCst) >= enough || has_ended());
        assert!(!has_ended(), "the wait ended");
    }
}

impl Blocker for Slices {
    fn interrupted(&self) -> bool {
        self.0.fetch_add(1, SeqCst);
        false
    }
}

/// A blocker that drops `value` once the wait has lasted `slices`, and never interrupts.
pub fn drop_after_slices<T>(slices: usize, value: T) -> impl Blocker {
    let (slept, value) = (Cell::new(0), Cell::new(Some(value)));
    Between(move || {
        slept.set(slept.get() + 1);
        if slept.get() == slices {
            drop(value.take());
        }
        false
    })
}
