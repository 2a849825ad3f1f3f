//! What a property can hold, and how each kind is stored.

use crate::Result;
use crate::error::error;
use crate::shared_value::{Ref, SharedValue};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};
use std::fmt::Display;
use std::sync::Arc;

/// What a [`Property`](crate::Property) can hold: a [`Value`], or `u64`, `usize`, `u32`, `i32` or `f32`.
pub trait Storable: Storage {}

/// What [`Property::new`](crate::Property::new) takes: `i64`, `f64`, `bool`, `String`, or anything else
/// in an [`Arc`].
///
/// It has one integer type and one float type, so that `Property::new(0)` needs no annotation. For the
/// other [`Storable`] numbers, use `Property::from(0_u64)`.
#[diagnostic::on_unimplemented(
    note = "make a property of `u64`, `usize`, `u32`, `i32` or `f32` with `Property::from`",
    note = "put a value of your own type in an `Arc`"
)]
pub trait Value: Storable {}

/// A [`Storable`] that [`Property::add`](crate::Property::add) works on.
pub trait Summable: Storable + Copy + std::fmt::Debug {
    /// The sum, or `None` if it is out of range.
    #[doc(hidden)]
    fn checked_sum(self, other: Self) -> Option<Self>;
}

/// A [`Value`] that is [`Summable`].
pub trait Number: Value + Summable {}

/// The sum that [`Property::add`](crate::Property::add) would store, for a host that keeps numbers in
/// its own form. An overflow is `LimitExceeded`, with `property` named in the message.
#[inline]
pub fn checked_sum<N: Summable>(property: impl Display, value: N, amount: N) -> Result<N> {
    value.checked_sum(amount).ok_or_else(|| {
        error!(
            LimitExceeded,
            "adding {amount:?} to {property}, which holds {value:?}, would overflow; it is unchanged, \
             so add less or set it instead"
        )
    })
}

/// How a type is stored. It is not exported, which seals the public traits above.
pub trait Storage: Clone + Send + Sync + 'static {
    type Cell: Send + Sync;
    /// What `get` gives.
    type Read;
    /// An owned snapshot of the stored value, which is cheap to clone.
    type Snapshot: Clone + Send + Sync + std::borrow::Borrow<Self>;

    fn new_cell(self) -> Self::Cell;
    fn read(cell: &Self::Cell) -> Self::Read;
    fn load(cell: &Self::Cell) -> Self::Snapshot;
    /// Whether the two are the very same object or bits. It runs no user code.
    fn is_identical(this: &Self, other: &Self) -> bool;
    /// Stores `self` and gives the old value. The caller must hold the write lock.
    fn replace(self, cell: &Self::Cell) -> Self;
}

macro_rules! stored_in_place {
    ($type:ty, $to_bits:expr, $from_bits:expr) => {
        impl Storable for $type {}

        impl Storage for $type {
            type Cell = AtomicU64;
            type Read = Self;
            type Snapshot = Self;

            fn new_cell(self) -> AtomicU64 {
                AtomicU64::new($to_bits(self))
            }

            #[inline]
            fn read(cell: &AtomicU64) -> Self {
                $from_bits(cell.load(Acquire))
            }

            #[inline]
            fn load(cell: &AtomicU64) -> Self {
                Self::read(cell)
            }

            #[inline]
            fn is_identical(this: &Self, other: &Self) -> bool {
                $to_bits(*this) == $to_bits(*other)
            }

            #[inline]
            fn replace(self, cell: &AtomicU64) -> Self {
                let old = Self::read(cell);
                cell.store($to_bits(self), Release);
                old
            }
        }
    };
}

macro_rules! integers {
    ($($type:ty)+) => {$(
        stored_in_place!($type, |integer| integer as u64, |bits| bits as $type);

        impl Summable for $type {
            #[inline]
            fn checked_sum(self, other: Self) -> Option<Self> {
                self.checked_add(other)
            }
        }
    )+};
}

macro_rules! floats {
    ($($type:ty)+) => {$(
        stored_in_place!(
            $type,
            |float: $type| u64::from(float.to_bits()),
            |bits| <$type>::from_bits(bits as _)
        );

        impl Summable for $type {
            #[inline]
            fn checked_sum(self, other: Self) -> Option<Self> {
                let sum = self + other;
                let overflowed = sum.is_infinite() && self.is_finite() && other.is_finite();
                (!overflowed).then_some(sum)
            }
        }
    )+};
}

integers!(i64 u64 usize u32 i32);
floats!(f64 f32);
stored_in_place!(bool, u64::from, |bits| bits != 0);

impl Value for i64 {}
impl Value for f64 {}
impl Value for bool {}
impl Number for i64 {}
impl Number for f64 {}

impl<T: Send + Sync + 'static> Value for Arc<T> {}
impl<T: Send + Sync + 'static> Storable for Arc<T> {}

impl<T: Send + Sync + 'static> Storage for Arc<T> {
    type Cell = SharedValue<T>;
    type Read = Ref<T>;
    type Snapshot = Self;

    fn new_cell(self) -> SharedValue<T> {
        SharedValue::new(Some(self))
    }

    #[inline]
    fn read(cell: &SharedValue<T>) -> Ref<T> {
        cell.load().expect("a property is never empty")
    }

    fn load(cell: &SharedValue<T>) -> Self {
        Ref::into_arc(Self::read(cell))
    }

    fn is_identical(this: &Self, other: &Self) -> bool {
        Arc::ptr_eq(this, other)
    }

    fn replace(self, cell: &SharedValue<T>) -> Self {
        cell.swap(Some(self)).expect("a property is never empty")
    }
}

impl Value for String {}
impl Storable for String {}

impl Storage for String {
    type Cell = SharedValue<Self>;
    type Read = Ref<Self>;
    type Snapshot = Arc<Self>;

    fn new_cell(self) -> Self::Cell {
        Arc::new(self).new_cell()
    }

    #[inline]
    fn read(cell: &Self::Cell) -> Ref<Self> {
        Arc::read(cell)
    }

    fn load(cell: &Self::Cell) -> Arc<Self> {
        Arc::load(cell)
    }

    fn is_identical(this: &Self, other: &Self) -> bool {
        std::ptr::eq(this, other)
    }

    fn replace(self, cell: &Self::Cell) -> Self {
        Arc::unwrap_or_clone(Arc::new(self).replace(cell))
    }
}
