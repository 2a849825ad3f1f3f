//! Futures that a test polls by hand. The loom models use this file too.

use gate_core::{Acquire, Group, Permit};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};

/// Polls once, with a waker that does nothing.
pub fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

pub fn waker(on_wake: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Calls<F>(F);
    impl<F: Fn()> Wake for Calls<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    Arc::new(Calls(on_wake)).into()
}

/// A waker, and how often it has been woken.
pub fn counting_waker() -> (Waker, impl Fn() -> usize) {
    let wakes = Arc::new(AtomicUsize::new(0));
    let counted = wakes.clone();
    let count = move || {
        counted.fetch_add(1, SeqCst);
    };
    (waker(count), move || wakes.load(SeqCst))
}

pub fn poll_with(request: &mut Acquire, waker: &Waker) -> Poll<gate_core::Result<Permit>> {
    Pin::new(request).poll(&mut Context::from_waker(waker))
}

/// An async request that has had to queue.
#[track_caller]
pub fn queued_with(group: &Group, waker: &Waker) -> Acquire {
    let mut request = group.acquire_async();
    assert!(poll_with(&mut request, waker).is_pending());
    request
}

#[track_caller]
pub fn queued(group: &Group) -> Acquire {
    queued_with(group, Waker::noop())
}

/// The outcome of an async request that must have one.
#[track_caller]
pub fn outcome(mut request: Acquire) -> gate_core::Result<Permit> {
    match poll_once(&mut request) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => panic!("the request still waits"),
    }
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

/// Queues `count` requests, and cancels them all.
pub fn queue_and_cancel<F: Future>(count: u32, request: impl Fn() -> F) {
    let mut requests = Vec::from_iter((0..count).map(|_| Box::pin(request())));
    assert!(requests.iter_mut().all(|it| poll_once(it).is_pending()));
}
