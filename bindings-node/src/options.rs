//! The options of each tool as JavaScript passes them, and their conversion to the core's.

use crate::blocking::{duration, milliseconds};
use gate_core::{Error, ErrorKind, Result};
use napi_derive::napi;
use std::fmt::Display;

/// The options of a gate or a KeyedLock.
#[napi(object, object_to_js = false)]
#[derive(Clone)]
pub struct GateOptions {
    pub name: Option<String>,
    pub is_shared: bool,
    pub patience: Option<f64>,
    pub detect_reentry: Option<bool>,
    /// Only for a gate. The hook itself stays in JavaScript, where each thread has its own.
    pub has_switch_hook: Option<bool>,
    /// Only for a KeyedLock.
    pub reentrant: Option<bool>,
}

impl GateOptions {
    pub fn shared_name(&self) -> Option<&str> {
        self.name.as_deref().filter(|_| self.is_shared)
    }

    pub fn patience(&self) -> f64 {
        let default = gate_core::GateOptions::DEFAULT_PATIENCE;
        self.patience.unwrap_or(milliseconds(default))
    }

    pub fn detects_reentry(&self) -> bool {
        self.detect_reentry.or(self.reentrant) == Some(true)
    }

    pub fn to_core(&self) -> gate_core::GateOptions<'_> {
        gate_core::GateOptions::new()
            .name(self.name.as_deref())
            .patience(duration(self.patience()))
    }

    /// Compares these with the options that a shared `tool` was made with.
    pub fn check_agrees(&self, tool: &str, first: &Self) -> Result<()> {
        let object = (tool, self.name.as_deref());
        check_agrees(object, "patience", first.patience(), self.patience)?;
        let is_reentrant = first.reentrant == Some(true);
        check_agrees(object, "reentrant", is_reentrant, self.reentrant)?;
        let detects = first.detects_reentry();
        check_agrees(object, "detectReentry", detects, self.detect_reentry)?;
        if self.has_switch_hook == Some(true) && first.has_switch_hook != Some(true) {
            let message = format_args!(
                "the shared {tool} {:?} was made without onSwitch, and cannot be given a hook now; \
                 give onSwitch in the first call, and in every thread that enters",
                object.1.unwrap_or_default()
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(())
    }
}

/// A limit or cap, for which JavaScript gives `Infinity` to mean none.
pub fn bound(count: f64) -> Option<usize> {
    count.is_finite().then_some(count as usize)
}

#[napi(object, object_to_js = false)]
pub struct GroupOptions {
    pub limit: Option<f64>,
    pub max_waiting: Option<f64>,
    pub reentrant: Option<bool>,
}

impl GroupOptions {
    pub fn to_core(&self) -> gate_core::GroupOptions {
        let mut options = gate_core::GroupOptions::new();
        match self.limit.map(bound) {
            Some(None) => options = options.unlimited(),
            Some(Some(limit)) => options = options.limit(limit),
            None => {}
        }
        if let Some(max_waiting) = self.max_waiting {
            options = options.max_waiting(bound(max_waiting));
        }
        if let Some(reentrant) = self.reentrant {
            options = options.reentrant(reentrant);
        }
        options
    }
}

/// The options of a Once or a OnceMap.
#[napi(object, object_to_js = false)]
#[derive(Clone)]
pub struct OnceOptions {
    pub name: Option<String>,
    pub is_shared: bool,
    pub cache_errors: Option<bool>,
    pub share_errors: Option<bool>,
    pub shield: Option<bool>,
    pub ttl: Option<f64>,
}

impl OnceOptions {
    pub fn to_core(&self) -> gate_core::OnceOptions<'_> {
        gate_core::OnceOptions::new()
            .name(self.name.as_deref())
            .cache_errors(self.cache_errors == Some(true))
            .share_errors(self.share_errors == Some(true))
            .ttl(self.ttl.map(duration))
    }

    /// Compares these with the options that a shared Once was made with.
    pub fn check_agrees(&self, first: &Self) -> Result<()> {
        let object = ("Once", self.name.as_deref());
        for (option, has, asked) in [
            ("cacheErrors", first.cache_errors, self.cache_errors),
            ("shareErrors", first.share_errors, self.share_errors),
            ("shield", first.shield, self.shield),
        ] {
            check_agrees(object, option, has == Some(true), asked)?;
        }
        let show = |ttl: f64| ttl.to_string();
        let has = first.ttl.map_or("none".to_owned(), show);
        check_agrees(object, "ttl", has, self.ttl.map(show))
    }
}

/// Refuses an option that was given, and differs from what a shared object has.
fn check_agrees<T: PartialEq + Display>(
    (tool, name): (&str, Option<&str>),
    option: &str,
    has: T,
    asked: Option<T>,
) -> Result<()> {
    match (name, asked) {
        (Some(name), Some(asked)) if asked != has => Err(Error::new(
            ErrorKind::InvalidArgument,
            format_args!(
                "the shared {tool} {name:?} already exists with {option} {has}, not {asked}; give \
                 the same value, or leave it out"
            ),
        )),
        _ => Ok(()),
    }
}
