//! A scenario's async calls, and an executor that polls only those that were woken.

use super::world::Named;
use gate_core::{ErrorKind, Permit, PermitId};
use std::cell::{Cell, RefCell, RefMut};
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake};

pub enum State {
    Pending(Pin<Box<dyn Future<Output = Result<State, Named>>>>),
    Held(Permit),
    Released(PermitId),
    Ended(String),
}

/// An async factory that waits to be told its result.
#[derive(Default)]
pub struct Factory {
    called: Cell<bool>,
    result: Cell<Option<Result<i64, Named>>>,
}

impl Factory {
    pub async fn run(&self) -> Result<i64, Named> {
        self.called.set(true);
        poll_fn(|_| self.result.take().map_or(Poll::Pending, Poll::Ready)).await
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
    factory: Rc<Factory>,
    woken: Arc<Woken>,
}

impl Request {
    fn state(&self) -> &str {
        match &self.state {
            State::Pending(_) if self.factory.called.get() => "running",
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
pub struct Requests(RefCell<Vec<Request>>);

impl Requests {
    /// Gives the new request's state.
    pub fn start<F: Future<Output = Result<State, Named>> + 'static>(
        &self,
        name: &str,
        call: impl FnOnce(Rc<Factory>) -> F,
    ) -> String {
        let factory = Rc::<Factory>::default();
        self.0.borrow_mut().push(Request {
            name: name.to_owned(),
            state: State::Pending(Box::pin(call(factory.clone()))),
            factory,
            woken: Arc::new(Woken(true.into())),
        });
        self.state(name)
    }

    pub fn finish(&self, name: &str, result: Result<i64, Named>) -> String {
        self.find(name).factory.result.set(Some(result));
        self.find(name).woken.wake_by_ref();
        self.state(name)
    }

    pub fn state(&self, name: &str) -> String {
        self.settle();
        self.find(name).state().to_owned()
    }

    pub fn in_state(&self, state: &str) -> Vec<String> {
        self.settle();
        let requests = self.0.borrow();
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
        RefMut::map(self.0.borrow_mut(), |requests| {
            let request = requests.iter_mut().rfind(|request| request.name == name);
            request.unwrap_or_else(|| panic!("there is no request {name}"))
        })
    }

    fn settle(&self) {
        let mut requests = self.0.borrow_mut();
        while let Some(woken) = (requests.iter_mut()).find(|it| it.woken.0.swap(false, Relaxed)) {
            woken.poll();
        }
    }
}
