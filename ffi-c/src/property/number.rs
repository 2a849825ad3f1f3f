//! Properties that hold an integer or a double.

use super::{gate_property_t, gate_subscribe_options, gate_subscription_t, typed};
use crate::context::{Owned, gate_destructor};
use crate::pointer::{In, Out};
use crate::status::{gate_bool, gate_status, produce};
use crate::wait::gate_wait_options;
use std::ffi::{c_char, c_void};

/// Stores the new value in `out` and returns 0, or returns a code of your own to change nothing.
pub type gate_int_update =
    Option<extern "C" fn(context: *mut c_void, current: i64, out: *mut i64) -> i32>;

/// Told the new value of a property.
pub type gate_int_subscriber = Option<extern "C" fn(context: *mut c_void, value: i64)>;

/// Makes a property that holds a 64-bit integer. `name` is used in messages, and may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_new_int(
    name: In<c_char>,
    value: i64,
    out: Out<gate_property_t>,
) -> gate_status {
    typed::new::<i64>(name, value, out)
}

/// The value. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_get_int(property: gate_property_t, out: Out<i64>) -> gate_status {
    typed::get::<i64>(property, out)
}

/// Replaces the value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_set_int(
    property: gate_property_t,
    value: i64,
    wait: In<gate_wait_options>,
) -> gate_status {
    typed::set::<i64>(property, value, wait)
}

/// Replaces the value, and gives the old one.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_swap_int(
    property: gate_property_t,
    value: i64,
    wait: In<gate_wait_options>,
    old: Out<i64>,
) -> gate_status {
    typed::swap::<i64>(property, value, wait, old)
}

/// Replaces the value if it `== expected`, and says whether it did.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_compare_and_set_int(
    property: gate_property_t,
    expected: i64,
    value: i64,
    wait: In<gate_wait_options>,
    stored: Out<gate_bool>,
) -> gate_status {
    produce(stored, || {
        typed::compare_and_set::<i64>(property, |seen| Ok(seen == expected), value, wait)
    })
}

/// Adds to the value. An overflow gives GATE_LIMIT_EXCEEDED and changes nothing. `sum` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_add_int(
    property: gate_property_t,
    amount: i64,
    wait: In<gate_wait_options>,
    sum: Out<i64>,
) -> gate_status {
    typed::add(property, amount, wait, sum)
}

/// Replaces the value with what `change` makes of it. That runs once, with other writers held off.
/// `updated`, which may be NULL, gives the new value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_update_int(
    property: gate_property_t,
    change: gate_int_update,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    updated: Out<i64>,
) -> gate_status {
    typed::update::<i64>(property, change, context, wait, updated)
}

/// Calls `subscriber` with the new value of each later write.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_int(
    property: gate_property_t,
    subscriber: gate_int_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    gate_property_subscribe_int_with(property, In::NULL, subscriber, context, destroy, out)
}

/// gate_property_subscribe_int with `options`, which may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_int_with(
    property: gate_property_t,
    options: In<gate_subscribe_options>,
    subscriber: gate_int_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    typed::subscribe::<i64>(property, options, subscriber, context, out)
}

/// Stores the new value in `out` and returns 0, or returns a code of your own to change nothing.
pub type gate_double_update =
    Option<extern "C" fn(context: *mut c_void, current: f64, out: *mut f64) -> i32>;

/// Told the new value of a property.
pub type gate_double_subscriber = Option<extern "C" fn(context: *mut c_void, value: f64)>;

/// Makes a property that holds a double. `name` is used in messages, and may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_new_double(
    name: In<c_char>,
    value: f64,
    out: Out<gate_property_t>,
) -> gate_status {
    typed::new::<f64>(name, value, out)
}

/// The value. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_get_double(
    property: gate_property_t,
    out: Out<f64>,
) -> gate_status {
    typed::get::<f64>(property, out)
}

/// Replaces the value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_set_double(
    property: gate_property_t,
    value: f64,
    wait: In<gate_wait_options>,
) -> gate_status {
    typed::set::<f64>(property, value, wait)
}

/// Replaces the value, and gives the old one.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_swap_double(
    property: gate_property_t,
    value: f64,
    wait: In<gate_wait_options>,
    old: Out<f64>,
) -> gate_status {
    typed::swap::<f64>(property, value, wait, old)
}

/// Replaces the value if it `== expected` or has the same bits, and says whether it did. So a NaN that
/// was read from the property matches.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_compare_and_set_double(
    property: gate_property_t,
    expected: f64,
    value: f64,
    wait: In<gate_wait_options>,
    stored: Out<gate_bool>,
) -> gate_status {
    produce(stored, || {
        let matches = |seen: f64| Ok(seen == expected || seen.to_bits() == expected.to_bits());
        typed::compare_and_set::<f64>(property, matches, value, wait)
    })
}

/// Adds to the value. An overflow gives GATE_LIMIT_EXCEEDED and changes nothing. `sum` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_add_double(
    property: gate_property_t,
    amount: f64,
    wait: In<gate_wait_options>,
    sum: Out<f64>,
) -> gate_status {
    typed::add(property, amount, wait, sum)
}

/// Replaces the value with what `change` makes of it. That runs once, with other writers held off.
/// `updated`, which may be NULL, gives the new value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_update_double(
    property: gate_property_t,
    change: gate_double_update,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    updated: Out<f64>,
) -> gate_status {
    typed::update::<f64>(property, change, context, wait, updated)
}

/// Calls `subscriber` with the new value of each later write.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_double(
    property: gate_property_t,
    subscriber: gate_double_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    gate_property_subscribe_double_with(property, In::NULL, subscriber, context, destroy, out)
}

/// gate_property_subscribe_double with `options`, which may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_double_with(
    property: gate_property_t,
    options: In<gate_subscribe_options>,
    subscriber: gate_double_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    typed::subscribe::<f64>(property, options, subscriber, context, out)
}
