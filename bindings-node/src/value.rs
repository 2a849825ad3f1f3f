//! Values as the core stores them.
//!
//! The value of an unshared object stays in the JavaScript heap, where the collector can see a cycle
//! through it, and the core holds a number that stands for it. A shared object holds a serialization.

use napi::Env;
use napi::bindgen_prelude::{BufferSlice, Either};

pub type Packed<'env> = Either<f64, BufferSlice<'env>>;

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

impl<N: std::borrow::Borrow<f64>> Value<N> {
    pub fn pack<'env>(&self, env: &'env Env) -> napi::Result<Packed<'env>> {
        Ok(match self {
            Self::Number(number) => Either::A(*number.borrow()),
            Self::Serialized(bytes) => Either::B(BufferSlice::copy_from(env, bytes)?),
        })
    }
}
