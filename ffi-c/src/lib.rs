//! The C ABI of libgate: one module for each object, which converts arguments and calls the core.
//!
//! `include/gate.h` is generated from these sources by `make header`, so the doc comments of public
//! items are written for C. Every entry point runs inside [`status::call`], and only [`pointer`]
//! touches the caller's memory. Every callback runs through [`sanitizer`], directly or through `Owned`.

#![allow(non_camel_case_types, reason = "these are the C names")]

mod context;
mod enter;
mod equals;
mod fault;
mod gate;
mod group;
mod handle;
mod held_seats;
mod hook;
mod idle;
mod key;
mod keyed_lock;
mod kinds;
mod lease;
#[cfg(target_os = "linux")]
mod load;
mod once;
mod once_map;
mod permit;
mod pointer;
mod property;
mod registry;
mod request;
mod run;
mod sanitizer;
mod snapshot;
mod stats;
mod status;
mod switch;
mod wait;

/// The version of the library that is loaded, such as "1.2.3". GATE_VERSION is that of this header.
#[unsafe(no_mangle)]
pub extern "C" fn gate_version() -> *const std::ffi::c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
