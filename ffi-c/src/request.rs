//! Async requests: a future of the core, polled by whichever thread wakes it.
//!
//! Cancelling is one more wake. So the one thread that is polling decides between grant and
//! cancellation, and calls back.

use crate::context::Owned;
use crate::fault::Result;
use crate::kinds;
use crate::pointer::{Out, missing};
use crate::sanitizer::Clock;
use crate::status::{GATE_OK, call, gate_status, guarded};
use gate_core::host::{
    Lock, Table, poll_without_deferred_wakers, run_deferred_wakers, wake_in_turn,
};
use gate_core::{Error, ErrorKind};
use std::cell::Cell;
use std::ffi::c_void;
use std::fmt::Display;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::AcqRel;
use std::task::{Context, Poll, Wake, Waker};

/// An async request that is under way. It frees itself just before its callback runs.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_request_t {
    pub id: u64,
}

type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

#[derive(Default)]
struct Request {
    /// Wakes not yet answered by a poll. Whoever raises it from zero polls until it is zero again.
    wakes: AtomicUsize,
    /// Taken out while it is polled.
    job: Lock<Option<Task>>,
    /// Why it is to end early, as a kind and in words.
    stop: Lock<Option<(ErrorKind, &'static str)>>,
}

static REQUESTS: Table<Arc<Request>> = Table::new(kinds::REQUEST);

impl Wake for Request {
    fn wake(self: Arc<Self>) {
        if self.wakes.fetch_add(1, AcqRel) == 0 {
            let _ = self.drive();
        }
    }
}

impl Request {
    /// A finished request leaves `wakes` above zero, so it is never polled again.
    fn drive(self: &Arc<Self>) -> Poll<()> {
        let waker = Waker::from(self.clone());
        let mut answered = 1;
        while answered != 0 {
            let mut job = self.job.lock().take().expect("one thread polls at a time");
            if job
                .as_mut()
                .poll(&mut Context::from_waker(&waker))
                .is_ready()
            {
                return Poll::Ready(());
            }
            *self.job.lock() = Some(job);
            answered = self.wakes.fetch_sub(answered, AcqRel) - answered;
        }
        Poll::Pending
    }

    /// `wait` is dropped by the time this ends, so a grant that lost to a stop has passed on.
    async fn outcome<T>(
        &self,
        subject: impl Display,
        wait: impl Future<Output = Result<T>>,
        on_timeout: impl Fn(),
    ) -> Result<T> {
        let mut wait = pin!(wait);
        poll_fn(move |context| {
            let stop = self.stop.lock().take();
            if let Some((ErrorKind::Timeout, _)) = stop {
                on_timeout();
            }
            let polled = match stop {
                Some((kind, cause)) => Err(Error::new(kind, format_args!(
 "the async request for {subject} {cause} while it waited; make a new one to try again")).into()),
                None => poll_without_deferred_wakers(|| guarded(|| Ok(wait.as_mut().poll(context)))),
            };
            polled.unwrap_or_else(|fault| Poll::Ready(Err(fault)))
        })
        .await
    }
}

/// A callback may start or cancel a request whose own callback does the same, without end. The first
/// few nest as plain calls. Deeper ones take their turn among the core's wakers, off the stack.
fn call_back(callback: impl FnOnce() + Send + 'static) {
    const MAX_DEPTH: usize = 16;
    thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });

    let depth = DEPTH.get();
    if depth == MAX_DEPTH {
        return wake_in_turn(Arc::new(DeferredCallback(Lock::new(Some(callback)))).into());
    }
    DEPTH.set(depth + 1);
    callback();
    DEPTH.set(depth);
}

/// Calls `work` now, as a waker would be: the requests that it settles are called back when it returns
/// or blocks.
pub(crate) fn before_other_callbacks(work: impl FnOnce() + Send + 'static) {
    let work = Arc::new(DeferredCallback(Lock::new(Some(work))));
    wake_in_turn(work.clone().into());
    // If it has not run, this thread is in a waker already.
    work.wake();
}

/// The first wake calls it.
struct DeferredCallback<F>(Lock<Option<F>>);

impl<F: FnOnce()> Wake for DeferredCallback<F> {
    fn wake(self: Arc<Self>) {
        let callback = self.0.lock().take();
        if let Some(callback) = callback {
            callback();
        }
    }
}

pub(crate) const CALLBACK: &str = "the callback of an async request";

/// Starts `wait`. If this succeeds, `callback` is called once: on failure with a zeroed `T`.
pub(crate) fn start<T: Default + Send + 'static>(
    callback: Option<extern "C" fn(*mut c_void, gate_status, T)>,
    context: *mut c_void,
    out: Out<gate_request_t>,
    subject: impl Display + Send + 'static,
    wait: impl Future<Output = Result<T>> + Send + 'static,
) -> Result {
    let callback = callback.ok_or_else(|| missing(CALLBACK))?;
    let job = Job {
        subject,
        wait,
        on_timeout: || (),
        finish: Ok,
    };
    job.start(
        move |context, status, grant| callback(context, status, grant),
        context,
        out,
    )
}

/// The parts of a request, for one that needs more than [`start`].
pub(crate) struct Job<S, W, O, F> {
    /// Names the request in messages.
    pub subject: S,
    pub wait: W,
    /// Called if gate_request_time_out ends the request.
    pub on_timeout: O,
    /// Makes the callback's argument from what `wait` gave. It runs outside the poll, under the same
    /// rules as the callback, so it may call the user's code.
    pub finish: F,
}

impl<S, W, O, F> Job<S, W, O, F> {
    pub fn start<G, T>(
        self,
        callback: impl FnOnce(*mut c_void, gate_status, T) + Send + 'static,
        context: *mut c_void,
        out: Out<gate_request_t>,
    ) -> Result
    where
        S: Display + Send + 'static,
        W: Future<Output = Result<G>> + Send + 'static,
        O: Fn() + Send + 'static,
        F: FnOnce(G) -> Result<T> + Send + 'static,
        G: Send + 'static,
        T: Default,
    {
        let context = Owned::new(context, None);
        // Counted as being polled from the start, so that an early cancel is left to us.
        let request = Arc::new(Request {
            wakes: AtomicUsize::new(1),
            ..Request::default()
        });
        let id = REQUESTS.insert(request.clone())?;
        let own = request.clone();
        let Self {
            subject,
            wait,
            on_timeout,
            finish,
        } = self;
        let job = Box::pin(async move {
            let outcome = own.outcome(subject, wait, on_timeout).await;
            REQUESTS.remove(id).expect("only its job removes a request");
            call_back(move || {
                let (status, grant) = match guarded(|| outcome.and_then(finish)) {
                    Ok(grant) => (GATE_OK, grant),
                    Err(fault) => (fault.report(), T::default()),
                };
                context.with_pointer(|context| callback(context, status, grant));
            });
        });
        *request.job.lock() = Some(job);
        out.put(gate_request_t { id });
        if request.drive().is_pending() {
            // If the caller is a callback, it may now block on this request, which can be queued behind
            // grants whose callbacks are waiting for that one to return.
            run_deferred_wakers();
        }
        Ok(())
    }
}

fn stop(request: gate_request_t, kind: ErrorKind, cause: &'static str) -> gate_status {
    call(|| {
        let request = REQUESTS.get(request.id)?.clone();
        Clock::STOPS.release();
        request.stop.lock().get_or_insert((kind, cause));
        request.wake();
        Ok(())
    })
}

/// Ends a request with GATE_CANCELLED, unless its grant gets there first. Either way the callback is
/// called once, and its status is what counts. This never waits for it.
///
/// GATE_INVALID_HANDLE means that the callback has run or is about to, and is harmless.
#[unsafe(no_mangle)]
pub extern "C" fn gate_request_cancel(request: gate_request_t) -> gate_status {
    stop(request, ErrorKind::Cancelled, "was cancelled")
}

/// Like gate_request_cancel, with GATE_TIMEOUT. libgate has no thread or timer of its own, so an
/// async request is timed by calling this from yours.
#[unsafe(no_mangle)]
pub extern "C" fn gate_request_time_out(request: gate_request_t) -> gate_status {
    stop(request, ErrorKind::Timeout, "timed out")
}
