//! Values as the core stores them.
//!
//! The value of an unshared object stays in the JavaScript heap, where the collector can see a cycle
//! through it, and the core holds a token for it. A shared object holds serialized bytes.

use napi::Env;
use napi::bindgen_prelude::{BufferSlice, Either};
use napi_derive::napi;
use std::borrow::Borrow;
use std::cell::RefCell;
use std::sync::Arc;

/// A value as it crosses the boundary: a token or number, or serialized bytes.
#[napi]
pub type Packed<'env> = Either<f64, BufferSlice<'env>>;

pub type OnceValue = Value<Token>;
pub type PropertyValue = Arc<Value<f64>>;

pub enum Value<N> {
    Number(N),
    Serialized(Box<[u8]>),
}

impl<N: From<f64>> From<Packed<'_>> for Value<N> {
    fn from(packed: Packed<'_>) -> Self {
        match packed {
            Either::A(number) => Self::Number(number.into()),
            Either::B(bytes) => Self::Serialized(Box::from(&*bytes)),
        }
    }
}

impl<N: Borrow<f64>> Value<N> {
    pub fn pack<'env>(&self, env: &'env Env) -> napi::Result<Packed<'env>> {
        Ok(match self {
            Self::Number(number) => Either::A(*number.borrow()),
            Self::Serialized(bytes) => Either::B(BufferSlice::copy_from(env, bytes)?),
        })
    }
}

thread_local! {
    /// Only an unshared object holds tokens, so they are dropped on the thread that made them.
    static DROPPED: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// Stands for a JavaScript value or key of a Once. Dropping it tells JavaScript to release that.
pub struct Token(pub f64);

impl Token {
    /// A key's token, which the core may just have dropped because the key had expired.
    pub fn reuse(number: f64) -> Self {
        DROPPED.with_borrow_mut(|tokens| tokens.retain(|&dropped| dropped != number));
        Self(number)
    }
}

impl From<f64> for Token {
    fn from(number: f64) -> Self {
        Self(number)
    }
}

impl Borrow<f64> for Token {
    fn borrow(&self) -> &f64 {
        &self.0
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        // If the thread is ending, so is its heap.
        let _ = DROPPED.try_with(|tokens| tokens.borrow_mut().push(self.0));
    }
}

/// The tokens that the core has dropped since the last call.
#[napi]
pub fn take_dropped_tokens() -> Vec<f64> {
    DROPPED.take()
}
