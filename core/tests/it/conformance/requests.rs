//! A scenario's async calls, and an executor that polls only those that were woken.

use super::world::Named;
use gate_core::{ErrorKind, Permit, PermitId};
use std::cell::{RefCell, RefMut};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

pub enum State {
    Pending(Pin<Box<dyn Future<Output = Result<State, Named>>>>),
    Held(Permit),
    Released(PermitId),
    Ended(String),
}

/// An async factory or switch hook, which waits to be told its result.
#[derive(Default)]
pub struct Factory {
    called: AtomicBool,
    result: Mutex<Option<Result<i64, Named>>>,
    waker: Mutex<Option<Waker>>,
}

impl Factory {
    pub async fn run(self: Arc<Self>) -> Result<i64, Named> {
        self.called.store(true, Relaxed);
        poll_fn(|context| {
            *self.waker.lock().unwrap() = Some(context.waker().clone());
            let result = self.result.lock().unwrap().take();
            result.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub fn finish(&self, result: Result<i64, Named>) {
        *self.result.lock().unwrap() = Some(result);
        let waker = self.waker.lock().unwrap().take();
        waker.expect("it is not running").wake();
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

struct Request {
    name: String,
    state: State,
    factory: Arc<Factory>,
    woken: Arc<Woken>,
}

impl Request {
    fn new<F: Future<Output = Result<State, Named>> + 'static>(
        name: &str,
        call: impl FnOnce(Arc<Factory>) -> F,
    ) -> Self {
        let factory = Arc::<Factory>::default();
        Self {
            name: name.to_owned(),
            state: State::Pending(Box::pin(call(factory.clone()))),
            factory,
            woken: Arc::new(Woken(true.into())),
        }
    }

    fn state(&self) -> &str {
        match &self.state {
            State::Pending(_) if self.factory.called.load(Relaxed) => "running",
            State::Pending(_) => "waiting",
            State::Held(_) => "held",
            State::Released(_) => "released",
            State::Ended(result) => result,
        }
    }

    fn poll(&mut self) {
        let waker = self.woken.clone().into();
        if let State::Pending(future) = &mut self.state
            && let Poll::Ready(end) = future.as_mut().poll(&mut Context::from_waker(&waker))
        {
            self.state = end.unwrap_or_else(|Named(error)| State::Ended(error));
        }
    }
}

#[derive(Default)]
pub struct Requests {
    all: RefCell<Vec<Request>>,
    /// Tasks that were spawned while a request was being polled.
    spawned: RefCell<Vec<Request>>,
}

impl Requests {
    /// Gives the new request's state.
    pub fn start<F: Future<Output = Result<State, Named>> + 'static>(
        &self,
        name: &str,
        call: impl FnOnce(Arc<Factory>) -> F,
    ) -> String {
        let request = Request::new(name, call);
        self.all.borrow_mut().push(request);
        self.state(name)
    }

    /// Runs a task that belongs to no caller.
    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        let call = |_| async {
            task.await;
            Ok(State::Ended("ok".to_owned()))
        };
        let request = Request::new("a spawned task", call);
        self.spawned.borrow_mut().push(request);
    }

    pub fn finish(&self, name: &str, result: Result<i64, Named>) -> String {
        self.find(name).factory.finish(result);
        self.state(name)
    }

    pub fn state(&self, name: &str) -> String {
        self.settle();
        self.find(name).state().to_owned()
    }

    pub fn in_state(&self, state: &str) -> Vec<String> {
        self.settle();
        let requests = self.all.borrow();
        let matching = requests.iter().filter(|request| request.state() == state);
        matching.map(|request| request.name.clone()).collect()
    }

    pub fn release(&self, name: &str) -> Result<(), Named> {
        let mut request = self.find(name);
        let State::Held(permit) = &request.state else {
            return Err(Named(request.state().to_owned()));
        };
        request.state = State::Released(permit.id());
        Ok(())
    }

    pub fn release_again(&self, name: &str) -> Result<(), Named> {
        match self.find(name).state {
            State::Released(id) => match id.release() {
                Err(error) if error.kind() == ErrorKind::InvalidHandle => Ok(()),
                other => Err(Named(format!("{other:?}"))),
            },
            _ => Err(Named("no released permit".to_owned())),
        }
    }

    pub fn cancel(&self, name: &str) {
        self.find(name).state = State::Ended("Cancelled".to_owned());
    }

    fn find(&self, name: &str) -> RefMut<'_, Request> {
        RefMut::map(self.all.borrow_mut(), |requests| {
            let request = requests.iter_mut().rfind(|request| request.name == name);
            request.unwrap_or_else(|| panic!("there is no request {name}"))
        })
    }

    /// Polls until no request is woken. It does nothing in a callback that a request is running.
    pub fn settle(&self) {
        let Ok(mut requests) = self.all.try_borrow_mut() else {
            return;
        };
        while let Some(woken) = (requests.iter_mut()).find(|it| it.woken.0.swap(false, Relaxed)) {
            woken.poll();
            requests.append(&mut self.spawned.borrow_mut());
        }
    }
}
