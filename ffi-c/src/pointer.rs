//! Every access to the caller's memory.
//!
//! An [`In`] or [`Out`] is a plain pointer in the header. Safe code here cannot make one up, so each
//! stands for the C caller's promise: it is NULL, or valid during the call for what the header says.

use crate::fault::{Fault, Result};
use crate::sanitizer::after_atomic_load;
use gate_core::limits::{MAX_HANDLES, MAX_NAME_BYTES};
use gate_core::{Error, ErrorKind};
use std::ffi::{CStr, c_char, c_void};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::{ptr, slice};

/// A pointer that the call may write through.
#[repr(transparent)]
pub(crate) struct Out<T>(*mut T);

impl<T> Out<T> {
    #[inline]
    pub fn is_wanted(&self) -> bool {
        !self.0.is_null()
    }

    #[inline]
    pub fn require(&self) -> Result {
        if self.is_wanted() {
            return Ok(());
        }
        Err(Fault::invalid(
            "the output pointer is NULL; pass the address of a variable to receive the result",
        ))
    }

    /// Does nothing if it is NULL.
    #[inline]
    pub fn put(self, value: T) {
        if self.is_wanted() {
            // SAFETY: the caller gave room for a `T`.
            unsafe { self.0.write_unaligned(value) };
        }
    }
}

impl Out<c_char> {
    /// `capacity` is the caller's word for the size of this buffer.
    pub fn put_text(&self, text: &str, capacity: usize) {
        let Some(room) = capacity.checked_sub(1).filter(|_| self.is_wanted()) else {
            return;
        };
        let fits = |&end: &usize| text.is_char_boundary(end);
        let length = (0..=room.min(text.len())).rfind(fits).unwrap_or(0);
        // SAFETY: `length` is below the capacity of the buffer.
        unsafe {
            ptr::copy(text.as_ptr().cast(), self.0, length);
            self.0.add(length).write(0);
        }
    }
}

/// A pointer that the call may read through.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct In<T>(*const T);

impl<T> In<T> {
    pub const NULL: Self = Self(ptr::null());
}

impl Out<c_void> {
    /// Whether this points to an `int32_t` other than 0, which another thread may be writing.
    pub fn is_raised(&self) -> bool {
        // SAFETY: the caller gave NULL or an `int32_t`, and so an aligned one.
        let flag = unsafe { self.0.cast::<AtomicI32>().as_ref() };
        let is_raised = flag.is_some_and(|flag| flag.load(Acquire) != 0);
        if is_raised {
            after_atomic_load(self.0);
        }
        is_raised
    }
}

impl In<u64> {
    /// Reads an array that other threads may be writing. `length` is the caller's word for its size.
    pub fn load_each(&self, length: usize) -> impl Iterator<Item = u64> {
        let length = if self.0.is_null() { 0 } else { length };
        // SAFETY: the caller keeps `length` of them valid, and changes them only with atomic stores.
        (0..length).map(|index| unsafe { &*self.0.add(index).cast::<AtomicU64>() }.load(Relaxed))
    }
}

impl In<c_char> {
    /// The text up to its NUL. `what` names it in messages.
    pub fn optional_text(&self, what: &str) -> Result<Option<&str>> {
        if self.0.is_null() {
            return Ok(None);
        }
        // SAFETY: the caller gave a string that ends in a NUL.
        let length = unsafe { CStr::from_ptr(self.0) }.count_bytes();
        self.counted_text(what, length).map(Some)
    }

    pub fn text(&self, what: &str) -> Result<&str> {
        self.optional_text(what)?.ok_or_else(|| missing(what))
    }

    /// `length` is the caller's word for the size of this text.
    pub fn counted_text(&self, what: &str, length: usize) -> Result<&str> {
        if self.0.is_null() {
            return Err(missing(what));
        }
        if length > MAX_NAME_BYTES {
            let message = format_args!(
                "{what} has {length} bytes, and the most allowed is {MAX_NAME_BYTES}; use a shorter one"
            );
            return Err(Error::new(ErrorKind::LimitExceeded, message).into());
        }
        // SAFETY: the caller gave `length` bytes.
        let bytes = unsafe { slice::from_raw_parts(self.0.cast(), length) };
        str::from_utf8(bytes).map_err(|error| {
            let at = error.valid_up_to();
            Fault::invalid(format_args!(
                "{what} is not UTF-8 at byte {at}; encode it as UTF-8"
            ))
        })
    }
}

#[cold]
pub(crate) fn missing(what: &str) -> Fault {
    Fault::invalid(format_args!(
        "{what} is NULL; it is required here, so pass one"
    ))
}

/// A struct that starts with its own size. To grow one, append fields that default to zero.
///
/// # Safety
/// Its first field is a `usize`, and the rest take whatever bits the C caller's fields hold.
pub(crate) unsafe trait Options: Copy {
    /// The macro that initializes one.
    const INIT: &str;
    const DEFAULT: Self;
}

/// Far more than any version will need, so that a larger size is taken for garbage.
const MAX_OPTIONS_BYTES: usize = 1024;

impl<T: Options> In<T> {
    /// Fields that an older caller lacks keep their defaults. Those of a newer one must be zero.
    #[inline]
    pub fn read(self) -> Result<T> {
        let mut options = T::DEFAULT;
        if self.0.is_null() {
            return Ok(options);
        }
        // SAFETY: every version of the struct starts with its size.
        let size = unsafe { self.0.cast::<usize>().read_unaligned() };
        if !(1..=MAX_OPTIONS_BYTES).contains(&size) || size % align_of::<T>() != 0 {
            return Err(Fault::invalid(format_args!(
                "the options give their size as {size}, which no version has; initialize them with {}",
                T::INIT
            )));
        }
        let known = size.min(size_of::<T>());
        // SAFETY: the caller gave `size` bytes, and `known` of them are whole fields of `T`.
        let unknown = unsafe {
            ptr::copy_nonoverlapping(self.0.cast::<u8>(), (&raw mut options).cast(), known);
            slice::from_raw_parts(self.0.cast::<u8>().add(known), size - known)
        };
        if unknown.iter().any(|&byte| byte != 0) {
            return Err(Fault::invalid(format_args!(
                "the options set a field that libgate {} does not know; leave it as {} has it, or \
                 use a newer library",
                env!("CARGO_PKG_VERSION"),
                T::INIT
            )));
        }
        Ok(options)
    }
}

/// Reads a field that is 0 or 1.
pub(crate) fn flag(what: &str, value: i64) -> Result<bool> {
    match value {
        0 | 1 => Ok(value == 1),
        _ => Err(Fault::invalid(format_args!(
            "the option {what} is {value}; give 0 or 1"
        ))),
    }
}

/// Reads a field that counts only with its `has_` flag. An older program leaves both zero, so zero
/// alone cannot be told from a value that was given.
pub(crate) fn flagged<T: Default + PartialEq>(what: &str, has: i64, value: T) -> Result<Option<T>> {
    match flag(what, has)? {
        true => Ok(Some(value)),
        false if value == T::default() => Ok(None),
        false => Err(Fault::invalid(format_args!(
            "the option {what} is 0, but the value that goes with it is set; set {what} to 1"
        ))),
    }
}

impl<T> In<T> {
    /// `count` is the caller's word for the length of this array, which may be NULL if it is empty.
    pub fn array(&self, what: &str, count: usize) -> Result<&[T]> {
        if count > MAX_HANDLES {
            let message = format_args!(
                "{what} has {count} items, and the most allowed is {MAX_HANDLES}; pass fewer"
            );
            return Err(Error::new(ErrorKind::LimitExceeded, message).into());
        }
        match count {
            0 => Ok(&[]),
            _ if self.0.is_null() => Err(missing(what)),
            // SAFETY: the caller gave an array of `count` items, and so an aligned one.
            _ => Ok(unsafe { slice::from_raw_parts(self.0, count) }),
        }
    }
}
