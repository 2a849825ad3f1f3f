//! References to JavaScript functions that do not keep them alive.
//!
//! Node keeps each load of an addon until its thread ends. A strong reference from here would keep
//! the function's whole context that long, and a test runner makes a context for every file.

use napi::{Env, JsValue, Unknown, check_status, sys};
use std::ptr::null_mut;

/// It must be used and dropped on the thread of its environment, while that lasts.
pub struct WeakFunction {
    env: sys::napi_env,
    reference: sys::napi_ref,
}

impl WeakFunction {
    pub fn new<'env>(env: &'env Env, function: &impl JsValue<'env>) -> napi::Result<Self> {
        let (env, mut reference) = (env.raw(), null_mut());
        // SAFETY: the function belongs to `env`.
        check_status!(unsafe {
            sys::napi_create_reference(env, function.raw(), 0, &mut reference)
        })?;
        Ok(Self { env, reference })
    }

    /// Has the event loop call `on_collected` once the function is gone, unless this is dropped first.
    pub fn with_finalizer<'env>(
        env: &'env Env,
        function: &impl JsValue<'env>,
        on_collected: sys::napi_finalize,
    ) -> napi::Result<Self> {
        let (env, function, mut reference) = (env.raw(), function.raw(), null_mut());
        // SAFETY: the function belongs to `env`, and the null arguments are optional ones.
        check_status!(unsafe {
            let (data, hint) = (null_mut(), null_mut());
            sys::napi_add_finalizer(env, function, data, on_collected, hint, &mut reference)
        })?;
        Ok(Self { env, reference })
    }

    /// Calls with `true` and `false` must alternate, starting with `true`.
    pub fn keep_alive(&self, alive: bool) {
        // SAFETY: the reference is valid until `drop`, and the count is optional.
        unsafe {
            match alive {
                true => sys::napi_reference_ref(self.env, self.reference, &mut 0),
                false => sys::napi_reference_unref(self.env, self.reference, &mut 0),
            }
        };
    }

    /// The function, for the length of the present call from Node. `None` if it has been collected.
    pub fn upgrade<'env>(&self) -> Option<LiveFunction<'env>> {
        let mut function = null_mut();
        // SAFETY: the reference is valid until `drop`, and its value belongs to `self.env`.
        unsafe {
            sys::napi_get_reference_value(self.env, self.reference, &mut function);
            (!function.is_null())
                .then(|| LiveFunction(Unknown::from_raw_unchecked(self.env, function)))
        }
    }
}

impl Drop for WeakFunction {
    fn drop(&mut self) {
        // SAFETY: this is the only owner of the reference.
        unsafe { sys::napi_delete_reference(self.env, self.reference) };
    }
}

/// A function that can be called during the present call from Node.
pub struct LiveFunction<'env>(pub Unknown<'env>);

impl<'env> LiveFunction<'env> {
    /// Unlike napi's own call, this leaves an exception pending. The exception may be a worker's
    /// termination, which Node 24 forgets if it is caught and thrown again.
    pub fn call<const N: usize>(&self, arguments: &[Unknown; N]) -> napi::Result<Unknown<'env>> {
        let (env, function) = (self.0.value().env, self.0.raw());
        let arguments = arguments.map(|argument| argument.raw());
        let (mut this, mut result) = (null_mut(), null_mut());
        // SAFETY: the values belong to this environment, and to the present call from Node.
        unsafe {
            sys::napi_get_undefined(env, &mut this);
            let arguments = arguments.as_ptr();
            check_status!(sys::napi_call_function(
                env,
                this,
                function,
                N,
                arguments,
                &mut result
            ))?;
            Ok(Unknown::from_raw_unchecked(env, result))
        }
    }
}
