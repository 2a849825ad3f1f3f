//! A write as begin, commit and abort, for callers that work out the new value themselves.

use super::typed::{Any, AnyProperty, AnyWrite, Held, Object, for_any, wrong_type};
use super::{PROPERTIES, gate_property_t};
use crate::fault::Result;
use crate::handle::gate_handle_t;
use crate::kinds;
use crate::pointer::{In, Out};
use crate::request::{self, gate_request_t};
use crate::sanitizer::{self, Clock};
use crate::status::{call, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::Table;
use gate_core::{Number, PermitId, Write};
use std::ffi::c_void;

/// The sole right to write to a property. Read the value as usual, and end it from any thread with a
/// gate_write_* function. One of the wrong type, or whose value is refused, leaves it open.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_write_t {
    pub id: u64,
}

/// The end of gate_property_write_async. The write is yours if `status` is GATE_OK.
pub type gate_write_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, write: gate_write_t)>;

/// The notes are its type, its seat and its property's clock. Nothing borrows a write, so removing one always gives it.
static WRITES: Table<AnyWrite, 3> = Table::new(kinds::WRITE);

impl gate_write_t {
    fn issue(write: AnyWrite, clock: Clock) -> Result<Self> {
        clock.acquire();
        let index = write.index() as u64;
        let PermitId(seat) = for_any!(&write, it => it.id());
        let id = WRITES.insert_with_notes(write, [index, seat, clock.0])?;
        Ok(Self { id })
    }

    fn take_any(self) -> Result<AnyWrite> {
        if sanitizer::is_on()
            && let Some([.., clock]) = WRITES.notes(self.id)
        {
            Clock(clock).release();
        }
        Ok(WRITES.remove(self.id)?.expect("a write is never borrowed"))
    }

    fn take<V: Held>(self) -> Result<Write<V>> {
        match WRITES.notes(self.id) {
            Some([index, ..]) if index as usize != V::INDEX => {
                Err(wrong_type(&"the property of this write", index as usize))
            }
            _ => Ok(V::write(self.take_any()?).expect("its type was checked")),
        }
    }
}

fn commit<V: Held>(write: gate_write_t, value: V::Given) -> gate_status {
    call(|| {
        let value = V::accept(value)?;
        write.take()?.commit(value);
        Ok(())
    })
}

fn add<V: Held + Number>(write: gate_write_t, amount: V, sum: Out<V>) -> gate_status {
    call(|| {
        sum.put(write.take()?.add(amount)?);
        Ok(())
    })
}

/// Waits for the right to write, which belongs to this thread. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_write(
    property: gate_property_t,
    wait: In<gate_wait_options>,
    out: Out<gate_write_t>,
) -> gate_status {
    produce(out, || {
        let any = PROPERTIES.get(property.id)?;
        let write = waiting(wait, |wait| match &*any {
            Any::Int(it) => it.write(wait).map(Any::Int),
            Any::Double(it) => it.write(wait).map(Any::Double),
            Any::Object(it) => it.write(wait).map(Any::Object),
        })?;
        gate_write_t::issue(write, property.clock())
    })
}

async fn write_async(property: AnyProperty, clock: Clock) -> Result<gate_write_t> {
    let write = match property {
        Any::Int(it) => Any::Int(it.write_async().await?),
        Any::Double(it) => Any::Double(it.write_async().await?),
        Any::Object(it) => Any::Object(it.write_async().await?),
    };
    gate_write_t::issue(write, clock)
}

/// The async form of gate_property_write, for a right that belongs to no thread.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_write_async(
    property: gate_property_t,
    callback: gate_write_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let any = PROPERTIES.get(property.id)?.clone();
        request::start(
            callback,
            context,
            request,
            any.clone(),
            write_async(any, property.clock()),
        )
    })
}

/// For an async update that holds `write`: gives GATE_DEADLOCK if writing to this property would wait
/// for that very write. Any other `write`, also a null or ended one, gives GATE_OK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_check_reentry(
    property: gate_property_t,
    write: gate_write_t,
) -> gate_status {
    call(|| {
        let [_, seat, _] = WRITES.notes(write.id).unwrap_or_default();
        Ok(for_any!(&*PROPERTIES.get(property.id)?, it => it.check_reentry(PermitId(seat)))?)
    })
}

/// Identifies the write for gate_declare_held_seats. A null or ended write gives 0. The result is not
/// a permit: never release it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_seat(write: gate_write_t) -> u64 {
    let [_, seat, _] = WRITES.notes(write.id).unwrap_or_default();
    seat
}

/// Ends a write by storing an integer.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_commit_int(write: gate_write_t, value: i64) -> gate_status {
    commit::<i64>(write, value)
}

/// Ends a write by storing a double.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_commit_double(write: gate_write_t, value: f64) -> gate_status {
    commit::<f64>(write, value)
}

/// Ends a write by storing a handle's value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_commit_object(
    write: gate_write_t,
    value: gate_handle_t,
) -> gate_status {
    commit::<Object>(write, value)
}

/// Ends a write as gate_property_add_int does. An overflow ends it too.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_add_int(
    write: gate_write_t,
    amount: i64,
    sum: Out<i64>,
) -> gate_status {
    add(write, amount, sum)
}

/// Ends a write as gate_property_add_double does. An overflow ends it too.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_add_double(
    write: gate_write_t,
    amount: f64,
    sum: Out<f64>,
) -> gate_status {
    add(write, amount, sum)
}

/// Ends a write by freezing the property as it is.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_freeze(write: gate_write_t) -> gate_status {
    call(|| {
        Clock::STOPS.release();
        for_any!(write.take_any()?, it => it.freeze());
        Ok(())
    })
}

/// Ends a write and changes nothing.
#[unsafe(no_mangle)]
pub extern "C" fn gate_write_abort(write: gate_write_t) -> gate_status {
    call(|| write.take_any().map(drop))
}
