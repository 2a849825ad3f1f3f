//! Once, with its factory as a callback.

use crate::context::{Owned, gate_destructor};
use crate::fault::{Fault, Result};
use crate::handle::gate_handle_t;
use crate::kinds;
use crate::lease::{LeaseSlot, Stored, gate_view};
use crate::pointer::{In, Options, Out, flag, flagged, missing};
use crate::sanitizer::{Clock, before_reset, user_code};
use crate::status::{call, free, gate_bool, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::{Table, run_factory};
use gate_core::{Begin, OnceOptions, Override, Ref};
use std::borrow::Borrow;
use std::ffi::{c_char, c_void};
use std::sync::Arc;
use std::time::Duration;

/// A value made by one run of a factory, however many threads ask for it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_once_t {
    pub id: u64,
}

/// A value standing in for a Once's own, until gate_override_end.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_override_t {
    pub id: u64,
}

/// The settings of a Once or a OnceMap. Start from GATE_ONCE_OPTIONS_INIT.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_once_options {
    pub size: usize,
    /// Used in messages. NULL for none.
    pub name: In<c_char>,
    /// 1 gives a factory's failure to every caller until the next reset. With 0, which is the
    /// default, only its own caller gets it, and one waiter tries again.
    pub cache_errors: i64,
    /// 1 if `ttl_ns` is given. With 0, results last until a reset, and `ttl_ns` must be 0.
    pub has_ttl: i64,
    /// How long a value or a cached failure lasts, up to 100 years. 0 shares a run among those who
    /// wait for it, and keeps nothing.
    pub ttl_ns: u64,
    /// 1 gives a factory's failure to those who wait for its run. The next call tries afresh.
    pub share_errors: i64,
}

// SAFETY: it starts with its size, and holds only integers and nullable pointers.
unsafe impl Options for gate_once_options {
    const INIT: &str = "GATE_ONCE_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        name: In::NULL,
        cache_errors: 0,
        has_ttl: 0,
        ttl_ns: 0,
        share_errors: 0,
    };
}

impl gate_once_options {
    pub(crate) fn parse(&self) -> Result<OnceOptions<'_>> {
        let name = self.name.optional_text("the name in gate_once_options")?;
        let ttl = flagged("has_ttl", self.has_ttl, self.ttl_ns)?;
        Ok(OnceOptions::new()
            .name(name)
            .cache_errors(flag("cache_errors", self.cache_errors)?)
            .share_errors(flag("share_errors", self.share_errors)?)
            .ttl(ttl.map(Duration::from_nanos)))
    }
}

/// Makes a value. It stores a new reference in `out`, which libgate takes over, and returns 0; or it
/// returns a code of your own, and `out` is ignored.
pub type gate_factory = Option<extern "C" fn(context: *mut c_void, out: *mut gate_handle_t) -> i32>;

/// How a run failed.
pub(crate) struct FactoryError {
    pub code: i32,
    pub detail: Option<Arc<Stored>>,
}

pub(crate) type Once = gate_core::Once<Stored, FactoryError>;

pub(crate) struct Entry {
    pub once: Once,
    pub clock: Clock,
    factory: gate_factory,
    context: Owned,
}

pub(crate) static ONCES: Table<Entry> = Table::new(kinds::ONCE);
static OVERRIDES: Table<Override<Stored, FactoryError>> = Table::new(kinds::OVERRIDE);

impl gate_once_t {
    fn issue_with(once: Once, clock: Clock, factory: gate_factory, context: Owned) -> Result<Self> {
        let id = ONCES.insert(Entry {
            once,
            clock,
            factory,
            context,
        })?;
        Ok(Self { id })
    }

    pub(crate) fn issue(once: Once, clock: Clock) -> Result<Self> {
        Self::issue_with(once, clock, None, Owned::none())
    }
}

impl Entry {
    fn get(
        &self,
        factory: Option<impl FnOnce(*mut gate_handle_t) -> i32>,
        wait: In<gate_wait_options>,
    ) -> Result<gate_view> {
        get(
            self.once.peek().map(Ref::into_arc),
            || Ok((&self.once, self.clock)),
            factory,
            wait,
        )
    }
}

/// Tells the sanitizer that a run, or a cached failure, follows all earlier runs. A value has a clock
/// of its own.
pub(crate) fn after_begin(clock: Clock, begin: &Begin<Stored, FactoryError>) {
    if !matches!(begin, Begin::Ready(_)) {
        clock.acquire();
        Clock::RESETS.acquire();
    }
}

/// With no factory it can still wait for somebody else's run.
pub(crate) fn get<O: Borrow<Once>>(
    ready: Option<Arc<Stored>>,
    find: impl FnOnce() -> Result<(O, Clock)>,
    factory: Option<impl FnOnce(*mut gate_handle_t) -> i32>,
    wait: In<gate_wait_options>,
) -> Result<gate_view> {
    if let Some(value) = ready {
        // Bad wait options are refused whether or not there is a wait.
        return waiting(wait, |_| gate_view::issue(value));
    }
    let (once, clock) = find()?;
    let once = once.borrow();
    let begin = waiting(wait, |wait| once.begin(wait))?;
    after_begin(clock, &begin);
    // It is reserved before the factory runs, so that running out of leases wastes no run.
    let mut slot = None;
    let result = run_factory(begin, |_| -> Result<_> {
        let factory = factory.ok_or_else(|| {
            Fault::invalid(format_args!(
                "{once} is empty and has no factory; give one at construction or at the call"
            ))
        })?;
        slot = Some(LeaseSlot::reserve()?);
        let mut made = gate_handle_t::default();
        let code = user_code(|| factory(&raw mut made));
        clock.release();
        Ok(match code {
            0 => Ok(made.into_lease()?),
            code => Err(FactoryError { code, detail: None }),
        })
    })?;
    let failed = |code, remedy| Fault::Callback {
        code,
        message: format!("the factory of {once} returned {code}; {remedy}"),
    };
    match (result, slot) {
        (Ok(value), Some(slot)) => Ok(slot.fill(value)),
        (Ok(value), None) => gate_view::issue(value),
        (Err(error), Some(_)) => Err(failed(
            error.code,
            "it has no value, so mend the cause and ask again",
        )),
        (Err(error), None) => Err(failed(
            error.code,
            "that was another call's run, so ask again, after a reset if errors are cached",
        )),
    }
}

/// Makes an empty Once, whose factory is given at each call. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_new(
    options: In<gate_once_options>,
    out: Out<gate_once_t>,
) -> gate_status {
    produce(out, || {
        gate_once_t::issue(
            Once::with_options(options.read()?.parse()?)?,
            Clock::new_once(),
        )
    })
}

/// Makes an empty Once with a factory of its own, for gate_once_get. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_new_with_factory(
    options: In<gate_once_options>,
    factory: gate_factory,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_once_t>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    produce(out, || {
        factory.ok_or_else(|| missing("the factory"))?;
        let once = Once::with_options(options.read()?.parse()?)?;
        gate_once_t::issue_with(once, Clock::new_once(), factory, context)
    })
}

/// Frees this handle. Leases, runs and waiters are not affected.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_free(once: gate_once_t) -> gate_status {
    free(&ONCES, once.id)
}

/// gate_once_get_or_init with the Once's own factory. If it has none, and is empty with no run under
/// way, the result is GATE_INVALID_ARGUMENT.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_get(
    once: gate_once_t,
    wait: In<gate_wait_options>,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        let entry = ONCES.get(once.id)?;
        let context = &entry.context;
        entry.get(
            entry
                .factory
                .map(|make| move |made| context.with_pointer(|it| make(it, made))),
            wait,
        )
    })
}

/// Leases the value, made by `factory` on this thread if there is none and nobody else is making it.
/// `wait`, which may be NULL, limits the wait for somebody else's run.
///
/// A factory that fails gives GATE_CALLBACK_FAILED. One that needs its own value gets GATE_DEADLOCK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_get_or_init(
    once: gate_once_t,
    factory: gate_factory,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        let factory = factory.ok_or_else(|| missing("the factory"))?;
        ONCES
            .get(once.id)?
            .get(Some(|made| factory(context, made)), wait)
    })
}

/// Leases the value, or gives an empty view. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_peek(once: gate_once_t, out: Out<gate_view>) -> gate_status {
    produce(out, || {
        gate_view::issue_if_any(ONCES.get(once.id)?.once.peek().map(Ref::into_arc))
    })
}

/// Whether there is a value. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_is_set(once: gate_once_t, out: Out<gate_bool>) -> gate_status {
    produce(out, || {
        let value = ONCES.get(once.id)?.once.peek();
        Ok(value
            .inspect(|value| Clock::published(value.get()).acquire())
            .is_some()
            .into())
    })
}

/// Stores `value` if the Once is empty, and says whether it did. `stored` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_set(
    once: gate_once_t,
    value: gate_handle_t,
    stored: Out<gate_bool>,
) -> gate_status {
    call(|| {
        stored.put(ONCES.get(once.id)?.once.set(value.lease()?).into());
        Ok(())
    })
}

/// Empties it. Leases stay valid. A run under way still answers its own caller, but is not stored.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_reset(once: gate_once_t) -> gate_status {
    call(|| {
        before_reset();
        ONCES.get(once.id)?.once.reset();
        Ok(())
    })
}

/// A reset that also gives up on the run under way: its waiters and later callers start a new one at
/// once. The old run must still be ended. It answers its own caller, and is not stored.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_abandon(once: gate_once_t) -> gate_status {
    call(|| {
        before_reset();
        ONCES.get(once.id)?.once.abandon();
        Ok(())
    })
}

/// Makes `value` stand in until gate_override_end. Overrides nest, and may end in any order. A reset
/// meanwhile empties only the override.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_override(
    once: gate_once_t,
    value: gate_handle_t,
    out: Out<gate_override_t>,
) -> gate_status {
    produce(out, || {
        let slot = OVERRIDES.reserve()?;
        let id = slot.fill(ONCES.get(once.id)?.once.override_with(value.lease()?));
        Ok(gate_override_t { id })
    })
}

/// Ends an override, which restores the earlier state.
#[unsafe(no_mangle)]
pub extern "C" fn gate_override_end(scope: gate_override_t) -> gate_status {
    before_reset();
    free(&OVERRIDES, scope.id)
}

/// Like gate_reset_after_fork: forgets a run that was under way at the fork. A stored value stays.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_reset_after_fork(once: gate_once_t) -> gate_status {
    call(|| {
        ONCES.get(once.id)?.once.reset_after_fork();
        Ok(())
    })
}
