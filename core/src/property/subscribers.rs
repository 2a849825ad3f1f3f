//! Delivering writes to subscribers, in order and one call at a time.
//!
//! A writer enqueues its value while it holds the write lock, so the queue is in version order. After
//! unlocking, it drains the queue, unless a *deliverer* is already doing so (as in flat combining).
//! When a subscriber writes, the deliverer is a frame further up the same stack.
//!
//! One delivery accepts a batch of at most `MAX_BACKLOG` further writes. It is then *full*, and other
//! writers wait for it to end. That bounds both the queue and the time that the deliverer spends on
//! other threads' writes.

use super::Storable;
use crate::engine::RawGate;
use crate::limits::MAX_BACKLOG;
use crate::sync::Lock;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicBool, fence};
use crate::{fork, hold};
use std::borrow::Borrow;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

type Callback<V> = Arc<dyn Fn(&V) + Send + Sync>;

pub struct Subscribers<V: Storable> {
    /// Whether there are subscribers. Writers read this and `is_full` without the lock.
    any: AtomicBool,
    is_full: AtomicBool,
    /// Where writers wait while the delivery is full.
    pub deliveries: Arc<RawGate>,
    state: Lock<State<V>>,
}

struct Subscriber<V> {
    callback: Callback<V>,
    /// Only versions after this one are delivered to it.
    last_seen: u64,
    wants_latest: bool,
}

struct State<V: Storable> {
    /// By id, which is the order of subscribing.
    list: BTreeMap<u64, Subscriber<V>>,
    /// How many of them want every write.
    wanting_all: usize,
    next_id: u64,
    /// The writes not yet delivered to everyone, as version and value, oldest first.
    queue: VecDeque<(u64, V::Snapshot)>,
    /// How many writes the present delivery has accepted after its first.
    batch_len: usize,
    /// The id from which subscribers have yet to be given the oldest queued write.
    cursor: u64,
    delivering: Option<Deliverer>,
}

#[derive(Clone, Copy)]
struct Deliverer {
    thread: u64,
    /// The fork epoch of its last step. In a child, a deliverer from an older epoch no longer exists,
    /// unless it is the forking thread.
    epoch: u32,
}

impl Deliverer {
    fn current() -> Self {
        Self {
            thread: hold::thread_id(),
            epoch: fork::epoch(),
        }
    }

    fn is_alive_for(self, me: Self) -> bool {
        self.epoch == me.epoch || self.thread == me.thread
    }
}

/// What the deliverer does next, outside the lock.
enum Step<V: Storable> {
    Call(Callback<V>, V::Snapshot),
    /// Drop a value that every subscriber has had.
    Discard(V::Snapshot),
    Skip,
    /// Stop. The flag says whether the batch was full, so that writers may be waiting.
    Finish(bool),
}

impl<V: Storable> State<V> {
    /// Makes `me` the deliverer, unless there is one that is still alive.
    fn claim(&mut self, me: Deliverer) -> bool {
        let is_free = !self.delivering.is_some_and(|other| other.is_alive_for(me));
        if is_free {
            self.delivering = Some(me);
        }
        is_free
    }

    /// `None` once everything is delivered.
    fn next_step(&mut self) -> Option<Step<V>> {
        let (oldest, newest) = (self.queue.front()?, self.queue.back()?);
        let Some((id, subscriber)) = self.list.range_mut(self.cursor..).next() else {
            self.cursor = 0;
            return Some(Step::Discard(self.queue.pop_front()?.1));
        };
        self.cursor = id + 1;
        if subscriber.last_seen >= oldest.0 {
            return Some(Step::Skip);
        }
        let (version, value) = if subscriber.wants_latest {
            newest
        } else {
            oldest
        };
        subscriber.last_seen = *version;
        Some(Step::Call(subscriber.callback.clone(), value.clone()))
    }
}

impl<V: Storable> Subscribers<V> {
    pub fn new() -> Self {
        Self {
            any: AtomicBool::new(false),
            is_full: AtomicBool::new(false),
            // With endless patience a deliverer always barges past the writers who wait for it.
            deliveries: RawGate::new(Duration::MAX),
            state: Lock::new(State {
                list: BTreeMap::new(),
                wanting_all: 0,
                next_id: 0,
                queue: VecDeque::new(),
                batch_len: 0,
                cursor: 0,
                delivering: None,
            }),
        }
    }

    /// Gives the new subscriber's id. It gets every write after `version()`.
    pub fn add(
        &self,
        callback: Callback<V>,
        wants_latest: bool,
        version: impl FnOnce() -> u64,
    ) -> u64 {
        let mut state = self.state.lock();
        self.any.store(true, Relaxed);
        // Pairs with the fence in `commit`.
        fence(SeqCst);
        let id = state.next_id;
        state.next_id += 1;
        state.wanting_all += usize::from(!wants_latest);
        let subscriber = Subscriber {
            callback,
            last_seen: version(),
            wants_latest,
        };
        state.list.insert(id, subscriber);
        id
    }

    pub fn remove(&self, id: u64) {
        let mut state = self.state.lock();
        let removed = state.list.remove(&id);
        state.wanting_all -= usize::from(removed.as_ref().is_some_and(|it| !it.wants_latest));
        self.any.store(!state.list.is_empty(), Relaxed);
        drop(state);
    }

    #[inline]
    pub fn any(&self) -> bool {
        self.any.load(Relaxed)
    }

    /// Queues a write. If every subscriber wants only the latest, it replaces the newest queued one,
    /// whose value is returned for the caller to drop outside all locks.
    pub fn enqueue(&self, version: u64, value: V::Snapshot) -> Option<V::Snapshot> {
        let mut state = self.state.lock();
        // The oldest is being delivered, and has to keep its place.
        let skips = state.wanting_all == 0 && state.queue.len() > 1;
        let skipped = skips.then(|| state.queue.pop_back()).flatten();
        if !skips && !state.queue.is_empty() {
            state.batch_len += 1;
            if state.batch_len == MAX_BACKLOG {
                self.is_full.store(true, Relaxed);
            }
        }
        state.queue.push_back((version, value));
        skipped.map(|(_, value)| value)
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// Whether somebody other than the caller is delivering. `may_be_deliverer` is false for a caller
    /// who only shares a thread with the deliverer.
    pub fn must_wait(&self, may_be_deliverer: bool) -> bool {
        let me = Deliverer::current();
        self.state.lock().delivering.is_some_and(|other| {
            other.is_alive_for(me) && !(may_be_deliverer && other.thread == me.thread)
        })
    }

    /// Lets the present delivery accept another full batch, and wakes the waiting writers.
    pub fn extend_batch(&self) {
        self.reset_batch(&mut self.state.lock());
        self.deliveries.dismiss_all();
    }

    /// Starts a new batch, and says whether the old one was full.
    fn reset_batch(&self, state: &mut State<V>) -> bool {
        let was_full = std::mem::take(&mut state.batch_len) >= MAX_BACKLOG;
        if was_full {
            self.is_full.store(false, Relaxed);
        }
        was_full
    }

    fn next_step(&self) -> Step<V> {
        let me = Deliverer::current();
        let mut state = self.state.lock();
        // The last subscriber may have forked, and a thread of the child taken over.
        if state.delivering.is_none_or(|it| it.thread != me.thread) {
            return Step::Finish(false);
        }
        state.delivering = Some(me);
        state.next_step().unwrap_or_else(|| {
            state.delivering = None;
            state.queue.shrink_to(16);
            Step::Finish(self.reset_batch(&mut state))
        })
    }

    /// Drains the queue, unless somebody is doing so. The guard that `enter` gives is held meanwhile.
    #[cold]
    pub fn deliver<G>(&self, enter: impl FnOnce() -> G) {
        let me = Deliverer::current();
        if !self.state.lock().claim(me) {
            return;
        }
        let seat = enter();
        let mut first_panic = None;
        let was_full = loop {
            let done = match self.next_step() {
                Step::Call(callback, value) => {
                    catch_unwind(AssertUnwindSafe(move || callback(value.borrow())))
                }
                Step::Discard(value) => catch_unwind(AssertUnwindSafe(|| drop(value))),
                Step::Skip => Ok(()),
                Step::Finish(was_full) => break was_full,
            };
            first_panic = first_panic.or(done.err());
        };
        drop(seat);
        if was_full {
            self.deliveries.dismiss_all();
        }
        if let Some(panic) = first_panic {
            resume_unwind(panic);
        }
    }
}
