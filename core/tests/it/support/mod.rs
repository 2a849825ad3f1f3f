//! What the tests share. Import it whole: `use crate::support::*`.

mod allocator;
mod gates;
pub mod model;
mod probes;
mod process;
mod tasks;
mod threads;

pub use allocator::*;
pub use gates::*;
pub use probes::*;
pub use process::*;
pub use tasks::*;
pub use threads::*;
