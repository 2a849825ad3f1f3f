//! Properties that hold a value owned by a handle.

use super::typed::Object;
use super::{gate_property_t, gate_subscribe_options, gate_subscription_t, typed};
use crate::context::{Owned, gate_destructor};
use crate::equals::{equal_to, gate_equals};
use crate::handle::gate_handle_t;
use crate::lease::gate_view;
use crate::pointer::{In, Out};
use crate::status::{gate_bool, gate_status, produce};
use crate::wait::gate_wait_options;
use std::ffi::{c_char, c_void};

/// Stores a new reference in `out`, which libgate takes over, and returns 0; or returns a code of
/// your own to change nothing.
pub type gate_object_update = Option<
    extern "C" fn(context: *mut c_void, current: *mut c_void, out: *mut gate_handle_t) -> i32,
>;

/// Told the new value of a property, which is valid during the call.
pub type gate_object_subscriber = Option<extern "C" fn(context: *mut c_void, value: *mut c_void)>;

/// Makes a property that holds a handle's value. `name` is used in messages, and may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_new_object(
    name: In<c_char>,
    value: gate_handle_t,
    out: Out<gate_property_t>,
) -> gate_status {
    typed::new::<Object>(name, value, out)
}

/// Leases the value, which stays valid however it is replaced. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_get_object(
    property: gate_property_t,
    out: Out<gate_view>,
) -> gate_status {
    typed::get::<Object>(property, out)
}

/// Replaces the value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_set_object(
    property: gate_property_t,
    value: gate_handle_t,
    wait: In<gate_wait_options>,
) -> gate_status {
    typed::set::<Object>(property, value, wait)
}

/// Replaces the value, and leases the old one.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_swap_object(
    property: gate_property_t,
    value: gate_handle_t,
    wait: In<gate_wait_options>,
    old: Out<gate_view>,
) -> gate_status {
    typed::swap::<Object>(property, value, wait, old)
}

/// Replaces the value if it is the pointer `expected`, and says whether it did.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_compare_and_set_object(
    property: gate_property_t,
    expected: *const c_void,
    value: gate_handle_t,
    wait: In<gate_wait_options>,
    stored: Out<gate_bool>,
) -> gate_status {
    produce(stored, || {
        typed::compare_and_set::<Object>(
            property,
            |seen| Ok(seen == expected.cast_mut()),
            value,
            wait,
        )
    })
}

/// Replaces the value if `equals` finds it equal to `expected`, and says whether it did. Other writers
/// are not held off while it compares, so it is asked again if one of them gets in first.
///
/// If `expected` is not NULL and is the very pointer that is stored, it matches without a comparison.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_compare_and_set_object_by(
    property: gate_property_t,
    expected: *mut c_void,
    equals: gate_equals,
    value: gate_handle_t,
    wait: In<gate_wait_options>,
    stored: Out<gate_bool>,
) -> gate_status {
    produce(stored, || {
        let is_equal = equal_to(expected, equals)?;
        let matches = |seen| Ok((seen == expected && !expected.is_null()) || is_equal(seen)?);
        typed::compare_and_set::<Object>(property, matches, value, wait)
    })
}

/// Replaces the value with what `change` makes of it. That runs once, with other writers held off.
/// `updated`, which may be NULL, leases the new value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_update_object(
    property: gate_property_t,
    change: gate_object_update,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    updated: Out<gate_view>,
) -> gate_status {
    typed::update::<Object>(property, change, context, wait, updated)
}

/// Calls `subscriber` with the new value of each later write.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_object(
    property: gate_property_t,
    subscriber: gate_object_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    gate_property_subscribe_object_with(property, In::NULL, subscriber, context, destroy, out)
}

/// gate_property_subscribe_object with `options`, which may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_subscribe_object_with(
    property: gate_property_t,
    options: In<gate_subscribe_options>,
    subscriber: gate_object_subscriber,
    context: *mut c_void,
    destroy: gate_destructor,
    out: Out<gate_subscription_t>,
) -> gate_status {
    let context = Owned::new(context, destroy);
    typed::subscribe::<Object>(property, options, subscriber, context, out)
}
