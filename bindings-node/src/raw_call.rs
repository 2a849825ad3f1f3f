//! Exports the two calls that every scope makes, without napi's generated wrapper. That wrapper
//! tracks borrowed arguments on each call, which these do not need.
//!
//! napi has no record of their types, so `dev/declarations.mjs` declares them.

use crate::lockable::seat_request;
use crate::session::free;
use napi::bindgen_prelude::{FromNapiValue, JsObjectValue, Object, ToNapiValue, Unknown};
use napi::sys::{self, napi_callback_info, napi_env, napi_value};
use napi::{Env, JsError};
use napi_derive::napi;
use std::ptr::null_mut;

/// Passes `body` the slot that is the first argument, and all `N` arguments.
///
/// # Safety
/// Node must have given `env` and `info` for the present call.
#[inline]
unsafe fn invoke<const N: usize>(
    env: napi_env,
    info: napi_callback_info,
    body: impl FnOnce(&Env, u32, [Unknown; N]) -> napi::Result<i32>,
) -> napi_value {
    let mut values = [null_mut(); N];
    // SAFETY: there is room for `N` arguments, and Node fills in any that are missing.
    unsafe {
        sys::napi_get_cb_info(
            env,
            info,
            &mut { N },
            values.as_mut_ptr(),
            null_mut(),
            null_mut(),
        );
        let arguments = values.map(|value| Unknown::from_raw_unchecked(env, value));
        u32::from_napi_value(env, values[0])
            .and_then(|slot| body(&Env::from_raw(env), slot, arguments))
            .and_then(|result| i32::to_napi_value(env, result))
            .unwrap_or_else(|error| {
                JsError::from(error).throw_into(env);
                null_mut()
            })
    }
}

unsafe extern "C" fn call_free(env: napi_env, info: napi_callback_info) -> napi_value {
    // SAFETY: only Node calls this.
    unsafe { invoke(env, info, |env, slot, [_]| free(env, slot)) }
}

unsafe extern "C" fn call_seat_request(env: napi_env, info: napi_callback_info) -> napi_value {
    // SAFETY: only Node calls this.
    unsafe {
        invoke(env, info, |env, slot, [_, detail, is_write]| {
            seat_request(env, slot, detail, is_write)
        })
    }
}

#[napi(module_exports)]
fn export_raw_calls(mut exports: Object, env: Env) -> napi::Result<()> {
    for (name, call) in [
        ("free", call_free as _),
        ("seatRequest", call_seat_request as _),
    ] {
        exports.set_named_property(name, env.create_function::<(), i32>(name, call)?)?;
    }
    Ok(())
}
