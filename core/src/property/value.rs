//! What a property can hold, and how each kind is stored.

use crate::shared_value::{Ref, SharedValue};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};
use std::sync::Arc;

/// What a [`Property`](crate::Property) can hold: `i64`, `f64` and `bool`, which are stored in
/// place, or anything else in an [`Arc`].
pub trait Value: Storage {}

/// A [`Value`] that [`Property::add`](crate::Property::add) works on.
pub trait Number: Value + Copy + std::fmt::Debug {
    /// The sum, or `None` if it is out of range.
    #[doc(hidden)]
    fn checked_sum(self, other: Self) -> Option<Self>;
}

/// Not exported, which seals `Value`.
pub trait Storage: Clone + Send + Sync + 'static {
    type Cell: Send + Sync;
    /// What `get` gives.
    type Read;

    fn new_cell(self) -> Self::Cell;
    fn read(cell: &Self::Cell) -> Self::Read;
    fn load(cell: &Self::Cell) -> Self;
    /// Whether the cell holds this very value. It runs no foreign code.
    fn is_in(&self, cell: &Self::Cell) -> bool;
    /// Only ever called by one writer at a time.
    fn replace(self, cell: &Self::Cell) -> Self;
}

macro_rules! stored_in_place {
    ($type:ty, $to_bits:expr, $from_bits:expr) => {
        impl Value for $type {}

        impl Storage for $type {
            type Cell = AtomicU64;
            type Read = Self;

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
            fn is_in(&self, cell: &AtomicU64) -> bool {
                $to_bits(*self) == cell.load(Acquire)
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

stored_in_place!(i64, i64::cast_unsigned, u64::cast_signed);
stored_in_place!(f64, f64::to_bits, f64::from_bits);
stored_in_place!(bool, u64::from, |bits| bits != 0);

impl Number for i64 {
    #[inline]
    fn checked_sum(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }
}

impl Number for f64 {
    #[inline]
    fn checked_sum(self, other: Self) -> Option<Self> {
        let sum = self + other;
        let overflowed = sum.is_infinite() && self.is_finite() && other.is_finite();
        (!overflowed).then_some(sum)
    }
}

impl<T: Send + Sync + 'static> Value for Arc<T> {}

impl<T: Send + Sync + 'static> Storage for Arc<T> {
    type Cell = SharedValue<T>;
    type Read = Ref<T>;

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

    fn is_in(&self, cell: &SharedValue<T>) -> bool {
        std::ptr::eq::<T>(&**self, &*Self::read(cell))
    }

    fn replace(self, cell: &SharedValue<T>) -> Self {
        cell.swap(Some(self)).expect("a property is never empty")
    }
}
