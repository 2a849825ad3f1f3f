//! The keys of a KeyedLock, as JavaScript passes them.

use gate_core::Key;
use napi::bindgen_prelude::FromNapiValue;
use napi::{Unknown, ValueType, check_status, sys};

pub enum Keys {
    One(Key<'static>),
    Many(Vec<Key<'static>>),
}

impl Keys {
    /// Converts one key, or an array of them.
    pub fn new(value: Unknown) -> napi::Result<Self> {
        if value.get_type()? != ValueType::Object {
            return Ok(Self::One(JsKey::from_unknown(value)?.0));
        }
        let keys = Vec::<JsKey>::from_unknown(value)?;
        Ok(Self::Many(keys.into_iter().map(|key| key.0).collect()))
    }

    pub fn into_vec(self) -> Vec<Key<'static>> {
        match self {
            Self::One(key) => vec![key],
            Self::Many(keys) => keys,
        }
    }
}

/// A string, a safe integer, or a bigint of up to 128 bits.
struct JsKey(Key<'static>);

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
