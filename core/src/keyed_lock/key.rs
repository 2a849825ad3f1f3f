//! The keys of a keyed lock.

use crate::error::Quoted;
use std::borrow::Cow;
use std::fmt;

/// An integer or a string, made from either with `into`.
///
/// Integers are equal by value whatever their type, strings by their bytes, and `1` is not `"1"`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key<'a>(Repr<'a>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Repr<'a> {
    Integer(i128),
    Text(Cow<'a, str>),
}

impl Key<'_> {
    /// A copy that borrows nothing.
    #[inline]
    pub fn to_static(&self) -> Key<'static> {
        Key(match &self.0 {
            Repr::Integer(integer) => Repr::Integer(*integer),
            Repr::Text(text) => Repr::Text(text.to_string().into()),
        })
    }

    /// [`to_static`](Self::to_static), without copying a string that it owns.
    pub(super) fn into_static(self) -> Key<'static> {
        match self.0 {
            Repr::Text(Cow::Owned(text)) => text.into(),
            _ => self.to_static(),
        }
    }

    /// A copy that borrows this one's string.
    pub(crate) fn borrowed(&self) -> Key<'_> {
        self.text().map_or_else(|| self.clone(), Key::from)
    }

    /// The one order in which several keys are locked.
    pub(super) fn lock_order(&self, other: &Self) -> std::cmp::Ordering {
        self.0.cmp(&other.0)
    }

    pub(super) fn text(&self) -> Option<&str> {
        match &self.0 {
            Repr::Integer(_) => None,
            Repr::Text(text) => Some(text),
        }
    }
}

macro_rules! from_integers {
    ($($type:ty)+) => {$(
        impl From<$type> for Key<'_> {
            #[inline]
            fn from(integer: $type) -> Self {
                Self(Repr::Integer(integer as i128))
            }
        }
    )+};
}

from_integers!(i8 i16 i32 i64 i128 isize u8 u16 u32 u64 usize);

impl<'a> From<&'a str> for Key<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Self(Repr::Text(text.into()))
    }
}

impl<'a> From<&'a String> for Key<'a> {
    fn from(text: &'a String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Key<'_> {
    fn from(text: String) -> Self {
        Self(Repr::Text(text.into()))
    }
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Integer(integer) => integer.fmt(f),
            Repr::Text(text) => Quoted(text).fmt(f),
        }
    }
}
