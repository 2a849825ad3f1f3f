//! A Once for each key.

use crate::context::{Owned, gate_destructor};
use crate::handle::gate_handle_t;
use crate::key::gate_key;
use crate::kinds;
use crate::lease::{Stored, gate_view};
use crate::once::{self, FactoryError, Once, gate_once_options, gate_once_t};
use crate::pointer::{In, Out, missing};
use crate::status::{Fault, Result, call, free, gate_status, produce};
use crate::wait::gate_wait_options;
use gate_core::host::Table;
use gate_core::{Key, OnceMap};
use std::ffi::c_void;
use std::hash::{BuildHasher, RandomState};

/// A Once for each key. Keys never block each other, and a failed or reset one leaves nothing behind.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_once_map_t {
    pub id: u64,
}

/// A gate_factory that is told its key.
pub type gate_keyed_factory =
    Option<extern "C" fn(context: *mut c_void, key: gate_key, out: *mut gate_handle_t) -> i32>;

/// Compares two keys of your own. It returns 1 if they are equal, 0 if not, or a negative code.
pub type gate_equals = Option<extern "C" fn(stored: *mut c_void, key: *mut c_void) -> i32>;

enum MapKey {
    Plain(Key<'static>),
    Foreign(Owned),
}

struct Map {
    onces: OnceMap<MapKey, Stored, FactoryError>,
    hasher: RandomState,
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
            factory,
            context,
        })?;
        Ok(gate_once_map_t { id })
    }

    fn once(&self, key: gate_key) -> Result<Once> {
        let key = key.parse()?;
        let is_key =
            |stored: &MapKey| Ok(matches!(stored, MapKey::Plain(stored) if *stored == key));
        let make_key = || MapKey::Plain(key.to_static());
        self.onces
            .once_by(self.hasher.hash_one(&key), is_key, make_key)
    }

    fn get(
        &self,
        key: gate_key,
        factory: gate_keyed_factory,
        context: *mut c_void,
        wait: In<gate_wait_options>,
    ) -> Result<gate_view> {
        let factory = factory.map(|make| move |made| make(context, key, made));
        once::get(&self.once(key)?, factory, wait)
    }
}

/// Makes an empty map, whose factories are given at each call. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_new(
    options: In<gate_once_options>,
    out: Out<gate_once_map_t>,
) -> gate_status {
    produce(out, || {
        Map::issue(options, None, Owned::new(std::ptr::null_mut(), None))
    })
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
        map.get(key, map.factory, map.context.get(), wait)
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
        factory.ok_or_else(|| missing("the factory"))?;
        MAPS.get(map.id)?.get(key, factory, context, wait)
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
    produce(out, || gate_once_t::issue(MAPS.get(map.id)?.once(key)?))
}

/// gate_once_map_once for a key of your own type, with your own hash and equality. The map takes the
/// key over: `destroy` is called when it leaves the map, or at once if it was not needed.
///
/// `equals` runs on this thread, only against keys that came through this function with the same
/// hash. If it fails, the result is GATE_CALLBACK_FAILED.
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
        let equals = equals.ok_or_else(|| missing("the equals callback"))?;
        let is_key = |stored: &MapKey| match stored {
            MapKey::Plain(_) => Ok(false),
            MapKey::Foreign(stored) => match equals(stored.get(), key) {
                code @ ..0 => Err(Fault::Callback {
                    code,
                    message: format!(
                        "comparing two keys of a OnceMap returned {code}; mend the cause and ask again"
                    ),
                }),
                equal => Ok(equal != 0),
            },
        };
        let map = MAPS.get(map.id)?;
        gate_once_t::issue(map.onces.once_by(hash, is_key, || MapKey::Foreign(owned))?)
    })
}

/// gate_once_reset for one key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_reset(map: gate_once_map_t, key: gate_key) -> gate_status {
    call(|| {
        MAPS.get(map.id)?.once(key)?.reset();
        Ok(())
    })
}

/// Resets every key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_clear(map: gate_once_map_t) -> gate_status {
    call(|| {
        MAPS.get(map.id)?.onces.clear();
        Ok(())
    })
}

/// The number of keys that hold a result or are in use.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_map_len(map: gate_once_map_t, out: Out<usize>) -> gate_status {
    produce(out, || Ok(MAPS.get(map.id)?.onces.len()))
}
