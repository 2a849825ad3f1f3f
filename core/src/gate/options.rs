//! The settings of gates and groups.

use super::Group;
use crate::Result;
use crate::engine::{DEFAULT_PATIENCE, GroupSpec, WaitTarget};
use crate::error::error;
use crate::limits::MAX_LIMIT;
use std::fmt::Display;
use std::time::Duration;

/// The settings of a [`Gate`](crate::Gate) or a [`KeyedLock`](crate::KeyedLock).
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct GateOptions<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) patience: Duration,
}

impl<'a> GateOptions<'a> {
    /// The patience of a gate that is given none: 1 ms.
    pub const DEFAULT_PATIENCE: Duration = DEFAULT_PATIENCE;

    /// No name, and the default patience.
    pub const fn new() -> Self {
        Self {
            name: None,
            patience: DEFAULT_PATIENCE,
        }
    }

    /// A name to use in messages.
    pub fn name(mut self, name: impl Into<Option<&'a str>>) -> Self {
        self.name = name.into();
        self
    }

    /// How long the oldest waiter lets others go first. Zero gives the exact order.
    pub const fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }
}

impl Default for GateOptions<'_> {
    fn default() -> Self {
        Self::new()
    }
}

/// The settings of a [`Group`]. One left out means "as it is", or the default for a new group.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct GroupOptions {
    limit: Option<Option<usize>>,
    pub(super) reentrant: Option<bool>,
}

impl GroupOptions {
    /// Leaves everything out.
    pub fn new() -> Self {
        Self::default()
    }

    /// At most this many may be inside at once. It must be at least 1.
    pub const fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(Some(limit));
        self
    }

    /// Any number may be inside at once. This is the default.
    pub const fn unlimited(mut self) -> Self {
        self.limit = Some(None);
        self
    }

    /// Whether an owner inside the group may enter it again, on the same seat. The default is no.
    pub const fn reentrant(mut self, reentrant: bool) -> Self {
        self.reentrant = Some(reentrant);
        self
    }

    pub(super) fn lane_limit(&self, subject: &dyn Display) -> Result<u32> {
        match self.limit.flatten() {
            None => Ok(GroupSpec::UNLIMITED),
            Some(0) => Err(error!(
                InvalidArgument,
                "the limit of {subject} is 0, so nobody could enter; give at least 1, or leave it out"
            )),
            Some(limit @ 1..=MAX_LIMIT) => Ok(limit as u32),
            Some(limit) => Err(error!(
                LimitExceeded,
                "the limit of {subject} is {limit}, and the most allowed is {MAX_LIMIT}; leave it \
                 out for no limit"
            )),
        }
    }

    pub(super) fn check_agrees_with(&self, group: &Group) -> Result<()> {
        let conflict = |option, has: &dyn Display, asked: &dyn Display| {
            Err(error!(
                InvalidArgument,
                "{} already exists with {option} {has}, not {asked}; give the same value, or leave it out",
                group.subject()
            ))
        };
        let show =
            |limit: Option<usize>| limit.map_or("none".to_owned(), |limit| limit.to_string());
        match (self.limit, self.reentrant) {
            (Some(limit), _) if limit != group.limit() => {
                conflict("limit", &show(group.limit()), &show(limit))
            }
            (_, Some(asked)) if asked != group.is_reentrant() => {
                conflict("reentrant", &!asked, &asked)
            }
            _ => Ok(()),
        }
    }
}
