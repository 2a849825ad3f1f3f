//! Equality that is the caller's own.

use crate::fault::{Fault, Result};
use crate::pointer::missing;
use crate::sanitizer::user_code_on;
use std::ffi::c_void;

/// Compares something that libgate holds with what the caller gave. It returns 1 if they are equal
/// and 0 if not, or a negative code of your own, which gives GATE_CALLBACK_FAILED.
pub type gate_equals = Option<extern "C" fn(stored: *mut c_void, given: *mut c_void) -> i32>;

/// The test of whether a stored pointer equals `given`.
pub(crate) fn equal_to(
    given: *mut c_void,
    equals: gate_equals,
) -> Result<impl Fn(*mut c_void) -> Result<bool>> {
    let equals = equals.ok_or_else(|| missing("the equals callback"))?;
    Ok(
        move |stored| match user_code_on(stored, || equals(stored, given)) {
            code @ ..0 => Err(Fault::Callback {
                code,
                message: format!(
                    "the equals callback returned {code}; nothing changed, so mend the cause and try again"
                ),
            }),
            equal => Ok(equal != 0),
        },
    )
}
