//! The native half of the Node package. Only `lib/` calls it, with arguments already checked.
//!
//! Each load of the addon has a session: a slab of the core's objects, which JavaScript knows by
//! *slot* number. Permits, waits and running factories are slots too, so when a worker ends, however
//! it ends, dropping its slab gives everything back. No callback of the user's is called from here.

// The functions are reached through their registration, which a test build leaves out.
#![cfg_attr(test, allow(dead_code))]

mod blocking;
mod deadlines;
mod gate;
mod keyed_lock;
mod lifetimes;
mod mailbox;
mod nesting;
mod object;
mod once;
mod property;
mod raw_call;
mod session;
mod shared;
mod value;
mod weak_function;
