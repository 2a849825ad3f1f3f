//! Telling subscribers of writes, in order and one call at a time.
//!
//! A writer posts its value while it still has the seat, so posts are in version order. It then
//! delivers everything posted, unless somebody is doing so already; that may be a frame further up
//! its own stack, when a subscriber writes.
//!
//! One delivery takes on only so many posts. Then it is *full*, and other writers wait for its end.
//! That bounds both the backlog and the time for which the delivering write is kept.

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
    any: AtomicBool,
    is_full: AtomicBool,
    /// Where writers wait while the delivery is full.
    pub deliveries: Arc<RawGate>,
    state: Lock<State<V>>,
}

struct Subscriber<V> {
    callback: Callback<V>,
    /// It is owed only versions after this one.
    has_seen: u64,
    wants_latest: bool,
}

struct State<V: Storable> {
    /// By id, which is the order of subscribing.
    list: BTreeMap<u64, Subscriber<V>>,
    /// How many of them want every write.
    wanting_all: usize,
    next_id: u64,
    posted: VecDeque<(u64, V::Kept)>,
    /// The posts that this delivery has taken on, besides its first.
    taken_on: usize,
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

    fn is_alive_for(self, me: Self) -> bool {
        self.epoch == me.epoch || self.thread == me.thread
    }
}

enum Step<V: Storable> {
    Call(Callback<V>, V::Kept),
    /// Carried out of the lock to be dropped.
    Discard(V::Kept),
    Skip,
    /// Says whether writers may be waiting.
    Finish(bool),
}

impl<V: Storable> State<V> {
    /// Makes `me` the deliverer, unless there is one that is still alive.
    fn claim(&mut self, me: Deliverer) -> bool {
        let vacant = !self.delivering.is_some_and(|other| other.is_alive_for(me));
        if vacant {
            self.delivering = Some(me);
        }
        vacant
    }

    /// `None` once everything is delivered.
    fn next_step(&mut self) -> Option<Step<V>> {
        let (oldest, newest) = (self.posted.front()?, self.posted.back()?);
        let Some((id, subscriber)) = self.list.range_mut(self.cursor..).next() else {
            self.cursor = 0;
            return Some(Step::Discard(self.posted.pop_front()?.1));
        };
        self.cursor = id + 1;
        if subscriber.has_seen >= oldest.0 {
            return Some(Step::Skip);
        }
        let (version, value) = if subscriber.wants_latest {
            newest
        } else {
            oldest
        };
        subscriber.has_seen = *version;
        Some(Step::Call(subscriber.callback.clone(), value.clone()))
    }
}

impl<V: Storable> Subscribers<V> {
    pub fn new() -> Self {
        Self {
            any: AtomicBool::new(false),
            is_full: AtomicBool::new(false),
            // Endless patience, so that a deliverer never queues behind those who wait for it.
            deliveries: RawGate::new(Duration::MAX),
            state: Lock::new(State {
                list: BTreeMap::new(),
                wanting_all: 0,
                next_id: 0,
                posted: VecDeque::new(),
                taken_on: 0,
                cursor: 0,
                delivering: None,
            }),
        }
    }

    /// Gives the new subscriber's id. It is owed every write after `version()`.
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
            has_seen: version(),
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

    /// Gives the value of a post that this one replaces, which is foreign code to drop.
    pub fn post(&self, version: u64, value: V::Kept) -> Option<V::Kept> {
        let mut state = self.state.lock();
        // The oldest is being delivered, and has to keep its place.
        let skips = state.wanting_all == 0 && state.posted.len() > 1;
        let skipped = skips.then(|| state.posted.pop_back()).flatten();
        if !skips && !state.posted.is_empty() {
            state.taken_on += 1;
            if state.taken_on == MAX_BACKLOG {
                self.is_full.store(true, Relaxed);
            }
        }
        state.posted.push_back((version, value));
        skipped.map(|(_, value)| value)
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// Whether somebody other than the caller is delivering. `may_be_deliverer` is false for a caller
    /// who only shares a thread with the deliverer.
    pub fn must_wait(&self, may_be_deliverer: bool) -> bool {
        let me = Deliverer::here();
        self.state.lock().delivering.is_some_and(|other| {
            other.is_alive_for(me) && !(may_be_deliverer && other.thread == me.thread)
        })
    }

    /// Lets the delivery take on as many posts again.
    pub fn make_room(&self) {
        self.reset_count(&mut self.state.lock());
        self.deliveries.dismiss_all();
    }

    /// Says whether it was full.
    fn reset_count(&self, state: &mut State<V>) -> bool {
        let was_full = std::mem::take(&mut state.taken_on) >= MAX_BACKLOG;
        if was_full {
            self.is_full.store(false, Relaxed);
        }
        was_full
    }

    fn next_step(&self) -> Step<V> {
        let me = Deliverer::here();
        let mut state = self.state.lock();
        // The last subscriber may have forked, and a thread of the child taken over.
        if state.delivering.is_none_or(|it| it.thread != me.thread) {
            return Step::Finish(false);
        }
        state.delivering = Some(me);
        state.next_step().unwrap_or_else(|| {
            state.delivering = None;
            state.posted.shrink_to(16);
            Step::Finish(self.reset_count(&mut state))
        })
    }

    /// Delivers every post, unless somebody is doing so. It keeps what `enter` gives meanwhile.
    #[cold]
    pub fn deliver<G>(&self, enter: impl FnOnce() -> G) {
        let me = Deliverer::here();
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
