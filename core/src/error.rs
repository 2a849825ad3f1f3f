//! The one error type, and the list of its kinds.

use std::fmt;

/// The result of a libgate operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. The kinds are the same in every language.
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

/// A failure, with a message that names the object, the cause and the remedy.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<(ErrorKind, String)>);

impl Error {
    /// Makes an error of the given kind.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new((kind, message.to_string())))
    }

    /// Why the operation failed.
    pub fn kind(&self) -> ErrorKind {
        self.0.0
    }

    /// The failure in words.
    pub fn message(&self) -> &str {
        &self.0.1
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind(), self.message())
    }
}

impl std::error::Error for Error {}

/// Makes an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format_args!($($message)+))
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
