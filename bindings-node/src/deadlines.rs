//! Lets any thread cancel a timed request whose own thread is busy or asleep.
//!
//! A timeout is a timer of the request's event loop. If that loop sleeps, as an idle worker of a pool
//! may, the request would keep its place for good, and then the seat that it is granted. So the
//! threads that it keeps waiting look for overdue requests, and cancel them.

use gate_core::{Error, ErrorKind, Result};
use napi_derive::napi;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::thread::{self, ThreadId};
use std::time::Instant;

pub type Pending<T> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

/// The deadline, and a number that tells equal ones apart.
type Key = (Instant, u64);

struct Entry {
    thread: ThreadId,
    cancel: Box<dyn FnOnce() + Send>,
}

static REQUESTS: Mutex<BTreeMap<Key, Entry>> = Mutex::new(BTreeMap::new());
/// Whether `REQUESTS` has any entry, so that most calls need not lock it.
static HAS_REQUESTS: AtomicBool = AtomicBool::new(false);

fn with_requests<R>(work: impl FnOnce(&mut BTreeMap<Key, Entry>) -> R) -> R {
    let mut requests = REQUESTS.lock();
    let result = work(&mut requests);
    HAS_REQUESTS.store(!requests.is_empty(), Relaxed);
    result
}

/// A request that fails with `Timeout` if another thread finds it overdue.
pub struct WithDeadline<T> {
    key: Key,
    /// `None` once it has been cancelled.
    request: Arc<Mutex<Option<Pending<T>>>>,
}

impl<T: 'static> WithDeadline<T> {
    pub fn new(request: Pending<T>, deadline: Instant, waker: Waker) -> Self {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        let key = (deadline, NEXT_NUMBER.fetch_add(1, Relaxed));
        let request = Arc::new(Mutex::new(Some(request)));
        let overdue = request.clone();
        let cancel = Box::new(move || {
            *overdue.lock() = None;
            waker.wake();
        });
        let thread = thread::current().id();
        with_requests(|requests| requests.insert(key, Entry { thread, cancel }));
        Self { key, request }
    }
}

impl<T> Future for WithDeadline<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut *self.request.lock() {
            Some(request) => request.as_mut().poll(context),
            None => Poll::Ready(Err(Error::new(ErrorKind::Timeout, "timed out"))),
        }
    }
}

impl<T> Drop for WithDeadline<T> {
    fn drop(&mut self) {
        with_requests(|requests| requests.remove(&self.key));
    }
}

/// Cancels the overdue requests of other threads. This thread's own are left to its timers, which a
/// test may have put on a clock of its own.
#[napi]
#[inline]
pub fn cancel_overdue() {
    if HAS_REQUESTS.load(Relaxed) {
        cancel_overdue_slow();
    }
}

#[cold]
fn cancel_overdue_slow() {
    let (now, here) = (Instant::now(), thread::current().id());
    let overdue: Vec<_> = with_requests(|requests| {
        let keys: Vec<_> = (requests.range(..(now, 0)))
            .filter_map(|(key, entry)| (entry.thread != here).then_some(*key))
            .collect();
        keys.iter().filter_map(|key| requests.remove(key)).collect()
    });
    for entry in overdue {
        (entry.cancel)();
    }
}
