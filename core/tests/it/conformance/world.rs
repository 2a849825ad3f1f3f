//! One scenario's objects and log, and how its steps and callbacks run.

use super::operations;
use super::requests::Requests;
use std::any::Any;
use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

/// The error of a callback that was told to fail, or the kind of a libgate error.
#[derive(Clone, Debug)]
pub struct Named(pub String);

impl Named {
    pub fn failed() -> Self {
        Self("Failed".to_owned())
    }
}

impl From<gate_core::Error> for Named {
    fn from(error: gate_core::Error) -> Self {
        match error.code() {
            gate_core::ErrorCode::SwitchFailed => Self::failed(),
            code => Self(format!("{code:?}")),
        }
    }
}

impl From<gate_core::Failures> for Named {
    fn from(_: gate_core::Failures) -> Self {
        Self::failed()
    }
}

impl From<gate_core::OnceError<Named>> for Named {
    fn from(error: gate_core::OnceError<Named>) -> Self {
        match error {
            gate_core::OnceError::Factory(error) => Self::clone(&error),
            gate_core::OnceError::Wait(error) => error.into(),
        }
    }
}

impl std::fmt::Display for Named {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Named {}

#[derive(Default)]
pub struct World {
    pub requests: Requests,
    pub log: RefCell<Vec<String>>,
    pub handle_ids: RefCell<HashSet<u64>>,
    objects: RefCell<HashMap<String, Rc<dyn Any>>>,
    /// The entry that each waits for, its line number, and the step.
    stored: RefCell<Vec<(String, usize, String)>>,
    fault: RefCell<Option<String>>,
}

thread_local! {
    /// Callbacks must be `Send`, so they find the world here.
    static CURRENT: RefCell<Rc<World>> = RefCell::default();
}

/// What every callback does.
pub fn callback(entry: impl ToString) -> Result<(), Named> {
    let (world, entry) = (World::current(), entry.to_string());
    let steps: Vec<_> = (world.stored.borrow_mut())
        .extract_if(.., |(awaited, ..)| *awaited == entry)
        .collect();
    world.log.borrow_mut().push(entry);
    for (_, number, step) in steps {
        if step == "fail" {
            return Err(Named::failed());
        }
        world.step(number, &step);
    }
    Ok(())
}

impl World {
    pub fn current() -> Rc<Self> {
        CURRENT.with_borrow(Rc::clone)
    }

    /// Runs a scenario's numbered steps, and gives its first fault.
    pub fn play(steps: &[(usize, &str)]) -> Option<String> {
        let world = Rc::<Self>::default();
        CURRENT.set(world.clone());
        for (number, step) in steps {
            if world.fault.borrow().is_none() {
                world.step(*number, step);
            }
        }
        if let Some((_, number, step)) = world.stored.take().first() {
            world.fail(format!("line {number}: {step}: never ran"));
        }
        for state in ["waiting", "running", "held"] {
            for name in world.requests.in_state(state) {
                world.fail(format!("{name} is left {state}"));
            }
        }
        world.objects.take();
        world.fault.take()
    }

    fn step(&self, number: usize, line: &str) {
        if let Some((entry, step)) = line.strip_prefix("on ").and_then(|on| on.split_once(' ')) {
            let stored = (entry.to_owned(), number, step.to_owned());
            return self.stored.borrow_mut().push(stored);
        }
        let (call, expected) = line.split_once(" -> ").unwrap_or((line, "ok"));
        let (options, words): (Vec<_>, Vec<_>) =
            call.split(' ').partition(|word| word.contains('='));
        let options = operations::Options(options);
        let result =
            operations::perform(self, &words, &options).unwrap_or_else(|Named(error)| error);
        if result != expected {
            self.fail(format!("line {number}: {line}: gave {result}"));
        }
    }

    fn fail(&self, fault: String) {
        self.fault.borrow_mut().get_or_insert(fault);
    }

    pub fn keep(&self, name: &str, object: impl Any) {
        let _replaced = (self.objects.borrow_mut()).insert(name.to_owned(), Rc::new(object));
    }

    pub fn get<T: Any>(&self, name: &str) -> Rc<T> {
        let object = self.objects.borrow().get(name).cloned();
        (object.and_then(|object| object.downcast().ok()))
            .unwrap_or_else(|| panic!("{name} is no {}", std::any::type_name::<T>()))
    }

    pub fn forget(&self, name: &str) {
        let object = self.objects.borrow_mut().remove(name);
        assert!(object.is_some(), "there is no {name}");
    }
}
