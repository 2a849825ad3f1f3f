//! The one error type, and the list of its kinds.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// The result of a libgate operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad reason why an operation failed. [`ErrorCode`] tells more cases apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    /// The wait ran out of time.
    Timeout,
    /// The wait was cancelled or interrupted.
    Cancelled,
    /// The object is closed.
    Closed,
    /// The wait could never end.
    Deadlock,
    /// The property is frozen.
    Frozen,
    /// The object is still held, or the wait began, from before this process was forked.
    Forked,
    /// An argument is out of range, or conflicts with an earlier one.
    InvalidArgument,
    /// An id is null, stale, forged or of the wrong kind.
    InvalidHandle,
    /// One of the [`limits`](crate::limits) was reached.
    LimitExceeded,
    /// A fault in libgate itself.
    Internal,
}

/// Exactly why an operation failed. Later releases may add codes.
///
/// Each [`ErrorKind`] has the code of the same name. The others name the kind that they are reported as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorCode {
    /// See [`ErrorKind::Timeout`].
    Timeout,
    /// See [`ErrorKind::Cancelled`].
    Cancelled,
    /// See [`ErrorKind::Closed`].
    Closed,
    /// See [`ErrorKind::Deadlock`].
    Deadlock,
    /// See [`ErrorKind::Frozen`].
    Frozen,
    /// See [`ErrorKind::Forked`].
    Forked,
    /// See [`ErrorKind::InvalidArgument`].
    InvalidArgument,
    /// See [`ErrorKind::InvalidHandle`].
    InvalidHandle,
    /// See [`ErrorKind::LimitExceeded`].
    LimitExceeded,
    /// See [`ErrorKind::Internal`].
    Internal,
    /// The group already has as many waiters as it allows. Its kind is `LimitExceeded`.
    Full,
    /// The gate's switch hook failed, and [`source`](std::error::Error::source) gives the hook's own
    /// error. Its kind is `Cancelled`, since nothing was taken and it is safe to ask again.
    SwitchFailed,
}

/// Writes both conversions from the names that the two enums share.
macro_rules! convert_kinds_and_codes {
    ($($name:ident)+) => {
        impl From<ErrorKind> for ErrorCode {
            fn from(kind: ErrorKind) -> Self {
                match kind {
                    $(ErrorKind::$name => Self::$name,)+
                }
            }
        }

        impl ErrorCode {
            fn kind(self) -> ErrorKind {
                match self {
                    $(Self::$name => ErrorKind::$name,)+
                    Self::Full => ErrorKind::LimitExceeded,
                    Self::SwitchFailed => ErrorKind::Cancelled,
                }
            }
        }
    };
}

convert_kinds_and_codes!(
    Timeout Cancelled Closed Deadlock Frozen Forked InvalidArgument InvalidHandle LimitExceeded Internal
);

/// A failure, with a message that names the object, the cause and the remedy.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    code: ErrorCode,
    message: String,
    /// It is only ever read, so a panic cannot leave it half changed.
    source: Option<Arc<AssertUnwindSafe<Box<dyn std::error::Error + Send + Sync>>>>,
}

impl Error {
    /// Makes an error of the given kind.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self::with_code(kind.into(), message)
    }

    /// Makes an error with the given code.
    #[cold]
    pub(crate) fn with_code(code: ErrorCode, message: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            code,
            message: message.to_string(),
            source: None,
        }))
    }

    pub(crate) fn caused_by(mut self, source: Box<dyn std::error::Error + Send + Sync>) -> Self {
        self.0.source = Some(Arc::new(AssertUnwindSafe(source)));
        self
    }

    /// The broad reason why the operation failed.
    pub fn kind(&self) -> ErrorKind {
        self.0.code.kind()
    }

    /// Exactly why the operation failed.
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    /// The failure in words.
    pub fn message(&self) -> &str {
        &self.0.message
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        (self.code(), self.message()) == (other.code(), other.message())
    }
}

impl Eq for Error {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.code(), self.message())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.0.source.as_ref()?.0)
    }
}

/// Makes an [`Error`] from a code and a format string.
macro_rules! error {
    ($code:ident, $($message:tt)+) => {
        $crate::Error::with_code($crate::ErrorCode::$code, format_args!($($message)+))
    };
}
pub(crate) use error;

/// Shows a user's name or key in a message: quoted, and cut short if it is long.
pub(crate) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_CHARS: usize = 80;
        match self.0.char_indices().nth(SHOWN_CHARS) {
            Some((cut, _)) => write!(f, "{:?}...", &self.0[..cut]),
            None => write!(f, "{:?}", self.0),
        }
    }
}

/// Shows an object in a message: `gate "db"`, or `an unnamed gate`.
pub(crate) struct Label {
    tool: &'static str,
    name: Option<Box<str>>,
}

impl Label {
    pub fn unnamed(tool: &'static str) -> Self {
        Self { tool, name: None }
    }

    pub fn new(tool: &'static str, name: Option<&str>) -> Result<Self> {
        crate::limits::check_text(format_args!("the name of a {tool}"), name.unwrap_or(""))?;
        let name = name.map(Box::from);
        Ok(Self { tool, name })
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => write!(f, "{} {}", self.tool, Quoted(name)),
            None => write!(f, "an unnamed {}", self.tool),
        }
    }
}
