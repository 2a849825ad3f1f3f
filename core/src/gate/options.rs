//! The settings of gates and groups.

use super::Group;
use crate::Result;
use crate::engine::{DEFAULT_PATIENCE, GroupSpec};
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
    reentrant: Option<bool>,
    max_waiting: Option<Option<usize>>,
}

/// The options of a new group, checked and with defaults filled in.
#[derive(Clone, Copy)]
pub(super) struct GroupSettings {
    pub limit: u32,
    pub reentrant: bool,
    pub max_waiting: Option<u32>,
}

impl GroupOptions {
    /// Leaves everything out.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most that the weights of those inside may add up to. It must be at least 1.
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

    /// At most this many requests may wait, or with `None`, the default, any number. It must be at least
    /// 1. One more fails at once with the code [`Full`](crate::ErrorCode::Full).
    pub fn max_waiting(mut self, max_waiting: impl Into<Option<usize>>) -> Self {
        self.max_waiting = Some(max_waiting.into());
        self
    }

    pub(super) fn check(&self, subject: &dyn Display) -> Result<GroupSettings> {
        let max_waiting = self.max_waiting.flatten().map(|max_waiting| {
            let if_zero = "so nobody could wait; to enter only without waiting, use a try";
            check_count("max_waiting", max_waiting, subject, if_zero)
        });
        Ok(GroupSettings {
            limit: check_limit(self.limit.flatten(), subject)?,
            reentrant: self.reentrant == Some(true),
            max_waiting: max_waiting.transpose()?,
        })
    }

    pub(super) fn check_agrees_with(&self, group: &Group) -> Result<()> {
        let conflict = |option, has: &dyn Display, asked: &dyn Display| {
            Err(error!(
                InvalidArgument,
                "{group} already exists with {option} {has}, not {asked}; give the same value, or leave it out"
            ))
        };
        let show = |count: Option<usize>| count.map_or("none".to_owned(), |it| it.to_string());
        let limits = [group.limit(), group.first_limit()];
        if let Some(asked) = self.limit.filter(|asked| !limits.contains(asked)) {
            return conflict("limit", &show(limits[0]), &show(asked));
        }
        if let Some(asked) = self.reentrant.filter(|&it| it != group.is_reentrant()) {
            return conflict("reentrant", &!asked, &asked);
        }
        if let Some(asked) = self.max_waiting.filter(|&it| it != group.max_waiting()) {
            return conflict("max_waiting", &show(group.max_waiting()), &show(asked));
        }
        Ok(())
    }
}

/// A limit as the engine stores it.
pub(super) fn check_limit(limit: Option<usize>, subject: &dyn Display) -> Result<u32> {
    limit.map_or(Ok(GroupSpec::UNLIMITED), |limit| {
        let if_zero = "so nobody could enter; give at least 1, or leave it out";
        check_count("limit", limit, subject, if_zero)
    })
}

fn check_count(option: &str, count: usize, subject: &dyn Display, if_zero: &str) -> Result<u32> {
    match count {
        0 => Err(error!(
            InvalidArgument,
            "the {option} of {subject} is 0, {if_zero}"
        )),
        1..=MAX_LIMIT => Ok(count as u32),
        _ => Err(error!(
            LimitExceeded,
            "the {option} of {subject} is {count}, and the most allowed is {MAX_LIMIT}; leave it out \
             for no limit"
        )),
    }
}
