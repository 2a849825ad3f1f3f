//! Telling subscribers of writes, in order and one call at a time.
//!
//! A writer posts its value while it still has the seat, so posts are in version order. It then
//! delivers everything posted, unless somebody is doing so already; that may be a frame further up
//! its own stack, when a subscriber writes.

use super::{Property, Value};
use crate::sync::Lock;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicBool, fence};
use crate::{fork, hold};
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};

type Callback<V> = Arc<dyn Fn(&V) + Send + Sync>;

pub struct Subscribers<V> {
    any: AtomicBool,
    state: Lock<State<V>>,
}

struct State<V> {
    /// By id, which is the order of subscribing: the version at that time, and the callback.
    list: BTreeMap<u64, (u64, Callback<V>)>,
    next_id: u64,
    posted: VecDeque<(u64, V)>,
    /// The first subscriber that has yet to be given the oldest post.
    cursor: u64,
    delivering: Option<Deliverer>,
}

#[derive(Clone, Copy)]
struct Deliverer {
    thread: u64,
    /// The fork epoch it was last seen in. A child takes over from a thread of its parent's.
    epoch: u32,
}

impl Deliverer {
    fn here() -> Self {
        Self {
            thread: hold::thread_id(),
            epoch: fork::epoch(),
        }
    }
}

enum Step<V> {
    Call(Callback<V>, V),
    /// Carried out of the lock to be dropped.
    Discard(V),
}

impl<V: Clone> State<V> {
    /// Makes `me` the deliverer, unless there is one that is still alive.
    fn claim(&mut self, me: Deliverer) -> bool {
        let alive = |other: Deliverer| other.epoch == me.epoch || other.thread == me.thread;
        let vacant = !self.delivering.is_some_and(alive);
        if vacant {
            self.delivering = Some(me);
        }
        vacant
    }

    fn next_step(&mut self, me: Deliverer) -> Option<Step<V>> {
        // The last subscriber may have forked, and a thread of the child taken over.
        *self
            .delivering
            .as_mut()
            .filter(|it| it.thread == me.thread)? = me;
        let Some((version, value)) = self.posted.front() else {
            self.delivering = None;
            self.posted.shrink_to(16);
            return None;
        };
        // Later subscribers have later versions, so the first that is too new ends this post.
        match self.list.range(self.cursor..).next() {
            Some((id, (since, callback))) if since < version => {
                self.cursor = id + 1;
                Some(Step::Call(callback.clone(), value.clone()))
            }
            _ => {
                self.cursor = 0;
                self.posted
                    .pop_front()
                    .map(|(_, value)| Step::Discard(value))
            }
        }
    }
}

impl<V: Clone> Subscribers<V> {
    pub fn new() -> Self {
        Self {
            any: AtomicBool::new(false),
            state: Lock::new(State {
                list: BTreeMap::new(),
                next_id: 0,
                posted: VecDeque::new(),
                cursor: 0,
                delivering: None,
            }),
        }
    }

    /// Says whether there is now something to deliver.
    #[inline]
    pub fn post(&self, version: u64, value: impl FnOnce() -> V) -> bool {
        let any = self.any.load(Relaxed);
        if any {
            let post = (version, value());
            self.state.lock().posted.push_back(post);
        }
        any
    }

    #[cold]
    pub fn deliver(&self) {
        let me = Deliverer::here();
        if !self.state.lock().claim(me) {
            return;
        }
        let mut first_panic = None;
        let next_step = || {
            let me = Deliverer::here();
            self.state.lock().next_step(me)
        };
        while let Some(step) = next_step() {
            let done = catch_unwind(AssertUnwindSafe(|| match step {
                Step::Call(callback, value) => callback(&value),
                Step::Discard(value) => drop(value),
            }));
            first_panic = first_panic.or(done.err());
        }
        if let Some(panic) = first_panic {
            resume_unwind(panic);
        }
    }
}

impl<V: Value> Property<V> {
    /// Calls `callback` with the new value of each later write, until the result is dropped.
    ///
    /// Subscribers see writes in version order, one call at a time, and may themselves write. They
    /// are called by a writing thread once it has let other writers go on, so a write that races
    /// another may return before it is delivered. That thread also delivers what others write
    /// meanwhile, and writes queue for it, so keep subscribers quicker than the writers. A panic is
    /// resumed there after the rest were called.
    pub fn subscribe(&self, callback: impl Fn(&V) + Send + Sync + 'static) -> Subscription {
        let callback = Arc::new(callback);
        let subscribers = &self.0.subscribers;
        let mut state = subscribers.state.lock();
        subscribers.any.store(true, Relaxed);
        // Pairs with the fence in `commit`.
        fence(SeqCst);
        let id = state.next_id;
        state.next_id += 1;
        state.list.insert(id, (self.version(), callback));
        let property = Arc::downgrade(&self.0);
        Subscription {
            source: Some(property),
            id,
        }
    }
}

trait Source: Send + Sync {
    fn unsubscribe(&self, id: u64);
}

impl<V: Value> Source for super::Shared<V> {
    fn unsubscribe(&self, id: u64) {
        let mut state = self.subscribers.state.lock();
        let _callback = state.list.remove(&id);
        self.subscribers.any.store(!state.list.is_empty(), Relaxed);
        drop(state);
    }
}

/// A subscriber's place in a [`Property`]. It does not keep the property alive. Dropping it cancels.
#[must_use = "dropping a subscription cancels it; call `detach` to keep it"]
pub struct Subscription {
    source: Option<Weak<dyn Source>>,
    id: u64,
}

impl Subscription {
    /// Ends the subscription. It is safe anywhere and never waits: a call under way may finish, and
    /// no later write is delivered.
    pub fn cancel(&self) {
        if let Some(source) = self.source.as_ref().and_then(Weak::upgrade) {
            source.unsubscribe(self.id);
        }
    }

    /// Lets the subscription last as long as the property.
    pub fn detach(mut self) {
        self.source = None;
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
