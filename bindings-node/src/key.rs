//! The keys of a KeyedLock, as JavaScript passes them.

use gate_core::Key;
use napi::bindgen_prelude::FromNapiValue;
use napi::{check_status, sys};

/// A string, a safe integer, or a bigint of up to 128 bits.
pub struct JsKey(pub Key<'static>);

impl FromNapiValue for JsKey {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> napi::Result<Self> {
        let (mut kind, mut sign, mut count, mut words) = (0, 0, 2, [0; 2]);
        // SAFETY: the caller vouches for `env` and `value`, and `words` has room for `count`.
        unsafe {
            check_status!(sys::napi_typeof(env, value, &mut kind))?;
            match kind {
                sys::ValueType::napi_string => {
                    return Ok(Self(String::from_napi_value(env, value)?.into()));
                }
                sys::ValueType::napi_number => {
                    return Ok(Self(i64::from_napi_value(env, value)?.into()));
                }
                _ => check_status!(sys::napi_get_value_bigint_words(
                    env,
                    value,
                    &mut sign,
                    &mut count,
                    words.as_mut_ptr()
                ))?,
            }
        }
        let magnitude = i128::from(words[1]) << 64 | i128::from(words[0]);
        Ok(Self(match sign {
            0 => magnitude.into(),
            _ => magnitude.wrapping_neg().into(),
        }))
    }
}
