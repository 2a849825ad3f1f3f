//! The slots of one load of the addon, and the boundary that every call crosses.

use crate::lifetimes::Pin;
use crate::mailbox::{Mail, Mailbox};
use crate::object::{Kind, Object, Request, internal, wrong_slot};
use gate_core::{Error, Result, host};
use napi::bindgen_prelude::{FnArgs, Function, FunctionRef};
use napi::{Env, Status, sys};
use napi_derive::napi;
use slab::Slab;
use std::cell::RefCell;
use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

/// Takes an error's kind and message, and throws.
type Raise = FunctionRef<FnArgs<(String, String)>, ()>;

/// The slot of what was asked for, or the bitwise complement of the slot of the wait for it.
pub type Asked = i32;

pub struct Session {
    objects: Slab<Object>,
    requests: usize,
    mailbox: Arc<Mailbox>,
    pub pins: HashMap<i64, Pin>,
}

struct Loaded {
    env: sys::napi_env,
    session: Session,
    raise: Raise,
}

thread_local! {
    /// Nearly always one. Each is removed by its cleanup hook, and never by the thread's exit: the
    /// main thread skips the hooks in `process.exit`, when Node is in no state to be called.
    static LOADED: RefCell<ManuallyDrop<Vec<Loaded>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Starts the session. `on_mail` is called from the event loop when there may be mail.
#[napi(catch_unwind)]
fn start(env: Env, on_mail: Function<(), ()>, raise: Raise) -> napi::Result<()> {
    host::bind_requests_to_thread();
    let session = Session {
        objects: Slab::new(),
        requests: 0,
        mailbox: Mailbox::open(&env, on_mail)?,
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
            loaded.session.mailbox.close();
        }
        all.shrink_to_fit();
    });
}

/// Runs one call from JavaScript, and turns its error or panic into an exception.
#[inline]
pub fn call<R>(env: &Env, work: impl FnOnce(&mut Session) -> Result<R>) -> napi::Result<R> {
    let outcome = LOADED.with_borrow_mut(|all| {
        let loaded = all.iter_mut().rfind(|loaded| loaded.env == env.raw());
        let Loaded { session, raise, .. } = loaded.ok_or(None)?;
        catch_unwind(AssertUnwindSafe(|| work(session)))
            .unwrap_or_else(|_| Err(internal("it panicked, as shown on standard error")))
            .map_err(|error| raise.borrow_back(env).ok().map(|raise| (raise, error)))
    });
    outcome.map_err(|failure| match failure {
        Some((raise, error)) => throw(&raise, &error),
        None => napi::Error::from_reason("libgate is not running in this environment"),
    })
}

#[cold]
fn throw(raise: &Function<FnArgs<(String, String)>, ()>, error: &Error) -> napi::Error {
    let words = (format!("{:?}", error.kind()), error.message().to_owned());
    // Unlike `call`, this leaves the exception pending. It may be a worker's termination, which
    // Node 24 forgets if it is taken and thrown again.
    let raised = raise.apply((), words.into()).err();
    raised.unwrap_or_else(|| napi::Error::new(Status::GenericFailure, error.message()))
}

impl Session {
    #[inline]
    pub fn get<T: Kind>(&self, slot: u32) -> Result<&T> {
        let object = self.objects.get(slot as usize);
        object.and_then(T::of).ok_or_else(|| wrong_slot(slot))
    }

    pub fn take<T: Kind>(&mut self, slot: u32) -> Result<T> {
        let object = self.objects.try_remove(slot as usize);
        object.and_then(T::out_of).ok_or_else(|| wrong_slot(slot))
    }

    #[inline]
    pub fn put(&mut self, object: Object) -> u32 {
        self.objects.insert(object) as u32
    }

    /// Reports news for the slot that the next [`put`](Self::put) will fill.
    pub fn next_waker(&self) -> Waker {
        self.mailbox.waker(self.objects.vacant_key() as u32)
    }

    /// Runs `work`, and gives the mail that JavaScript must then deliver.
    #[inline]
    pub fn mail_after(&self, work: impl FnOnce()) -> Mail {
        self.mailbox.collect_after(work)
    }

    /// Starts an async wait.
    pub fn ask(
        &mut self,
        env: &Env,
        future: impl Future<Output = Result<Object>> + 'static,
    ) -> Result<Asked> {
        let mut request = Request {
            future: Box::pin(future),
            waker: self.next_waker(),
        };
        if let Poll::Ready(outcome) = request.poll() {
            return Ok(self.put(outcome?).cast_signed());
        }
        self.requests += 1;
        if self.requests == 1 {
            self.mailbox.keep_loop_alive(env, true);
        }
        Ok(!self.put(Object::Request(request)).cast_signed())
    }

    fn request_ended(&mut self, env: &Env) {
        self.requests -= 1;
        if self.requests == 0 {
            self.mailbox.keep_loop_alive(env, false);
        }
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
fn poll(env: Env, slot: u32) -> napi::Result<bool> {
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

/// Drops what a slot holds: releases a permit, cancels a wait, aborts a run, and so on.
#[napi]
fn free(env: Env, slot: u32) -> napi::Result<Mail> {
    call(&env, |session| {
        let object = session.objects.try_remove(slot as usize);
        let object = object.ok_or_else(|| wrong_slot(slot))?;
        if matches!(object, Object::Request(_)) {
            session.request_ended(&env);
        }
        Ok(session.mail_after(|| drop(object)))
    })
}

#[napi]
fn take_mail(env: Env) -> napi::Result<Vec<u32>> {
    call(&env, |session| Ok(session.mailbox.take()))
}

/// For tests of leaks.
#[napi]
fn slots_in_use(env: Env) -> napi::Result<u32> {
    call(&env, |session| Ok(session.objects.len() as u32))
}
