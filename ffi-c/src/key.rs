//! The keys of a OnceMap or a KeyedLock.

use crate::fault::{Fault, Result};
use crate::pointer::In;
use gate_core::Key;
use std::ffi::c_char;

/// The key is `integer`.
pub const GATE_KEY_INT: u32 = 1;
/// The key is `(uint64_t)integer`.
pub const GATE_KEY_UINT: u32 = 2;
/// The key is `length` bytes of UTF-8 at `text`, which may hold NULs.
pub const GATE_KEY_STRING: u32 = 3;

/// An integer or a string. Make one with gate_key_int, gate_key_uint, gate_key_string or
/// gate_key_string_n. Integers are equal by value and strings by their bytes, and 1 is not "1".
#[derive(Clone, Copy)]
#[repr(C)]
pub struct gate_key {
    /// One of GATE_KEY_*.
    pub kind: u32,
    pub integer: i64,
    pub text: In<c_char>,
    pub length: usize,
}

impl gate_key {
    #[inline]
    pub(crate) fn parse(&self) -> Result<Key<'_>> {
        match self.kind {
            GATE_KEY_INT => Ok(self.integer.into()),
            GATE_KEY_UINT => Ok(self.integer.cast_unsigned().into()),
            GATE_KEY_STRING => Ok(self
                .text
                .counted_text("the text of a key", self.length)?
                .into()),
            kind => Err(Fault::invalid(format_args!(
                "a key has the unknown kind {kind}; make it with gate_key_int or gate_key_string"
            ))),
        }
    }
}
