//! The slots of one load of the addon, and the boundary that every call crosses.

use crate::blocking::duration;
use crate::deadlines::{WithDeadline, cancel_overdue};
use crate::finalization::{Pin, take_due};
use crate::loop_waker::{LoopWaker, Woken};
use crate::object::{Kind, Object, Request, Slot, internal, wrong_slot};
use crate::value::take_dropped_tokens;
use crate::weak_function::{LiveFunction, WeakFunction};
use gate_core::host::{self, Lockable};
use gate_core::{Error, Group, PermitId, Result};
use napi::bindgen_prelude::{JsObjectValue, Object as JsObject, ToNapiValue, Unknown};
use napi::{Env, JsValue, Status, check_status, sys};
use napi_derive::napi;
use slab::Slab;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

/// The slot of the result if it was ready at once, or else the bitwise complement of the wait's slot.
#[napi]
pub type Requested = i32;

pub struct Session {
    objects: Slab<Object>,
    requests: usize,
    loop_waker: Arc<LoopWaker>,
    /// The session ends when this is collected, which is when its context has gone.
    on_wake: WeakFunction,
    pub pins: HashMap<i64, Pin>,
}

struct Loaded {
    env: sys::napi_env,
    session: Session,
    /// Takes an error's code and message, and throws.
    raise: WeakFunction,
}

thread_local! {
    /// There is nearly always one. Each is removed by `stop`, and never by the thread's exit: the
    /// main thread skips the hooks in `process.exit`, when Node is in no state to be called.
    static LOADED: RefCell<ManuallyDrop<Vec<Loaded>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Starts the session, which lasts as long as the caller keeps `on_wake` and `raise`.
///
/// `on_wake` is called from the event loop when slots may have been woken. `has_ref` is `is_waiting`.
#[napi(catch_unwind)]
fn start(env: Env, on_wake: Unknown, raise: Unknown, has_ref: Unknown) -> napi::Result<()> {
    host::bind_requests_to_thread();
    // Tools that look for open handles ask `hasRef` whether one keeps the process alive.
    let mut resource = JsObject::new(&env)?;
    resource.set_named_property("hasRef", has_ref)?;
    let raise = WeakFunction::new(&env, &raise)?;
    let session = Session {
        objects: Slab::new(),
        requests: 0,
        on_wake: WeakFunction::with_finalizer(&env, &on_wake, Some(stop_when_collected))?,
        loop_waker: LoopWaker::open(&env, resource, Some(call_on_wake))?,
        pins: HashMap::new(),
    };
    env.add_env_cleanup_hook(env.raw(), stop)?;
    let env = env.raw();
    LOADED.with_borrow_mut(|all| {
        all.push(Loaded {
            env,
            session,
            raise,
        })
    });
    Ok(())
}

fn stop(env: sys::napi_env) {
    LOADED.with_borrow_mut(|all| {
        for loaded in all.extract_if(.., |loaded| loaded.env == env) {
            loaded.session.loop_waker.close();
        }
        all.shrink_to_fit();
    });
    // Another session of this thread must not take these numbers for its own.
    take_dropped_tokens();
    take_due();
}

unsafe extern "C" fn stop_when_collected(env: sys::napi_env, _: *mut c_void, _: *mut c_void) {
    stop(env);
}

unsafe extern "C" fn call_on_wake(
    env: sys::napi_env,
    _: sys::napi_value,
    _: *mut c_void,
    _: *mut c_void,
) {
    if let Some(on_wake) = inspect(env, |session| session.on_wake.upgrade()).flatten() {
        // Node reports an exception that is left pending.
        let _ = on_wake.call(&[]);
    }
}

/// `None` once the session has stopped.
fn inspect<R>(env: sys::napi_env, look: impl FnOnce(&Session) -> R) -> Option<R> {
    LOADED.with_borrow(|all| Some(look(&all.iter().rfind(|it| it.env == env)?.session)))
}

/// Whether any async wait is under way.
#[napi]
fn is_waiting(env: Env) -> bool {
    inspect(env.raw(), |session| session.requests > 0) == Some(true)
}

/// Runs one call from JavaScript, and turns its error or panic into an exception.
#[inline]
pub fn call<R>(env: &Env, work: impl FnOnce(&mut Session) -> Result<R>) -> napi::Result<R> {
    let outcome = LOADED.with_borrow_mut(|all| {
        let loaded = all.iter_mut().rfind(|loaded| loaded.env == env.raw());
        let Loaded { session, raise, .. } = loaded.ok_or(None)?;
        catch_unwind(AssertUnwindSafe(|| work(session)))
            .unwrap_or_else(|_| Err(internal("it panicked, as shown on standard error")))
            .map_err(|error| raise.upgrade().map(|raise| (raise, error)))
    });
    outcome.map_err(|failure| match failure {
        Some((raise, error)) => throw(env, &raise, &error),
        None => napi::Error::from_reason("libgate is not running in this environment"),
    })
}

#[cold]
fn throw(env: &Env, raise: &LiveFunction, error: &Error) -> napi::Error {
    let call = || {
        let code = format!("{:?}", error.code()).into_unknown(env)?;
        raise.call(&[code, error.message().into_unknown(env)?])
    };
    (call().err()).unwrap_or_else(|| napi::Error::new(Status::GenericFailure, error.message()))
}

impl Session {
    #[inline]
    pub fn find<T: Kind>(&self, slot: Slot) -> Option<&T> {
        self.objects.get(slot as usize).and_then(T::from_ref)
    }

    #[inline]
    pub fn get<T: Kind>(&self, slot: Slot) -> Result<&T> {
        self.find(slot).ok_or_else(|| wrong_slot(slot))
    }

    pub fn group(&self, slot: Slot) -> Result<&Group> {
        let group = self.get::<Lockable>(slot)?.as_group();
        group.ok_or_else(|| wrong_slot(slot))
    }

    pub fn seat_id(&self, slot: Slot) -> Result<PermitId> {
        let object = self.objects.get(slot as usize);
        (object.and_then(Object::seat_id)).ok_or_else(|| wrong_slot(slot))
    }

    /// Changes what a slot holds.
    pub fn replace(&mut self, slot: Slot, change: impl FnOnce(Object) -> Object) -> Result<()> {
        let object = self.objects.get_mut(slot as usize);
        let object = object.ok_or_else(|| wrong_slot(slot))?;
        *object = change(std::mem::replace(object, Object::Idle(())));
        Ok(())
    }

    pub fn take<T: Kind>(&mut self, slot: Slot) -> Result<T> {
        let object = self.objects.try_remove(slot as usize);
        object
            .and_then(T::from_object)
            .ok_or_else(|| wrong_slot(slot))
    }

    #[inline]
    pub fn put(&mut self, object: Object) -> Slot {
        self.objects.insert(object) as u32
    }

    /// Wakes the slot that the next [`put`](Self::put) will fill.
    pub fn next_waker(&self) -> Waker {
        self.loop_waker.waker(self.objects.vacant_key() as u32)
    }

    /// Runs `work`, and returns what it woke, which JavaScript must then dispatch.
    #[inline]
    pub fn woken_by(&self, work: impl FnOnce()) -> Woken {
        self.loop_waker.woken_by(work)
    }

    /// Starts an async wait.
    pub fn request(
        &mut self,
        env: &Env,
        future: impl Future<Output = Result<Object>> + Send + 'static,
    ) -> Result<Requested> {
        cancel_overdue();
        let mut request = Request {
            future: Box::pin(future),
            waker: self.next_waker(),
        };
        if let Poll::Ready(outcome) = request.poll() {
            return Ok(self.put(outcome?).cast_signed());
        }
        self.requests += 1;
        if self.requests == 1 {
            self.keep_alive(env, true);
        }
        Ok(!self.put(Object::Request(request)).cast_signed())
    }

    fn request_ended(&mut self, env: &Env) {
        self.requests -= 1;
        if self.requests == 0 {
            self.keep_alive(env, false);
        }
    }

    /// As a timer does, a wait keeps the process and its own context alive.
    fn keep_alive(&self, env: &Env, alive: bool) {
        self.loop_waker.keep_loop_alive(env, alive);
        self.on_wake.keep_alive(alive);
    }
}

impl Request {
    fn poll(&mut self) -> Poll<Result<Object>> {
        let mut context = Context::from_waker(&self.waker);
        self.future.as_mut().poll(&mut context)
    }
}

/// Says whether a wait has ended, and its slot now holds the result. A failure frees the slot.
#[napi]
fn poll(env: Env, slot: Slot) -> napi::Result<bool> {
    call(&env, |session| {
        let Some(Object::Request(request)) = session.objects.get_mut(slot as usize) else {
            return Err(wrong_slot(slot));
        };
        let Poll::Ready(outcome) = request.poll() else {
            return Ok(false);
        };
        session.request_ended(&env);
        match outcome {
            Ok(result) => session.objects[slot as usize] = result,
            Err(error) => {
                session.objects.remove(slot as usize);
                return Err(error);
            }
        }
        Ok(true)
    })
}

/// Lets other threads cancel a wait for a shared object after `timeout` milliseconds.
#[napi]
fn set_deadline(env: Env, slot: Slot, timeout: f64) -> napi::Result<()> {
    let Some(deadline) = Instant::now().checked_add(duration(timeout)) else {
        return Ok(());
    };
    call(&env, |session| {
        session.replace(slot, |object| match object {
            Object::Request(Request { future, waker }) => {
                let future = Box::pin(WithDeadline::new(future, deadline, waker.clone()));
                Object::Request(Request { future, waker })
            }
            other => other,
        })
    })
}

/// Reports an uncaught exception, with no timer or other global that a test may have replaced.
#[napi]
fn throw_uncaught(env: Env, error: Unknown) -> napi::Result<()> {
    // SAFETY: the value belongs to `env`.
    check_status!(unsafe { sys::napi_fatal_exception(env.raw(), error.raw()) })
}

/// Drops what a slot holds: releases a permit, cancels a wait, aborts a run, and so on.
#[inline]
pub fn free(env: &Env, slot: Slot) -> napi::Result<Woken> {
    call(env, |session| {
        let object = session.objects.try_remove(slot as usize);
        let object = object.ok_or_else(|| wrong_slot(slot))?;
        if matches!(object, Object::Request(_)) {
            session.request_ended(env);
        }
        Ok(session.woken_by(|| drop(object)))
    })
}

#[napi]
fn take_woken(env: Env) -> napi::Result<Vec<Slot>> {
    call(&env, |session| Ok(session.loop_waker.take()))
}

/// Lets tests find leaks.
#[napi]
fn slots_in_use(env: Env) -> napi::Result<u32> {
    call(&env, |session| Ok(session.objects.len() as u32))
}
