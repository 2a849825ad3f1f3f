//! What a slot can hold.

use crate::deadlines::Pending;
use crate::lifetimes::{Lease, Registry};
use crate::nesting::NestedSeat;
use crate::once::{Begin, Once, OnceMap, Override};
use crate::property::{Feed, Property, Write};
use gate_core::{Error, ErrorKind, Gate, Group, Handle, KeyedLock, Permit, PermitId};
use std::task::Waker;

/// An async wait. When it ends, what it waited for takes its slot.
pub struct Request {
    pub future: Pending<Object>,
    pub waker: Waker,
}

/// One variant of [`Object`].
pub trait Kind: Sized {
    fn of(object: &Object) -> Option<&Self>;
    fn out_of(object: Object) -> Option<Self>;
}

macro_rules! objects {
    ($($variant:ident($type:ty),)+) => {
        pub enum Object {
            $($variant($type),)+
        }
        $(impl Kind for $type {
            #[inline]
            fn of(object: &Object) -> Option<&Self> {
                match object {
                    Object::$variant(it) => Some(it),
                    _ => None,
                }
            }

            fn out_of(object: Object) -> Option<Self> {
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
    Group(Group),
    KeyedLock(KeyedLock),
    Permit(Permit),
    NestedSeat(NestedSeat),
    Once(Once),
    OnceMap(OnceMap),
    Begin(Begin),
    Override(Override),
    Property(Property),
    Write(Write),
    Version(u64),
    Feed(Feed),
    Handle(Handle<()>),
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
            _ => None,
        }
    }
}

#[cold]
pub fn wrong_slot(slot: u32) -> Error {
    internal(format_args!("slot {slot} does not hold what was expected"))
}

#[cold]
pub fn internal(cause: impl std::fmt::Display) -> Error {
    let message = format_args!("a fault in libgate: {cause}; please report it");
    Error::new(ErrorKind::Internal, message)
}
