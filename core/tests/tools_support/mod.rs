//! What the tests of Once, OnceMap, Property and KeyedLock share.
#![allow(dead_code, reason = "each test file uses a part")]

use crate::support::wait_until;
use gate_core::{Blocker, CancelToken, ErrorKind, Result, Wait};
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

#[track_caller]
pub fn kind_of<T>(result: Result<T>) -> ErrorKind {
    result.err().expect("the call should fail").kind()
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
struct Bedtime(AtomicBool);

impl Blocker for Bedtime {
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
pub fn sleeper<'scope, R: Send + 'scope>(
    threads: &'scope Scope<'scope, '_>,
    call: impl FnOnce(Wait<'_>) -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let bedtime = Arc::new(Bedtime(AtomicBool::new(false)));
    let blocker = bedtime.clone();
    let thread = threads.spawn(move || call(Wait::forever().through(&*blocker)));
    wait_until(|| bedtime.0.load(SeqCst) || thread.is_finished());
    assert!(bedtime.0.load(SeqCst), "the call did not wait");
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
        sleeper(threads, |wait| {
            fails(wait.cancel_on(&token), ErrorKind::Cancelled);
        });
        token.cancel();
    });
    fails(Wait::forever().cancel_on(&token), ErrorKind::Cancelled);
    fails(Wait::forever().through(&Interrupt), ErrorKind::Cancelled);
}

/// A future that is polled by hand, and knows whether it has been woken.
pub struct Task<'a, R> {
    future: Pin<Box<dyn Future<Output = R> + Send + 'a>>,
    woken: Arc<Woken>,
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl<'a, R> Task<'a, R> {
    /// Polls once, which must not finish it.
    #[track_caller]
    pub fn waiting(future: impl Future<Output = R> + Send + 'a) -> Self {
        let mut task = Self {
            future: Box::pin(future),
            woken: Arc::default(),
        };
        assert!(task.poll().is_pending(), "the task did not wait");
        task
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// It must have been woken, and be ready.
    #[track_caller]
    pub fn finish(mut self) -> R {
        assert!(self.is_woken(), "the task was not woken");
        match self.poll() {
            Poll::Ready(result) => result,
            Poll::Pending => panic!("the task still waits"),
        }
    }

    fn poll(&mut self) -> Poll<R> {
        let waker = Waker::from(self.woken.clone());
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }
}

/// Polls `future` now, and from then on inside its waker, as a callback API does. For one thread.
pub fn run_inline<R: Send + 'static>(
    future: impl Future<Output = R> + Send + 'static,
) -> mpsc::Receiver<R> {
    struct Inline(Mutex<Pin<Box<dyn Future<Output = ()> + Send>>>);
    impl Wake for Inline {
        fn wake(self: Arc<Self>) {
            let waker = Waker::from(self.clone());
            let mut future = self.0.try_lock().unwrap();
            let _ = future.as_mut().poll(&mut Context::from_waker(&waker));
        }
    }
    let (done, result) = mpsc::channel();
    let task = async move { done.send(future.await).unwrap() };
    Arc::new(Inline(Mutex::new(Box::pin(task)))).wake();
    result
}

/// A value whose destructor runs a closure. The default runs none.
#[derive(Default)]
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub fn new(run: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(run)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(run) = self.0.take() {
            run();
        }
    }
}

/// A shared counter.
#[derive(Clone, Debug, Default)]
pub struct Tally(Arc<AtomicUsize>);

impl Tally {
    /// Gives the count before.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst)
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Makes values, and records how often each was dropped.
#[derive(Default)]
pub struct Ledger(Mutex<Vec<Tally>>);

pub struct Tracked(Tally);

impl Ledger {
    pub fn make(&self) -> Tracked {
        let drops = Tally::default();
        self.0.lock().unwrap().push(drops.clone());
        Tracked(drops)
    }

    #[track_caller]
    pub fn assert_each_dropped_once(&self) {
        let made = self.0.lock().unwrap();
        assert!(!made.is_empty());
        assert_eq!(made.iter().filter(|drops| drops.get() != 1).count(), 0);
    }
}

impl Tracked {
    pub fn assert_alive(&self) {
        assert_eq!(self.0.get(), 0);
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.0.bump();
    }
}

/// Fails if two threads are ever in [`Exclusive::visit`] together.
#[derive(Default)]
pub struct Exclusive(AtomicBool);

impl Exclusive {
    pub fn visit<R>(&self, work: impl FnOnce() -> R) -> R {
        assert!(!self.0.swap(true, SeqCst), "two were inside at once");
        let result = work();
        self.0.store(false, SeqCst);
        result
    }
}

/// Now and then lets another thread run, which on few cores is what makes a race happen.
pub fn stumble() {
    if fastrand::u8(..) < 4 {
        thread::yield_now();
    }
}
