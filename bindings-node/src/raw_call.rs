//! Exports `free`, which every scope calls, without napi's generated wrapper. That tracks borrowed
//! arguments on each call, and a slot number needs none of it.

use crate::session::free;
use napi::bindgen_prelude::{FromNapiValue, JsObjectValue, Object, ToNapiValue, Unknown};
use napi::{Env, JsError, check_status, sys};
use napi_derive::napi;
use std::ptr::null_mut;

unsafe extern "C" fn call_free(
    env: sys::napi_env,
    info: sys::napi_callback_info,
) -> sys::napi_value {
    let mut argument = null_mut();
    // SAFETY: Node gave `env` and `info` for this call, and there is room for one argument.
    unsafe {
        sys::napi_get_cb_info(env, info, &mut 1, &mut argument, null_mut(), null_mut());
        u32::from_napi_value(env, argument)
            .and_then(|slot| free(&Env::from_raw(env), slot))
            .and_then(|mail| i32::to_napi_value(env, mail))
            .unwrap_or_else(|error| {
                JsError::from(error).throw_into(env);
                null_mut()
            })
    }
}

#[napi(module_exports)]
fn export_free(mut exports: Object, env: Env) -> napi::Result<()> {
    let (env, name, mut function) = (env.raw(), c"free", null_mut());
    // SAFETY: the name is as long as is said, and the function is made in `env`.
    let function = unsafe {
        let (name, length) = (name.as_ptr(), name.count_bytes().cast_signed());
        check_status!(sys::napi_create_function(
            env,
            name,
            length,
            Some(call_free),
            null_mut(),
            &mut function
        ))?;
        Unknown::from_napi_value(env, function)?
    };
    exports.set_named_property("free", function)
}
