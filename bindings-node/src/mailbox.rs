//! How any thread tells an event loop that one of its slots has news.
//!
//! The news waits in one queue, and a threadsafe function only asks the loop to look. So nothing is
//! lost with a call that never arrives, and news that the loop's own call caused needs no call.

use napi::{Env, JsValue, check_status, sys};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};
use std::thread::{self, ThreadId};

/// The one slot that has news, [`NO_MAIL`] or [`MUCH_MAIL`].
pub type Mail = i32;
const NO_MAIL: Mail = -1;
/// Left in the queue, for [`Mailbox::take`].
const MUCH_MAIL: Mail = -2;

struct Bell(sys::napi_threadsafe_function);

// SAFETY: a threadsafe function is made to be called from any thread.
unsafe impl Send for Bell {}

struct State {
    slots: Vec<u32>,
    /// `None` once the environment is going away. It is used only under the lock, since a call that
    /// races Node's teardown of the function aborts the process.
    bell: Option<Bell>,
    has_rung: bool,
}

pub struct Mailbox {
    state: Mutex<State>,
    thread: ThreadId,
    /// A hint, exact for what `thread` posted itself. Other threads ring.
    has_mail: AtomicBool,
    /// Whether `thread` is in [`Mailbox::collect_after`]. No other thread reads it.
    is_attended: AtomicBool,
}

impl Mailbox {
    /// The caller must [`close`](Self::close) it from a cleanup hook that it adds afterwards. Hooks
    /// run newest first, so that one comes before Node's own.
    ///
    /// The loop calls `on_mail` when there may be mail. `resource` is what async hooks are shown.
    pub fn open<'env>(
        env: &'env Env,
        resource: impl JsValue<'env>,
        on_mail: sys::napi_threadsafe_function_call_js,
    ) -> napi::Result<Arc<Self>> {
        let name = env.create_string("libgate")?;
        let mut bell = null_mut();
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
                on_mail,
                &mut bell,
            )
        })?;
        let mailbox = Arc::new(Self {
            state: Mutex::new(State {
                slots: Vec::new(),
                bell: Some(Bell(bell)),
                has_rung: false,
            }),
            thread: thread::current().id(),
            has_mail: AtomicBool::new(false),
            is_attended: AtomicBool::new(false),
        });
        mailbox.keep_loop_alive(env, false);
        Ok(mailbox)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn close(&self) {
        if let Some(Bell(bell)) = self.lock().bell.take() {
            let mode = sys::ThreadsafeFunctionReleaseMode::abort;
            // SAFETY: Node's hook has yet to free it, and nobody can use it after this.
            unsafe { sys::napi_release_threadsafe_function(bell, mode) };
        }
    }

    pub fn keep_loop_alive(&self, env: &Env, alive: bool) {
        if let Some(Bell(bell)) = self.lock().bell {
            // SAFETY: it is not closed, and an `Env` exists only on the loop's thread.
            unsafe {
                match alive {
                    true => sys::napi_ref_threadsafe_function(env.raw(), bell),
                    false => sys::napi_unref_threadsafe_function(env.raw(), bell),
                }
            };
        }
    }

    fn post(&self, slot: u32) {
        let is_attended = thread::current().id() == self.thread && self.is_attended.load(Relaxed);
        let mut state = self.lock();
        let Some(Bell(bell)) = state.bell else { return };
        state.slots.push(slot);
        self.has_mail.store(true, Relaxed);
        if !is_attended && !state.has_rung {
            state.has_rung = true;
            let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
            // SAFETY: it is not closed, and the lock keeps it so.
            unsafe { sys::napi_call_threadsafe_function(bell, null_mut(), mode) };
        }
    }

    /// Runs `work`, which must not block, and gives the mail there then is.
    #[inline]
    pub fn collect_after(&self, work: impl FnOnce()) -> Mail {
        struct Attended<'a>(&'a AtomicBool);
        impl Drop for Attended<'_> {
            fn drop(&mut self) {
                self.0.store(false, Relaxed);
            }
        }
        self.is_attended.store(true, Relaxed);
        let attended = Attended(&self.is_attended);
        work();
        drop(attended);
        match self.has_mail.load(Relaxed) {
            true => self.take_if_single(),
            false => NO_MAIL,
        }
    }

    fn take_if_single(&self) -> Mail {
        let mut state = self.lock();
        let [slot] = state.slots[..] else {
            return MUCH_MAIL;
        };
        state.slots.clear();
        self.has_mail.store(false, Relaxed);
        slot.cast_signed()
    }

    pub fn take(&self) -> Vec<u32> {
        let mut state = self.lock();
        state.has_rung = false;
        self.has_mail.store(false, Relaxed);
        std::mem::take(&mut state.slots)
    }

    /// The slot may have been reused by the time its news is read, so news can be false.
    pub fn waker(self: &Arc<Self>, slot: u32) -> Waker {
        Arc::new(Address(self.clone(), slot)).into()
    }
}

struct Address(Arc<Mailbox>, u32);

impl Wake for Address {
    fn wake(self: Arc<Self>) {
        self.0.post(self.1);
    }
}
