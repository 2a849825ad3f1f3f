//! Keyed reader/writer locks.

use crate::fault::{Fault, Result};
use crate::gate::gate_options;
use crate::key::gate_key;
use crate::kinds;
use crate::permit::{gate_permit_callback, gate_permit_t};
use crate::pointer::{In, Out, flag};
use crate::request::{self, gate_request_t};
use crate::sanitizer::Seat;
use crate::status::{call, free, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::{Lockable, Table, acquire_key_uncontended};
use gate_core::{Access, Key, KeyedLock, PermitId};
use std::ffi::c_void;

/// GATE_READ or GATE_WRITE.
pub type gate_access = u32;

/// Lock a key together with any number of other readers.
pub const GATE_READ: gate_access = 1;
/// Lock a key alone.
pub const GATE_WRITE: gate_access = 2;

/// A reader/writer lock for each key, with a gate's fairness. An idle key takes no memory.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_keyed_lock_t {
    pub id: u64,
}

static LOCKS: Table<KeyedLock> = Table::new(kinds::KEYED_LOCK);

fn parse_access(access: gate_access) -> Result<Access> {
    match access {
        GATE_READ => Ok(Access::Read),
        GATE_WRITE => Ok(Access::Write),
        _ => Err(Fault::invalid(format_args!(
            "the access to a key is {access}; give GATE_READ or GATE_WRITE"
        ))),
    }
}

/// Makes a keyed lock. `options` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_new(
    options: In<gate_options>,
    out: Out<gate_keyed_lock_t>,
) -> gate_status {
    call(|| {
        let options = options.read()?;
        if options.take_hook()?.is_some() {
            return Err(Fault::invalid(
                "the options on_switch and manual_switch are for a gate; leave them out for a keyed lock",
            ));
        }
        out.require()?;
        let locks = match flag("reentrant", options.reentrant)? {
            true => KeyedLock::reentrant(options.parse()?)?,
            false => KeyedLock::with_options(options.parse()?)?,
        };
        let id = LOCKS.insert(locks)?;
        out.put(gate_keyed_lock_t { id });
        Ok(())
    })
}

/// Frees this handle. Permits and waiters are not affected.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_free(lock: gate_keyed_lock_t) -> gate_status {
    free(&LOCKS, lock.id)
}

/// The number of keys held or awaited.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_len(lock: gate_keyed_lock_t, out: Out<usize>) -> gate_status {
    produce(out, || Ok(LOCKS.get(lock.id)?.len()))
}

/// Locks a key for this thread, which gets GATE_DEADLOCK if it locks that key again, even to read it
/// twice, unless the lock is reentrant. Unlock with gate_permit_release. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_enter(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (locks, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        let seat = Seat::on_key(lock.id, &key, access);
        let permit = waiting(wait, |wait| locks.enter_owned(key, access, wait))?;
        Ok(gate_permit_t::issue(permit, seat))
    })
}

/// Like gate_keyed_lock_enter, for a lock that has no owner.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (locks, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        let seat = Seat::on_key(lock.id, &key, access);
        let permit = waiting(wait, |wait| locks.acquire_with(key, access, wait))?;
        Ok(gate_permit_t::issue(permit, seat))
    })
}

/// The async form of gate_keyed_lock_acquire. The key is copied.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire_async(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    callback: gate_permit_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let (locks, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        let seat = Seat::on_key(lock.id, &key, access);
        let lockable = Lockable::key(locks.clone(), key.to_static(), access);
        request::start(callback, context, request, locks.clone(), async move {
            Ok(gate_permit_t::issue(lockable.acquire_async().await?, seat))
        })
    })
}

/// A cheap first step before gate_keyed_lock_acquire_async, as gate_group_acquire_uncontended is
/// for a group. Gives a lock that has no owner, or else a null permit: go on to make the request.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire_uncontended(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (locks, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        // A Lockable would own a copy of the key, which costs this path up to a fifth more.
        let permit = acquire_key_uncontended(&locks, &key, access)?;
        let issue = |permit| gate_permit_t::issue(permit, Seat::on_key(lock.id, &key, access));
        Ok(permit.map(issue).unwrap_or_default())
    })
}

/// For an owner that is not a thread: gives GATE_DEADLOCK if `outer`, which it holds, is a lock on
/// this key. Any other `outer` gives GATE_OK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_check_reentry(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    outer: gate_permit_t,
) -> gate_status {
    call(|| {
        let (lock, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        Ok(lock.check_reentry(key, access, PermitId(outer.id))?)
    })
}

/// gate_group_reenter for a key. It gives a nested permit if the lock is reentrant and `outer` allows
/// this access, and else GATE_DEADLOCK. It gives a null permit if `outer` is no lock on this key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_reenter(
    lock: gate_keyed_lock_t,
    key: gate_key,
    access: gate_access,
    outer: gate_permit_t,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (locks, key, access) = (LOCKS.get(lock.id)?, key.parse()?, parse_access(access)?);
        let seat = Seat::on_key(lock.id, &key, access);
        let nested =
            Lockable::key(locks.clone(), key.to_static(), access).reenter(PermitId(outer.id))?;
        Ok(nested
            .map(|permit| gate_permit_t::issue(permit, seat))
            .unwrap_or_default())
    })
}

/// Several keys as one thing to lock. The keys are copied.
fn all_of(
    lock: gate_keyed_lock_t,
    keys: In<gate_key>,
    count: usize,
    access: gate_access,
) -> Result<(Lockable, Seat)> {
    let (locks, access) = (LOCKS.get(lock.id)?, parse_access(access)?);
    let keys = keys.array("the array of keys", count)?.iter();
    let keys: Vec<Key<'_>> = keys
        .map(|key| Ok(key.parse()?.to_static()))
        .collect::<Result<_>>()?;
    let seat = Seat::on_keys(lock.id, &keys, access);
    Ok((Lockable::keys(locks.clone(), keys, access), seat))
}

/// gate_keyed_lock_enter for `count` keys, as one permit. It locks all of them or none, and such calls
/// never deadlock each other. Repeated keys count once. `keys` may be NULL if `count` is 0.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_enter_all(
    lock: gate_keyed_lock_t,
    keys: In<gate_key>,
    count: usize,
    access: gate_access,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (all, seat) = all_of(lock, keys, count, access)?;
        Ok(gate_permit_t::issue(
            waiting(wait, |wait| all.enter_owned(wait))?,
            seat,
        ))
    })
}

/// Like gate_keyed_lock_enter_all, for locks that have no owner.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire_all(
    lock: gate_keyed_lock_t,
    keys: In<gate_key>,
    count: usize,
    access: gate_access,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    gate_keyed_lock_acquire_all_inside(lock, keys, count, access, In::NULL, 0, wait, out)
}

/// gate_keyed_lock_acquire_all for an owner that is not a thread, and holds the `outer_count` permits in
/// `outers`. A key that one of them locks is treated as by gate_keyed_lock_reenter, before any waiting.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire_all_inside(
    lock: gate_keyed_lock_t,
    keys: In<gate_key>,
    count: usize,
    access: gate_access,
    outers: In<gate_permit_t>,
    outer_count: usize,
    wait: In<gate_wait_options>,
    out: Out<gate_permit_t>,
) -> gate_status {
    produce(out, || {
        let (all, seat) = all_of(lock, keys, count, access)?;
        let outers = outers.array("the array of outer permits", outer_count)?;
        let all = all.inside(outers.iter().map(|outer| PermitId(outer.id)));
        let permit = waiting(wait, |wait| all.acquire_with(wait))?;
        Ok(gate_permit_t::issue(permit, seat))
    })
}

/// The async form of gate_keyed_lock_acquire_all. The keys are copied.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_acquire_all_async(
    lock: gate_keyed_lock_t,
    keys: In<gate_key>,
    count: usize,
    access: gate_access,
    callback: gate_permit_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let (all, seat) = all_of(lock, keys, count, access)?;
        request::start(callback, context, request, all.clone(), async move {
            Ok(gate_permit_t::issue(all.acquire_async().await?, seat))
        })
    })
}

/// Like gate_reset_after_fork, for every key.
#[unsafe(no_mangle)]
pub extern "C" fn gate_keyed_lock_reset_after_fork(lock: gate_keyed_lock_t) -> gate_status {
    call(|| {
        LOCKS.get(lock.id)?.reset_after_fork();
        Ok(())
    })
}
