//! The options of a Once, and the checked form in which it keeps them.

use crate::Result;
use crate::engine::Subject;
use crate::error::{Label, error};
use crate::sys::{self, NEVER};
use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

/// The settings of a [`Once`](crate::Once) or a [`OnceMap`](crate::OnceMap).
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct OnceOptions<'a> {
    name: Option<&'a str>,
    cache_errors: bool,
    share_errors: bool,
    ttl: Option<Duration>,
}

impl<'a> OnceOptions<'a> {
    /// The longest [`ttl`](Self::ttl): 100 years of 365 days.
    pub const MAX_TTL: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

    /// No name, a value is kept until it is reset, and a failed run is tried again.
    pub fn new() -> Self {
        Self::default()
    }

    /// A name to use in messages.
    pub fn name(mut self, name: impl Into<Option<&'a str>>) -> Self {
        self.name = name.into();
        self
    }

    /// Whether a factory's error is given to every caller until it is reset or expires.
    pub const fn cache_errors(mut self, cache_errors: bool) -> Self {
        self.cache_errors = cache_errors;
        self
    }

    /// Whether a factory's error is also given to the callers who were waiting for that run. It is not
    /// kept, so the next call tries afresh. Without this, the waiters each try in turn.
    ///
    /// A run that panics, is cancelled or is abandoned has no error to share: one waiter takes over.
    pub const fn share_errors(mut self, share_errors: bool) -> Self {
        self.share_errors = share_errors;
        self
    }

    /// How long a value, or a cached error, is kept after it is stored. An override does not expire.
    ///
    /// The callers who were waiting for a run get its value, however short this is. So zero shares one
    /// run among concurrent callers, and keeps nothing. More than [`MAX_TTL`](Self::MAX_TTL) makes the
    /// constructor fail with `InvalidArgument`.
    ///
    /// ```
    /// use gate_core::{Once, OnceOptions};
    /// use std::time::Duration;
    ///
    /// let token = Once::<u32>::with_options(OnceOptions::new().ttl(Duration::from_secs(3600)))?;
    /// assert_eq!(*token.get_or_init(|| 1)?, 1);
    /// assert_eq!(*token.get_or_init(|| 2)?, 1);
    ///
    /// let status = Once::<u32>::with_options(OnceOptions::new().ttl(Duration::ZERO))?;
    /// assert_eq!(*status.get_or_init(|| 1)?, 1);
    /// assert_eq!(*status.get_or_init(|| 2)?, 2);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn ttl(mut self, ttl: impl Into<Option<Duration>>) -> Self {
        self.ttl = ttl.into();
        self
    }
}

/// Checked options. All the keys of a map share one copy.
pub struct Settings {
    pub label: Label,
    is_keyed: bool,
    pub cache_errors: bool,
    pub share_errors: bool,
    /// In nanoseconds.
    pub ttl: Option<u64>,
}

impl Settings {
    pub fn new(options: OnceOptions<'_>, is_keyed: bool) -> Result<Arc<Self>> {
        let label = Label::new(if is_keyed { "OnceMap" } else { "Once" }, options.name)?;
        if let Some(ttl) = options.ttl.filter(|&ttl| ttl > OnceOptions::MAX_TTL) {
            return Err(error!(
                InvalidArgument,
                "the ttl of {label} is {ttl:?}, and the most allowed is 100 years; to keep values \
                 for ever, give no ttl"
            ));
        }
        Ok(Arc::new(Self {
            label,
            is_keyed,
            cache_errors: options.cache_errors,
            share_errors: options.share_errors,
            ttl: options.ttl.map(sys::nanos),
        }))
    }

    pub fn standard(is_keyed: bool) -> Arc<Self> {
        Self::new(OnceOptions::new(), is_keyed).expect("the default options are valid")
    }

    /// When a result that is stored now expires, or `None` if results are not kept at all.
    pub fn expiry_from_now(&self) -> Option<u64> {
        match self.ttl {
            None => Some(NEVER),
            Some(0) => None,
            Some(ttl) => Some(sys::now() + ttl),
        }
    }

    /// Whether a run's waiters may be owed a result that they will not find stored when they wake.
    pub fn needs_flights(&self) -> bool {
        self.share_errors || self.ttl.is_some()
    }
}

impl Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = if self.is_keyed { "a key of " } else { "" };
        write!(f, "{part}{}", self.label)
    }
}

impl Subject for Settings {}
