//! The native half of the Node package. Only `lib/` calls it, with arguments already checked.
//!
//! Each load of the addon has a session, which is a slab of the core's objects. JavaScript refers to
//! an object by its index there, called a *slot*. Permits, waits and running factories have slots too,
//! so dropping the slab releases everything that a worker held, however it ended.
//!
//! `session`, and the modules that it uses, know nothing of the modules that export each tool.

// The functions are reached through their registration, which a test build leaves out.
#![cfg_attr(test, allow(dead_code))]

mod blocking;
mod deadlines;
mod finalization;
mod gate;
mod handle;
mod idle;
mod key;
mod key_nesting;
mod lockable;
mod loop_waker;
mod nesting;
mod object;
mod once;
mod options;
mod property;
mod raw_call;
mod registry;
mod session;
mod shared;
mod stats;
mod switching;
mod value;
mod weak_function;
