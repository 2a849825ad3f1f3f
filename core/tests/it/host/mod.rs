//! The interface for bindings.

mod members;
mod owners;
