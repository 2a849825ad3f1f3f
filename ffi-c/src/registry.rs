//! Registries, and cursors over them.

use crate::context::{Owned, gate_destructor};
use crate::fault::{CallbackError, Fault};
use crate::handle::{HANDLES, gate_handle_t, gate_value_callback};
use crate::kinds;
use crate::lease::{LeaseSlot, gate_view};
use crate::pointer::{Out, missing};
use crate::sanitizer::Clock;
use crate::status::{call, free, gate_bool, gate_status, produce};
use gate_core::host::{Lock, Table};
use gate_core::{Registry, RegistryIter};
use std::ffi::c_void;

/// A set of handles, in order of joining, that keeps none of them alive.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_registry_t {
    pub id: u64,
}

/// A walk over a registry, for one thread at a time.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_cursor_t {
    pub id: u64,
}

/// Told that a member was finalized. It returns 0, or fails as a finalizer does.
pub type gate_member_callback = Option<extern "C" fn(context: *mut c_void, membership: u64) -> i32>;

static REGISTRIES: Table<Registry<Owned>> = Table::new(kinds::REGISTRY);
/// The iterator is taken out for each step, since that takes the registry's own lock.
static CURSORS: Table<Lock<Option<RegistryIter<Owned>>>> = Table::new(kinds::CURSOR);

/// Makes an empty registry.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_new(out: Out<gate_registry_t>) -> gate_status {
    produce(out, || {
        let id = REGISTRIES.insert(Registry::new())?;
        Ok(gate_registry_t { id })
    })
}

/// Frees the registry. Once its cursors are freed too, its members' callbacks are cancelled.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_free(registry: gate_registry_t) -> gate_status {
    free(&REGISTRIES, registry.id)
}

/// Adds a handle, which leaves by itself when it is closed. `on_finalize` then runs once, as the last
/// step of its finalization. Adding a member again gives the id it has, and drops the new callback.
///
/// `on_finalize` and `membership` may be NULL. Gives GATE_CLOSED if the handle is.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_add(
    registry: gate_registry_t,
    handle: gate_handle_t,
    on_finalize: gate_member_callback,
    context: *mut c_void,
    destroy: gate_destructor,
    membership: Out<u64>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    call(|| {
        handle.release_clock(Clock::published);
        let (registry, handle) = (REGISTRIES.get(registry.id)?, HANDLES.get(handle.id)?);
        membership.put(registry.add_with(&handle, move |id| {
            let code =
                on_finalize.map_or(0, |callback| context.with_pointer(|it| callback(it, id)));
            CallbackError::check("a registry's on_finalize", code)
        })?);
        Ok(())
    })
}

/// Removes a handle and cancels its callback. `was_member` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_remove(
    registry: gate_registry_t,
    handle: gate_handle_t,
    was_member: Out<gate_bool>,
) -> gate_status {
    call(|| {
        let (registry, handle) = (REGISTRIES.get(registry.id)?, HANDLES.get(handle.id)?);
        Clock::DISCARDS.release();
        was_member.put(registry.remove(&handle).into());
        Ok(())
    })
}

/// Whether a handle is a member.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_contains(
    registry: gate_registry_t,
    handle: gate_handle_t,
    out: Out<gate_bool>,
) -> gate_status {
    produce(out, || {
        let (registry, handle) = (REGISTRIES.get(registry.id)?, HANDLES.get(handle.id)?);
        Ok(registry.contains(&handle).into())
    })
}

/// The number of members.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_len(registry: gate_registry_t, out: Out<usize>) -> gate_status {
    produce(out, || Ok(REGISTRIES.get(registry.id)?.len()))
}

/// Calls `visit` with each member's value, in order of joining and under a lease. Members may join
/// and leave meanwhile. A failing visit does not stop the rest, and gives GATE_CALLBACK_FAILED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_broadcast(
    registry: gate_registry_t,
    visit: gate_value_callback,
    context: *mut c_void,
) -> gate_status {
    call(|| {
        let visit = visit.ok_or_else(|| missing("the visit callback of a broadcast"))?;
        let registry = REGISTRIES.get(registry.id)?;
        Ok(registry.broadcast(|value| {
            CallbackError::check("a visit", value.with_pointer(|value| visit(context, value)))
        })?)
    })
}

/// Starts a walk over those who are members now, in order of joining.
#[unsafe(no_mangle)]
pub extern "C" fn gate_registry_iterate(
    registry: gate_registry_t,
    out: Out<gate_cursor_t>,
) -> gate_status {
    produce(out, || {
        let id = CURSORS.insert(Lock::new(Some(REGISTRIES.get(registry.id)?.iter())))?;
        Ok(gate_cursor_t { id })
    })
}

/// Leases the next one that is still a member, or gives an empty view at the end. A call that fails
/// skips nobody.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cursor_next(cursor: gate_cursor_t, out: Out<gate_view>) -> gate_status {
    produce(out, || {
        let cursor = CURSORS.get(cursor.id)?;
        let slot = LeaseSlot::reserve()?;
        let taken = cursor.lock().take();
        let mut members = taken.ok_or_else(|| {
            Fault::invalid("the cursor is in use by another call; give each thread its own")
        })?;
        let next = members.next();
        *cursor.lock() = Some(members);
        Ok(next.map_or_else(gate_view::default, |member| slot.fill(member.into())))
    })
}

/// Frees a cursor, at the end of its walk or before.
#[unsafe(no_mangle)]
pub extern "C" fn gate_cursor_free(cursor: gate_cursor_t) -> gate_status {
    free(&CURSORS, cursor.id)
}
