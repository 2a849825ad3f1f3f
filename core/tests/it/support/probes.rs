//! Values that record what happens to them. The loom models use this file too.

use gate_core::Failures;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// A record of events that any thread can add to.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, event: impl ToString) {
        self.0.lock().unwrap().push(event.to_string());
    }

    /// The events since the last call, separated by spaces.
    pub fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(" ")
    }

    /// A finalizer that records `event`.
    pub fn finalizer<T>(&self, event: &'static str) -> impl FnOnce(&mut T) + use<T> {
        let log = self.clone();
        move |_| log.push(event)
    }

    /// A registry callback that records `left:ID`.
    pub fn on_removed(&self) -> impl FnOnce(u64) + use<> {
        let log = self.clone();
        move |id| log.push(format!("left:{id}"))
    }

    /// A value that records `event` when it is dropped.
    pub fn on_drop(&self, event: &'static str) -> OnDrop {
        let log = self.clone();
        OnDrop::new(move || log.push(event))
    }
}

/// A value whose destructor runs a closure. The default runs none.
#[derive(Default)]
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub fn new(run: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(run)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(run) = self.0.take() {
            run();
        }
    }
}

/// A shared counter.
#[derive(Clone, Debug, Default)]
pub struct Counter(Arc<AtomicUsize>);

impl Counter {
    /// Gives the count before.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst)
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Makes values, and records how often each was dropped.
#[derive(Default)]
pub struct DropCounts(Mutex<Vec<Counter>>);

pub struct Tracked(Counter);

impl DropCounts {
    pub fn make(&self) -> Tracked {
        let drops = Counter::default();
        self.0.lock().unwrap().push(drops.clone());
        Tracked(drops)
    }

    #[track_caller]
    pub fn assert_each_dropped_once(&self) {
        let made = self.0.lock().unwrap();
        assert!(!made.is_empty());
        assert_eq!(made.iter().filter(|drops| drops.get() != 1).count(), 0);
    }
}

impl Tracked {
    pub fn assert_alive(&self) {
        assert_eq!(self.0.get(), 0);
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.0.bump();
    }
}

/// Fails if two threads are ever in [`Exclusive::visit`] together.
#[derive(Default)]
pub struct Exclusive(AtomicBool);

impl Exclusive {
    pub fn visit<R>(&self, work: impl FnOnce() -> R) -> R {
        assert!(!self.0.swap(true, SeqCst), "two were inside at once");
        let result = work();
        self.0.store(false, SeqCst);
        result
    }
}

/// Adds up the weights of the threads or tasks that are inside something.
#[derive(Default)]
pub struct Load(AtomicUsize);

impl Load {
    /// Adds `weight` while `stay` runs, and gives the sum on entry.
    pub fn visit(&self, weight: usize, stay: impl FnOnce()) -> usize {
        let sum = self.0.fetch_add(weight, SeqCst) + weight;
        stay();
        self.0.fetch_sub(weight, SeqCst);
        sum
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Panics, but has a type that a callback may return.
pub fn explode(message: &str) {
    panic!("{message}")
}

pub fn messages(result: Result<(), Failures>) -> Vec<String> {
    result
        .unwrap_err()
        .iter()
        .map(ToString::to_string)
        .collect()
}
