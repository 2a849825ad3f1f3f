//! Wakes futures that belong to a JavaScript event loop, from any thread.
//!
//! Woken slots go into one queue, and a threadsafe function only tells the loop to drain it. So a call
//! that Node drops loses nothing, and a wake-up that the loop's own thread causes needs no call.

use napi::{Env, JsValue, check_status, sys};
use napi_derive::napi;
use parking_lot::Mutex;
use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Wake, Waker};
use std::thread::{self, ThreadId};

/// The slot that a call woke, -1 if it woke none, or -2 if several are left for `takeWoken`.
#[napi]
pub type Woken = i32;
const NONE_WOKEN: Woken = -1;
const MANY_WOKEN: Woken = -2;

struct ThreadsafeFunction(sys::napi_threadsafe_function);

// SAFETY: a threadsafe function is made to be called from any thread.
unsafe impl Send for ThreadsafeFunction {}

struct State {
    slots: Vec<u32>,
    /// `None` once the environment is going away. It is used only under the lock, since a call that
    /// races Node's teardown of the function aborts the process.
    function: Option<ThreadsafeFunction>,
    /// Whether the loop has been told to drain the queue, and has yet to.
    is_notified: bool,
}

pub struct LoopWaker {
    state: Mutex<State>,
    thread: ThreadId,
    /// Exact for the wake-ups of `thread` itself. It may miss those of others, which notify the loop.
    has_woken: AtomicBool,
    /// Whether `thread` is in [`LoopWaker::woken_by`]. No other thread reads this.
    is_collecting: AtomicBool,
}

impl LoopWaker {
    /// The caller must [`close`](Self::close) it from a cleanup hook that it adds afterwards. Hooks
    /// run newest first, so that one comes before Node's own.
    ///
    /// The loop calls `on_wake` to drain the queue. `resource` is what async hooks are shown.
    pub fn open<'env>(
        env: &'env Env,
        resource: impl JsValue<'env>,
        on_wake: sys::napi_threadsafe_function_call_js,
    ) -> napi::Result<Arc<Self>> {
        let name = env.create_string("libgate")?;
        let mut function = null_mut();
        // SAFETY: the values belong to `env`, and each null argument is an optional one.
        check_status!(unsafe {
            sys::napi_create_threadsafe_function(
                env.raw(),
                null_mut(),
                resource.raw(),
                name.raw(),
                0,
                1,
                null_mut(),
                None,
                null_mut(),
                on_wake,
                &mut function,
            )
        })?;
        let loop_waker = Arc::new(Self {
            state: Mutex::new(State {
                slots: Vec::new(),
                function: Some(ThreadsafeFunction(function)),
                is_notified: false,
            }),
            thread: thread::current().id(),
            has_woken: AtomicBool::new(false),
            is_collecting: AtomicBool::new(false),
        });
        loop_waker.keep_loop_alive(env, false);
        Ok(loop_waker)
    }

    pub fn close(&self) {
        if let Some(ThreadsafeFunction(function)) = self.state.lock().function.take() {
            let mode = sys::ThreadsafeFunctionReleaseMode::abort;
            // SAFETY: Node's hook has yet to free it, and nobody can use it after this.
            unsafe { sys::napi_release_threadsafe_function(function, mode) };
        }
    }

    pub fn keep_loop_alive(&self, env: &Env, alive: bool) {
        if let Some(ThreadsafeFunction(function)) = self.state.lock().function {
            // SAFETY: it is not closed, and an `Env` exists only on the loop's thread.
            unsafe {
                match alive {
                    true => sys::napi_ref_threadsafe_function(env.raw(), function),
                    false => sys::napi_unref_threadsafe_function(env.raw(), function),
                }
            };
        }
    }

    fn push(&self, slot: u32) {
        let is_collecting =
            thread::current().id() == self.thread && self.is_collecting.load(Relaxed);
        let mut state = self.state.lock();
        let Some(ThreadsafeFunction(function)) = state.function else {
            return;
        };
        state.slots.push(slot);
        self.has_woken.store(true, Relaxed);
        if !is_collecting && !state.is_notified {
            state.is_notified = true;
            let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
            // SAFETY: it is not closed, and the lock keeps it so.
            unsafe { sys::napi_call_threadsafe_function(function, null_mut(), mode) };
        }
    }

    /// Runs `work`, which must not block, and returns what it woke, without notifying the loop.
    #[inline]
    pub fn woken_by(&self, work: impl FnOnce()) -> Woken {
        struct Collecting<'a>(&'a AtomicBool);
        impl Drop for Collecting<'_> {
            fn drop(&mut self) {
                self.0.store(false, Relaxed);
            }
        }
        self.is_collecting.store(true, Relaxed);
        let collecting = Collecting(&self.is_collecting);
        work();
        drop(collecting);
        match self.has_woken.load(Relaxed) {
            true => self.take_if_single(),
            false => NONE_WOKEN,
        }
    }

    fn take_if_single(&self) -> Woken {
        let mut state = self.state.lock();
        let [slot] = state.slots[..] else {
            return MANY_WOKEN;
        };
        state.slots.clear();
        self.has_woken.store(false, Relaxed);
        slot.cast_signed()
    }

    pub fn take(&self) -> Vec<u32> {
        let mut state = self.state.lock();
        state.is_notified = false;
        self.has_woken.store(false, Relaxed);
        std::mem::take(&mut state.slots)
    }

    /// The slot may be reused before the queue is drained, so a wake-up can be spurious.
    pub fn waker(self: &Arc<Self>, slot: u32) -> Waker {
        Arc::new(SlotWaker(self.clone(), slot)).into()
    }
}

struct SlotWaker(Arc<LoopWaker>, u32);

impl Wake for SlotWaker {
    fn wake(self: Arc<Self>) {
        self.0.push(self.1);
    }
}
