//! A Once for each key.

use crate::context::{Owned, gate_destructor};
use crate::equals::{equal_to, gate_equals};
use crate::fault::Result;
use crate::handle::gate_handle_t;
use crate::key::gate_key;
use crate::kinds;
use crate::lease::{Stored, gate_view};
use crate::once::{self, FactoryError, Once, gate_once_options, gate_once_t};
use crate::pointer::{In, Out, missing};
use crate::sanitizer::{Clock, before_reset};
use crate::status::{call, free, gate_status, produce};
use crate::wait::gate_wait_options;
use gate_core::host::Table;
use gate_core::{Key, OnceMap, Ref};
use std::ffi::c_void;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

/// A Once for each key. Keys never block each other, and a failed or reset one leaves nothing behind.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_once_map_t {
    pub id: u64,
}

/// A gate_factory that is told its key.
pub type gate_keyed_factory =
    Option<extern "C" fn(context: *mut c_void, key: gate_key, out: *mut gate_handle_t) -> i32>;

enum MapKey {
    Plain(Key<'static>),
    Foreign(Owned),
}

fn is_plain(key: &Key<'_>) -> impl Fn(&MapKey) -> Result<bool> {
    move |stored| Ok(matches!(stored, MapKey::Plain(stored) if stored == key))
}

fn is_foreign(key: *mut c_void, equals: gate_equals) -> Result<impl Fn(&MapKey) -> Result<bool>> {
    let is_equal = equal_to(key, equals)?;
    Ok(move |stored: &MapKey| match stored {
        MapKey::Plain(_) => Ok(false),
        MapKey::Foreign(stored) => is_equal(stored.get()),
    })
}

struct Map {
    onces: OnceMap<MapKey, Stored, FactoryError>,
    hasher: RandomState,
    /// The clocks of its keys are named after this one.
    clock: Clock,
    factory: gate_keyed_factory,
    context: Owned,
}

static MAPS: Table<Map> = Table::new(kinds::ONCE_MAP);

impl Map {
    fn issue(
        options: In<gate_once_options>,
        factory: gate_keyed_factory,
        context: Owned,
    ) -> Result<gate_once_map_t> {
        let id = MAPS.insert(Self {
            onces: OnceMap::with_options(options.read()?.parse()?)?,
            hasher: RandomState::new(),
            clock: Clock::new_once(),
            factory,
            context,
        })?;
        Ok(gate_once_map_t { id })
    }

    fn once(&self, key: gate_key) -> Result<(Once, Clock)> {
        let key = key.parse()?;
        let hash = self.hasher.hash_one(&key);
        let make_key = || MapKey::Plain(key.to_static());
        let once = self.onces.once_by(hash, is_plain(&key), make_key)?;
        Ok((once, Clock::named((self.clock, hash))))
    }

    fn peek(&self, key: gate_key) -> Result<Option<Arc<Stored>>> {
        let key = key.parse()?;
        let value = self
            .onces
            .peek_by(self.hasher.hash_one(&key), is_plain(&key))?;
        Ok(value.map(Ref::into_arc))
    }

    fn get(
        &self,
        key: gate_key,
        factory: Option<impl FnOnce(*mut gate_handle_t) -> i32>,
        wait: In<gate_wait_options>,
    ) -> Result<gate_view> {
        once::get(self.peek(key)?, || self.once(key), factory, wait)
    }
}

/// Makes an empty map, whose factories are given at each call. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_new(
    options: In<gate_once_options>,
    out: Out<gate_once_map_t>,
) -> gate_status {
    produce(out, || Map::issue(options, None, Owned::none()))
}

/// Makes an empty map with a factory of its own, for gate_once_map_get. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_new_with_factory(
    options: In<gate_once_options>,
    factory: gate_keyed_factory,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_once_map_t>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    produce(out, || {
        factory.ok_or_else(|| missing("the factory"))?;
        Map::issue(options, factory, context)
    })
}

/// Frees this handle. Leases, runs, waiters and the Onces of its keys are not affected.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_free(map: gate_once_map_t) -> gate_status {
    free(&MAPS, map.id)
}

/// gate_once_get for one key, with the map's own factory.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_get(
    map: gate_once_map_t,
    key: gate_key,
    wait: In<gate_wait_options>,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        let map = MAPS.get(map.id)?;
        let context = &map.context;
        let factory = map
            .factory
            .map(|make| move |made| context.with_pointer(|it| make(it, key, made)));
        map.get(key, factory, wait)
    })
}

/// gate_once_get_or_init for one key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_get_or_init(
    map: gate_once_map_t,
    key: gate_key,
    factory: gate_keyed_factory,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        let make = factory.ok_or_else(|| missing("the factory"))?;
        MAPS.get(map.id)?
            .get(key, Some(|made| make(context, key, made)), wait)
    })
}

/// Gives the Once of a key, for every gate_once_* function. It has no factory of its own. The key
/// counts as in use until that handle is freed and its runs and requests have ended.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_once(
    map: gate_once_map_t,
    key: gate_key,
    out: Out<gate_once_t>,
) -> gate_status {
    produce(out, || {
        let (once, clock) = MAPS.get(map.id)?.once(key)?;
        gate_once_t::issue(once, clock)
    })
}

/// gate_once_map_once for a key of your own type, with your own hash and equality. The map takes the
/// key over: `destroy` is called when it leaves the map, or at once if it was not needed.
///
/// `equals` runs on this thread, only against keys that came through this function with the same
/// hash.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_once_by(
    map: gate_once_map_t,
    hash: u64,
    key: *mut c_void,
    equals: gate_equals,
    destroy: gate_destructor,
    out: Out<gate_once_t>,
) -> gate_status {
    let owned = Owned::new(key, destroy);
    produce(out, || {
        let is_key = is_foreign(key, equals)?;
        let map = MAPS.get(map.id)?;
        let once = map.onces.once_by(hash, is_key, || MapKey::Foreign(owned))?;
        gate_once_t::issue(once, Clock::named((map.clock, hash)))
    })
}

/// gate_once_peek for one key. It creates no key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_peek(
    map: gate_once_map_t,
    key: gate_key,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        gate_view::issue_if_any(MAPS.get(map.id)?.peek(key)?)
    })
}

/// gate_once_map_peek for the keys of gate_once_map_once_by. This one only borrows the key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_peek_by(
    map: gate_once_map_t,
    hash: u64,
    key: *mut c_void,
    equals: gate_equals,
    out: Out<gate_view>,
) -> gate_status {
    produce(out, || {
        let value = MAPS
            .get(map.id)?
            .onces
            .peek_by(hash, is_foreign(key, equals)?)?;
        gate_view::issue_if_any(value.map(Ref::into_arc))
    })
}

/// gate_once_reset for one key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_reset(map: gate_once_map_t, key: gate_key) -> gate_status {
    call(|| {
        before_reset();
        let (once, _) = MAPS.get(map.id)?.once(key)?;
        once.reset();
        Ok(())
    })
}

/// gate_once_abandon for one key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_abandon(map: gate_once_map_t, key: gate_key) -> gate_status {
    call(|| {
        before_reset();
        let (once, _) = MAPS.get(map.id)?.once(key)?;
        once.abandon();
        Ok(())
    })
}

/// Resets every key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_clear(map: gate_once_map_t) -> gate_status {
    call(|| {
        before_reset();
        MAPS.get(map.id)?.onces.clear();
        Ok(())
    })
}

/// The number of keys that hold a result or are in use.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_len(map: gate_once_map_t, out: Out<usize>) -> gate_status {
    produce(out, || Ok(MAPS.get(map.id)?.onces.len()))
}

/// Like gate_once_reset_after_fork, for every key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_reset_after_fork(map: gate_once_map_t) -> gate_status {
    call(|| {
        MAPS.get(map.id)?.onces.reset_after_fork();
        Ok(())
    })
}
