//! One side of one key's lock, as the engine sees it.

use super::keys::Keys;
use super::{Access, Key};
use crate::engine::{GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::error;
use crate::{Error, Permit};
use std::fmt::{self, Display};
use std::sync::Arc;

/// The groups of a key's gate.
const READERS: u32 = 0;
const WRITERS: u32 = 1;

/// Names a key's lock in a message.
pub fn describe(
    f: &mut fmt::Formatter<'_>,
    locks: &dyn Display,
    key: &Key<'_>,
    access: Access,
) -> fmt::Result {
    let access = access.word();
    write!(f, "the {access} lock on key {key} of {locks}")
}

pub struct KeyTarget<'a> {
    pub gate: &'a Arc<RawGate>,
    pub key: &'a Key<'a>,
    pub access: Access,
    pub keys: &'a Keys,
    /// The keys that a call for several has taken so far.
    pub earlier: &'a [Permit],
}

impl WaitTarget for KeyTarget<'_> {
    #[inline]
    fn gate(&self) -> &Arc<RawGate> {
        self.gate
    }

    #[inline]
    fn spec(&self) -> GroupSpec {
        match self.access {
            Access::Read => self.gate.spec(READERS, GroupSpec::UNLIMITED),
            Access::Write => self.gate.spec(WRITERS, 1),
        }
    }

    fn subject(&self) -> &dyn Subject {
        self
    }

    fn earlier_permits(&self) -> Vec<u64> {
        self.earlier.iter().map(|permit| permit.id().0).collect()
    }

    fn can_nest_in(&self, outer_group: u32) -> bool {
        self.keys.is_reentrant && (self.access == Access::Read || outer_group == WRITERS)
    }

    fn reentry_error(&self) -> Error {
        if self.keys.is_reentrant {
            return error!(
                Deadlock,
                "cannot take {self}: this thread or task holds that key for reading, and a read \
                 cannot become a write; take the write lock first"
            );
        }
        error!(
            Deadlock,
            "cannot take {self}: this thread or task already holds that key. If that scope spans an \
             await or moves between threads, use the async form; otherwise release it first"
        )
    }
}

impl Subject for KeyTarget<'_> {
    /// A key has only two groups.
    fn sibling(&self, _group: u32) -> String {
        let access = match self.access {
            Access::Read => Access::Write,
            Access::Write => Access::Read,
        };
        KeyTarget { access, ..*self }.to_string()
    }
}

impl Display for KeyTarget<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, &self.keys.label, self.key, self.access)
    }
}
