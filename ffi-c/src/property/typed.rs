//! The three types that a property can hold, and each operation written once for all of them.

use super::{
    PROPERTIES, SUBSCRIPTIONS, gate_property_t, gate_subscribe_options, gate_subscription_t,
};
use crate::context::Owned;
use crate::fault::{Fault, Result};
use crate::handle::gate_handle_t;
use crate::lease::{LeaseSlot, Stored, gate_view};
use crate::pointer::{In, Out, missing};
use crate::sanitizer::{Clock, user_code};
use crate::status::{call, gate_bool, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::{Number, Property, Ref, Value, Write};
use std::ffi::{c_char, c_void};
use std::fmt::{self, Display};
use std::sync::Arc;

pub(super) type Object = Arc<Stored>;

#[derive(Clone)]
pub(super) enum Any<I, D, O> {
    Int(I),
    Double(D),
    Object(O),
}

pub(super) type AnyProperty = Any<Property<i64>, Property<f64>, Property<Object>>;
pub(super) type AnyWrite = Any<Write<i64>, Write<f64>, Write<Object>>;

/// Evaluates one expression on whatever an [`Any`] holds.
macro_rules! for_any {
    ($any:expr, $it:ident => $body:expr) => {
        match $any {
            $crate::property::typed::Any::Int($it) => $body,
            $crate::property::typed::Any::Double($it) => $body,
            $crate::property::typed::Any::Object($it) => $body,
        }
    };
}
pub(super) use for_any;

/// How functions end, by [`Any::index`].
const SUFFIXES: [&str; 3] = ["int", "double", "object"];

impl<I, D, O> Any<I, D, O> {
    pub fn index(&self) -> usize {
        match self {
            Self::Int(_) => 0,
            Self::Double(_) => 1,
            Self::Object(_) => 2,
        }
    }
}

impl<I: Display, D: Display, O: Display> Display for Any<I, D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for_any!(self, it => it.fmt(f))
    }
}

#[cold]
pub(super) fn wrong_type(property: &dyn Display, index: usize) -> Fault {
    Fault::invalid(format_args!(
        "{property} holds another type; use the functions that end in _{}",
        SUFFIXES[index]
    ))
}

/// Picks one type out of an [`Any`].
pub(super) trait Variant: Value {
    const INDEX: usize;
    fn wrap(property: Property<Self>) -> AnyProperty;
    fn property(any: &AnyProperty) -> Option<&Property<Self>>;
    fn write(any: AnyWrite) -> Option<Write<Self>>;
}

macro_rules! variants {
    ($($index:literal $variant:ident $type:ty;)+) => {$(
        impl Variant for $type {
            const INDEX: usize = $index;

            fn wrap(property: Property<Self>) -> AnyProperty {
                Any::$variant(property)
            }

            fn property(any: &AnyProperty) -> Option<&Property<Self>> {
                if let Any::$variant(property) = any { Some(property) } else { None }
            }

            fn write(any: AnyWrite) -> Option<Write<Self>> {
                if let Any::$variant(write) = any { Some(write) } else { None }
            }
        }
    )+};
}

variants! { 0 Int i64; 1 Double f64; 2 Object Object; }

/// How a value crosses to and from C.
pub(super) trait Held: Variant {
    /// What C passes to be stored.
    type Given: Default;
    /// What C is given to keep.
    type Taken;
    /// What C is shown during a callback, and compares.
    type Shown: 'static;
    /// Room for one `Taken`.
    type Slot;

    fn current(property: &Property<Self>) -> Self;
    fn accept(given: Self::Given) -> Result<Self>;
    /// Like `accept`, for what a callback has made and hands over.
    fn adopt(made: Self::Given) -> Result<Self> {
        Self::accept(made)
    }
    fn reserve() -> Result<Self::Slot>;
    fn fill(self, slot: Self::Slot) -> Self::Taken;
    fn issue(self) -> Result<Self::Taken> {
        Ok(self.fill(Self::reserve()?))
    }
    fn show(&self) -> Self::Shown;
    /// Runs a callback of the user's on the value.
    fn with_shown<R>(&self, callback: impl FnOnce(Self::Shown) -> R) -> R {
        user_code(|| callback(self.show()))
    }
}

macro_rules! held_in_place {
    ($($type:ty)+) => {$(
        impl Held for $type {
            type Given = Self;
            type Taken = Self;
            type Shown = Self;
            type Slot = ();

            fn current(property: &Property<Self>) -> Self {
                property.get()
            }

            fn accept(given: Self) -> Result<Self> {
                Ok(given)
            }

            fn reserve() -> Result<()> {
                Ok(())
            }

            fn fill(self, (): ()) -> Self {
                self
            }

            fn show(&self) -> Self {
                *self
            }
        }
    )+};
}

held_in_place!(i64 f64);

impl Held for Object {
    type Given = gate_handle_t;
    type Taken = gate_view;
    type Shown = *mut c_void;
    type Slot = LeaseSlot;

    fn current(property: &Property<Self>) -> Self {
        Ref::into_arc(property.get())
    }

    fn accept(given: gate_handle_t) -> Result<Self> {
        Clock::DISCARDS.release();
        given.lease().map(Arc::new)
    }

    fn adopt(made: gate_handle_t) -> Result<Self> {
        Clock::DISCARDS.release();
        made.into_lease().map(Arc::new)
    }

    fn reserve() -> Result<LeaseSlot> {
        LeaseSlot::reserve()
    }

    fn fill(self, slot: LeaseSlot) -> gate_view {
        slot.fill(self)
    }

    fn show(&self) -> *mut c_void {
        self.get()
    }

    fn with_shown<R>(&self, callback: impl FnOnce(*mut c_void) -> R) -> R {
        Owned::with_pointer(self, callback)
    }
}

fn with<V: Held, R>(
    property: gate_property_t,
    body: impl FnOnce(&Property<V>) -> Result<R>,
) -> Result<R> {
    let any = PROPERTIES.get(property.id)?;
    let refuse = || wrong_type(&*any, any.index());
    let result = body(V::property(&any).ok_or_else(refuse)?);
    property.clock().acquire();
    result
}

/// Runs `body` with the right to write, and the value that nobody else can now change.
fn writing<V: Held, R>(
    property: gate_property_t,
    wait: In<gate_wait_options>,
    body: impl FnOnce(Write<V>, &V) -> Result<R>,
) -> Result<R> {
    let clock = property.clock();
    with(property, |property| {
        let write = waiting(wait, |wait| property.write(wait))?;
        // `with` acquires it afterwards.
        clock.release();
        body(write, &V::current(property))
    })
}

pub(super) fn new<V: Held>(
    name: In<c_char>,
    value: V::Given,
    out: Out<gate_property_t>,
) -> gate_status {
    produce(out, || {
        let name = name.optional_text("the name of a property")?;
        let id = PROPERTIES.insert(V::wrap(Property::named(name, V::accept(value)?)?))?;
        Ok(gate_property_t { id })
    })
}

pub(super) fn get<V: Held>(property: gate_property_t, out: Out<V::Taken>) -> gate_status {
    produce(out, || {
        with(property, |property| V::current(property).issue())
    })
}

pub(super) fn set<V: Held>(
    property: gate_property_t,
    value: V::Given,
    wait: In<gate_wait_options>,
) -> gate_status {
    call(|| {
        let value = V::accept(value)?;
        writing(property, wait, |write, _| Ok(write.commit(value))).map(drop)
    })
}

pub(super) fn swap<V: Held>(
    property: gate_property_t,
    value: V::Given,
    wait: In<gate_wait_options>,
    old: Out<V::Taken>,
) -> gate_status {
    produce(old, || {
        let value = V::accept(value)?;
        writing(property, wait, |write, old: &V| {
            // First, so that running out of leases changes nothing.
            let old = old.clone().issue()?;
            write.commit(value);
            Ok(old)
        })
    })
}

pub(super) fn compare_and_set<V: Held>(
    property: gate_property_t,
    is_expected: impl Fn(V::Shown) -> Result<bool>,
    value: V::Given,
    wait: In<gate_wait_options>,
) -> Result<gate_bool> {
    let value = V::accept(value)?;
    let clock = property.clock();
    let compare = |seen: &V| {
        clock.acquire();
        is_expected(seen.show()).inspect(|_| clock.release())
    };
    let stored = with(property, |property| {
        waiting(wait, |wait| {
            property.compare_and_set_by(wait, compare, value)
        })
    });
    stored.map(Into::into)
}

pub(super) fn add<V: Held + Number>(
    property: gate_property_t,
    amount: V,
    wait: In<gate_wait_options>,
    sum: Out<V>,
) -> gate_status {
    call(|| {
        sum.put(writing(property, wait, |write, _| Ok(write.add(amount)?))?);
        Ok(())
    })
}

pub(super) fn update<V: Held>(
    property: gate_property_t,
    change: Option<extern "C" fn(*mut c_void, V::Shown, *mut V::Given) -> i32>,
    context: *mut c_void,
    wait: In<gate_wait_options>,
    updated: Out<V::Taken>,
) -> gate_status {
    call(|| {
        let change = change.ok_or_else(|| missing("the update function"))?;
        let clock = property.clock();
        with(property, |property| {
            // Declared first, so that the write has ended when the old value is let go.
            let current;
            let write = waiting(wait, |wait| property.write(wait))?;
            current = V::current(property);
            let slot = updated.is_wanted().then(V::reserve).transpose()?;
            let mut made = V::Given::default();
            clock.acquire();
            let code = current.with_shown(|current| change(context, current, &raw mut made));
            clock.release();
            if code != 0 {
                let message = format!(
                    "the update function of {} returned {code}; the value is unchanged, so mend the cause and try again",
                    property
                );
                return Err(Fault::Callback { code, message });
            }
            let value = V::adopt(made)?;
            let taken = slot.map(|slot| value.clone().fill(slot));
            write.commit(value);
            if let Some(taken) = taken {
                updated.put(taken);
            }
            Ok(())
        })
    })
}

pub(super) fn subscribe<V: Held>(
    property: gate_property_t,
    options: In<gate_subscribe_options>,
    subscriber: Option<extern "C" fn(*mut c_void, V::Shown)>,
    context: Owned,
    out: Out<gate_subscription_t>,
) -> gate_status {
    produce(out, || {
        let subscriber = subscriber.ok_or_else(|| missing("the subscriber"))?;
        let options = options.read()?.parse()?;
        let deliveries = Clock::deliveries(property.id);
        let tell = move |value: &V| {
            property.clock().acquire();
            deliveries.acquire();
            context.with_pointer(|context| value.with_shown(|value| subscriber(context, value)));
            deliveries.release();
        };
        let slot = SUBSCRIPTIONS.reserve()?;
        let id = slot.fill(with(property, |it| Ok(it.subscribe_with(options, tell)))?);
        Ok(gate_subscription_t { id })
    })
}
