//! Properties: what does not depend on the type of the value.

mod number;
mod object;
mod typed;
mod write;

use crate::fault::Result;
use crate::kinds;
use crate::pointer::flag;
use crate::pointer::{In, Options, Out};
use crate::request::{self, gate_request_t};
use crate::sanitizer::{Clock, observe_stop};
use crate::status::{call, free, gate_bool, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::Table;
use gate_core::{SubscribeOptions, Subscription};
use std::ffi::c_void;
use typed::{AnyProperty, for_any};

/// A value that threads read without waiting, write atomically, and can wait on or subscribe to.
///
/// It holds an int, a double or an object for good; the functions of another type give
/// GATE_INVALID_ARGUMENT. A write waits for another under way, and for subscribers that are far behind,
/// within the limits of `wait`, which may be NULL. It gives GATE_FROZEN after a freeze, and GATE_DEADLOCK
/// inside this property's own update.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_property_t {
    pub id: u64,
}

impl gate_property_t {
    #[inline]
    fn clock(self) -> Clock {
        Clock::property(self.id)
    }

    /// Passes on a version that was read, and tells the sanitizer that it follows that write.
    #[inline]
    fn observe(self, version: u64) -> u64 {
        self.clock().acquire();
        version
    }
}

/// A subscriber's place in a property, until gate_subscription_cancel.
///
/// Subscribers see writes in version order, one call at a time, and may themselves write. They are
/// called by a writing thread, so a write that races another may return before it is delivered. Once
/// a thread has 1,024 writes of others to deliver, further writers wait until it is done.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_subscription_t {
    pub id: u64,
}

/// The settings of a subscription. Start from GATE_SUBSCRIBE_OPTIONS_INIT.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_subscribe_options {
    pub size: usize,
    /// 1 lets a subscriber that has fallen behind skip to the newest value. With 0, which is the
    /// default, it gets every write.
    pub latest: i64,
}

// SAFETY: it starts with its size, and holds only integers.
unsafe impl Options for gate_subscribe_options {
    const INIT: &str = "GATE_SUBSCRIBE_OPTIONS_INIT";
    const DEFAULT: Self = Self {
        size: size_of::<Self>(),
        latest: 0,
    };
}

impl gate_subscribe_options {
    fn parse(&self) -> Result<SubscribeOptions> {
        Ok(SubscribeOptions::new().latest(flag("latest", self.latest)?))
    }
}

/// The end of gate_property_wait_changed_async.
pub type gate_version_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, version: u64)>;

static PROPERTIES: Table<AnyProperty> = Table::new(kinds::PROPERTY);
static SUBSCRIPTIONS: Table<Subscription> = Table::new(kinds::SUBSCRIPTION);

/// Frees this handle. Leases, writes and waiters are not affected, and subscriptions must still be
/// cancelled.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_free(property: gate_property_t) -> gate_status {
    free(&PROPERTIES, property.id)
}

/// How many writes there have been. To miss none, read this before the value.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_version(property: gate_property_t, out: Out<u64>) -> gate_status {
    produce(out, || {
        Ok(property.observe(for_any!(&*PROPERTIES.get(property.id)?, it => it.version())))
    })
}

/// Waits until the version is not `version`, and gives the one it then has. Gives GATE_FROZEN if the
/// property is or becomes frozen at `version`. `wait` and `changed` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_wait_changed(
    property: gate_property_t,
    version: u64,
    wait: In<gate_wait_options>,
    changed: Out<u64>,
) -> gate_status {
    call(|| {
        let any = PROPERTIES.get(property.id)?;
        changed.put(property.observe(waiting(
            wait,
            |wait| for_any!(&*any, it => it.wait_changed_with(version, wait)),
        )?));
        Ok(())
    })
}

/// The async form of gate_property_wait_changed.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_wait_changed_async(
    property: gate_property_t,
    version: u64,
    callback: gate_version_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let any = PROPERTIES.get(property.id)?.clone();
        request::start(callback, context, request, any.clone(), async move {
            Ok(property.observe(for_any!(&any, it => it.wait_changed_async(version).await)?))
        })
    })
}

/// Makes every later write fail with GATE_FROZEN. It waits for a write under way, and does nothing
/// the second time.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_freeze(
    property: gate_property_t,
    wait: In<gate_wait_options>,
) -> gate_status {
    call(|| {
        let any = PROPERTIES.get(property.id)?;
        Clock::STOPS.release();
        waiting(wait, |wait| for_any!(&*any, it => it.freeze_with(wait)))?;
        property.clock().acquire();
        Ok(())
    })
}

/// Whether the property is frozen.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_is_frozen(
    property: gate_property_t,
    out: Out<gate_bool>,
) -> gate_status {
    produce(out, || {
        let is_frozen = for_any!(&*PROPERTIES.get(property.id)?, it => it.is_frozen());
        property.clock().acquire();
        Ok(observe_stop(is_frozen).into())
    })
}

/// Ends a subscription and frees its handle. It is safe anywhere and never waits: a call under way
/// may finish, and the context is destroyed after it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_subscription_cancel(subscription: gate_subscription_t) -> gate_status {
    free(&SUBSCRIPTIONS, subscription.id)
}

/// Like gate_reset_after_fork: forgets a write that was under way at the fork. The value stays.
#[unsafe(no_mangle)]
pub extern "C" fn gate_property_reset_after_fork(property: gate_property_t) -> gate_status {
    call(|| {
        for_any!(&*PROPERTIES.get(property.id)?, it => it.reset_after_fork());
        Ok(())
    })
}
