//! Keeps the end of a daemon thread from aborting the process.
//!
//! Before 3.14, Python ends a daemon thread that wants the GIL during exit by `pthread_exit`, and
//! glibc aborts if that unwinds into Rust. Any call that runs Python code may want the GIL, even
//! giving up a reference, and pyo3 makes most of those calls. So `build.rs` has the linker send each
//! through a wrapper, which leaves such a thread asleep until the process ends, as later versions do.

use pyo3::ffi::{Py_hash_t, Py_ssize_t, PyObject};
use std::ffi::{c_int, c_long};

type Object = *mut PyObject;

struct SleepIfUnwound;

impl Drop for SleepIfUnwound {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

macro_rules! wrap {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        const _: () = {
            unsafe extern "C-unwind" {
                #[link_name = concat!("__real_", stringify!($name))]
                fn real($($argument: $type),*) $(-> $result)?;
            }

            #[unsafe(export_name = concat!("__wrap_", stringify!($name)))]
            unsafe extern "C-unwind" fn wrapper($($argument: $type),*) $(-> $result)? {
                let guard = SleepIfUnwound;
                // SAFETY: our caller believes it is calling this very function.
                let result = unsafe { real($($argument),*) };
                std::mem::forget(guard);
                result
            }
        };
    )*};
}

include!("calls.rs");
