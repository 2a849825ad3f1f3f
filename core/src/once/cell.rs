//! What the clones of one Once share: the locked state, and copies of it that readers use unlocked.

use super::layers::is_fresh;
use super::options::Settings;
use super::state::{Removed, State};
use crate::Error;
use crate::engine::{DEFAULT_PATIENCE, RawGate};
use crate::error::error;
use crate::shared_value::{Ref, SharedValue};
use crate::sync::Lock;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sys::NEVER;
use std::sync::Arc;

pub type Factory<T, E> = Box<dyn Fn() -> Result<T, E> + Send + Sync>;

/// In `Cell::expires`: there is no result.
const EMPTY: u64 = 0;

pub struct Cell<T, E> {
    /// The top layer's value, for a Once without a ttl.
    visible: SharedValue<T>,
    /// The top layer's value with its expiry, for a Once with a ttl. Keeping the two apart means that
    /// a hit on `visible` needs no check at all.
    expiring: SharedValue<(Arc<T>, u64)>,
    /// When the top layer's value or error expires.
    expires: AtomicU64,
    /// Use `change` for anything that alters the layers.
    pub state: Lock<State<T, E>>,
    /// Its one seat is the right to run the factory.
    pub runs: Arc<RawGate>,
    pub settings: Arc<Settings>,
    pub factory: Option<Factory<T, E>>,
}

/// What a change displaced. Dropping it may run a value's destructor.
pub struct Garbage<T, E> {
    _removed: Removed<T, E>,
    _visible: Option<Arc<T>>,
    _expiring: Option<Arc<(Arc<T>, u64)>>,
}

impl<T, E> Cell<T, E> {
    pub fn new(settings: Arc<Settings>, factory: Option<Factory<T, E>>) -> Arc<Self> {
        Arc::new(Self {
            visible: SharedValue::new(None),
            expiring: SharedValue::new(None),
            expires: AtomicU64::new(EMPTY),
            state: Lock::new(State::new()),
            runs: RawGate::new(DEFAULT_PATIENCE),
            settings,
            factory,
        })
    }

    /// The value of a Once without a ttl. After `None`, callers go on to `peek_expiring`.
    #[inline]
    pub fn peek_lasting(&self) -> Option<Ref<T>> {
        self.visible.load()
    }

    /// The value of a Once with a ttl. It returns an `Arc`, which unlike a `Ref` fits in a register.
    #[inline(never)]
    pub fn peek_expiring(&self) -> Option<Arc<T>> {
        self.settings.ttl?;
        let (value, expires) = &*self.expiring.load()?;
        is_fresh(*expires).then(|| value.clone())
    }

    /// When the value or cached error expires, or `None` if there is none or it has expired.
    #[inline]
    pub fn fresh_until(&self) -> Option<u64> {
        Some(self.expires.load(Acquire)).filter(|&expires| expires != EMPTY && is_fresh(expires))
    }

    /// Whether there is a result that never expires.
    #[inline]
    pub fn has_lasting_result(&self) -> bool {
        self.expires.load(Acquire) == NEVER
    }

    #[inline]
    pub fn has_result(&self) -> bool {
        self.fresh_until().is_some()
    }

    /// Changes the state, publishes the top layer, and wakes those who now have an answer.
    ///
    /// `change` must not drop a value, since it runs under the lock. It returns what it takes out, or
    /// puts it in the `Removed`.
    pub fn change<R>(
        &self,
        change: impl FnOnce(&mut State<T, E>, &mut Removed<T, E>) -> R,
    ) -> (R, Garbage<T, E>) {
        let identity = |(value, expires): (&Arc<T>, u64)| (Arc::as_ptr(value), expires);
        let (mut removed, mut visible, mut expiring) = (Removed::nothing(), None, None);
        let mut state = self.state.lock();
        let before = state.layers.top().value().map(identity);
        let result = change(&mut state, &mut removed);
        let top = state.layers.top();
        // A swap scans the readers of every thread, so it is skipped if the value is the same.
        if top.value().map(identity) != before {
            let value = top.value().map(|(value, expires)| (value.clone(), expires));
            match self.settings.ttl {
                None => visible = self.visible.swap(value.map(|(value, _)| value)),
                Some(_) => expiring = self.expiring.swap(value.map(Arc::new)),
            }
        }
        let expires = top.stored.as_ref().map_or(EMPTY, |stored| stored.expires);
        self.expires.store(expires, Release);
        drop(state);

        if expires != EMPTY || removed.flight.is_some() {
            self.runs.dismiss_all();
        }
        if let Some(completion) = &removed.completion {
            completion.waiters.dismiss_all();
        }
        let garbage = Garbage {
            _removed: removed,
            _visible: visible,
            _expiring: expiring,
        };
        (result, garbage)
    }

    pub fn reset(&self) {
        self.change(|state, _| state.layers.reset());
    }

    pub fn reset_after_fork(&self) {
        let completion = self.state.lock().completion();
        self.runs.reset_after_fork();
        // If the run has just lost its seat, its follower sees that on waking.
        if let Some(completion) = completion {
            completion.waiters.dismiss_all();
        }
    }

    /// Frees an expired result, so that it and its replacement are not in memory together.
    pub fn drop_expired(&self) {
        let expires = self.expires.load(Acquire);
        if expires != EMPTY && !is_fresh(expires) {
            self.change(|state, _| state.layers.take_expired());
        }
    }

    pub fn reentry_error(&self) -> Error {
        error!(
            Deadlock,
            "the factory of {} needs its own value; break the cycle, or use peek inside the factory",
            self.settings
        )
    }
}
