//! The 64-bit ids that stand for objects outside Rust.
//!
//! | bits   | field      |                                                                  |
//! |--------|------------|------------------------------------------------------------------|
//! | 59..64 | kind       | never zero, so that zero is null                                 |
//! | 35..59 | index      | the slot                                                         |
//! | 0..35  | generation | rises with each use of the slot, up to `RETIRED`                |

use crate::Error;
use crate::error::error;
use crate::limits::MAX_HANDLES;

pub const GENERATION_BITS: u32 = 35;
const KIND_SHIFT: u32 = GENERATION_BITS + MAX_HANDLES.ilog2();

/// A slot that reaches this generation is never used again.
pub const RETIRED: u64 = (1 << GENERATION_BITS) - 1;

/// What the ids of one [`Table`](crate::host::Table) stand for.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    tag: u8,
    name: &'static str,
}

impl Kind {
    pub(crate) const PERMIT: Self = Self {
        tag: 31,
        name: "permit",
    };
    pub(crate) const PIN: Self = Self {
        tag: 30,
        name: "pin",
    };

    /// A kind with a `tag` from 1 to 29 that no other table uses, and a `name` for messages.
    pub const fn new(tag: u8, name: &'static str) -> Self {
        assert!(tag >= 1 && tag < Self::PIN.tag);
        Self { tag, name }
    }

    #[inline]
    pub(crate) fn id(self, index: usize, generation: u64) -> u64 {
        u64::from(self.tag) << KIND_SHIFT | (index as u64) << GENERATION_BITS | generation
    }

    /// The index and generation of `id`, if it is of this kind.
    #[inline]
    pub(crate) fn split(self, id: u64) -> Option<(usize, u64)> {
        let index = (id >> GENERATION_BITS) as usize % MAX_HANDLES;
        (id >> KIND_SHIFT == u64::from(self.tag)).then_some((index, id & RETIRED))
    }

    #[cold]
    pub(crate) fn invalid(self, id: u64) -> Error {
        let name = self.name;
        let cause = match self.split(id) {
            _ if id == 0 => "is null",
            None => "is of another kind, or was never issued",
            Some(_) => "is stale: it was already freed or released, or was never issued",
        };
        error!(
            InvalidHandle,
            "the {name} handle {id:#x} {cause}; pass a live {name} handle, and give each one up only once"
        )
    }

    #[cold]
    pub(crate) fn exhausted(self) -> Error {
        error!(
            LimitExceeded,
            "{MAX_HANDLES} {} handles are live, which is the most allowed; free or release some first",
            self.name
        )
    }
}

/// A slot's first generation. It is a hash of the index, so that an id with a corrupted index is
/// unlikely to be valid for another slot.
pub fn first_generation(index: usize) -> u64 {
    u64::from((index as u32 + 1).wrapping_mul(0x9E37_79B9) >> 4)
}
