//! What a slot can hold.

use crate::deadlines::Pending;
use crate::finalization::Member;
use crate::key_nesting::{KeyScope, NestedKeys};
use crate::nesting::NestedSeat;
use crate::value::{OnceValue, PropertyValue, Token};
use gate_core::host::{Lockable, Members, Switch};
use gate_core::{Error, ErrorKind, Gate, KeyedLock, Permit, PermitId, Subscription};
use napi_derive::napi;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

/// The index of a native object in its session.
#[napi]
pub type Slot = u32;

pub type Once = gate_core::Once<OnceValue, OnceValue>;
pub type OnceMap = gate_core::OnceMap<Token, OnceValue, OnceValue>;
pub type Begin = gate_core::Begin<OnceValue, OnceValue>;
pub type Override = gate_core::Override<OnceValue, OnceValue>;
pub type Property = gate_core::Property<PropertyValue>;
pub type Write = gate_core::Write<PropertyValue>;
pub type Handle = gate_core::Handle<()>;
pub type Lease = gate_core::OwnedLease<()>;
pub type Registry = Members<Member>;

/// A subscription to a property, with the writes that JavaScript has yet to read, oldest first.
pub struct Subscriber {
    pub unread: Arc<Mutex<VecDeque<PropertyValue>>>,
    pub _subscription: Subscription,
}

/// An async wait. When it ends, what it waited for takes its slot.
pub struct Request {
    pub future: Pending<Object>,
    pub waker: Waker,
}

/// One variant of [`Object`].
pub trait Kind: Sized {
    fn from_ref(object: &Object) -> Option<&Self>;
    fn from_object(object: Object) -> Option<Self>;
}

macro_rules! objects {
    ($($variant:ident($type:ty),)+) => {
        pub enum Object {
            $($variant($type),)+
        }
        $(impl Kind for $type {
            #[inline]
            fn from_ref(object: &Object) -> Option<&Self> {
                match object {
                    Object::$variant(it) => Some(it),
                    _ => None,
                }
            }

            fn from_object(object: Object) -> Option<Self> {
                match object {
                    Object::$variant(it) => Some(it),
                    _ => None,
                }
            }
        })+
    };
}

objects! {
    Request(Request),
    Gate(Gate),
    Group(Lockable),
    KeyedLock(KeyedLock),
    Permit(Permit),
    NestedSeat(NestedSeat),
    KeyScope(Box<KeyScope>),
    NestedKeys(Box<NestedKeys>),
    Switch(Switch),
    Idle(()),
    Once(Once),
    OnceMap(OnceMap),
    Begin(Begin),
    Override(Override),
    Property(Property),
    Write(Write),
    Version(u64),
    Subscriber(Subscriber),
    Handle(Handle),
    Lease(Lease),
    Registry(Registry),
}

impl Object {
    /// JavaScript objects stay on their thread, so no other could release this permit.
    #[inline]
    pub fn seat(permit: Permit) -> Self {
        permit.bind_to_thread();
        Self::Permit(permit)
    }

    pub fn seat_id(&self) -> Option<PermitId> {
        match self {
            Self::Permit(permit) => Some(permit.id()),
            Self::NestedSeat(seat) => Some(seat.id()),
            Self::KeyScope(scope) => Some(scope.id()),
            _ => None,
        }
    }
}

#[cold]
pub fn wrong_slot(slot: Slot) -> Error {
    internal(format_args!("slot {slot} does not hold what was expected"))
}

#[cold]
pub fn internal(cause: impl std::fmt::Display) -> Error {
    let message = format_args!("a fault in libgate: {cause}; please report it");
    Error::new(ErrorKind::Internal, message)
}
