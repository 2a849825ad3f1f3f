//! Why a call failed, before that becomes a status.

use gate_core::{Error, ErrorKind, Failure, Failures};
use std::any::Any;
use std::fmt::{self, Display};

pub(crate) type Result<T = ()> = std::result::Result<T, Fault>;

/// Why a call failed.
pub(crate) enum Fault {
    Core(Error),
    Callback { code: i32, message: String },
}

impl Fault {
    #[cold]
    pub fn invalid(message: impl Display) -> Self {
        Error::new(ErrorKind::InvalidArgument, message).into()
    }

    #[cold]
    fn internal(cause: impl Display) -> Self {
        let message = format_args!("a fault in libgate: {cause}; please report it");
        Error::new(ErrorKind::Internal, message).into()
    }

    #[cold]
    pub fn from_panic(payload: Box<dyn Any + Send>) -> Self {
        let formatted = || payload.downcast_ref::<String>().map(String::as_str);
        let message = payload.downcast_ref::<&str>().copied().or_else(formatted);
        Self::internal(message.unwrap_or("a panic"))
    }
}

impl From<Error> for Fault {
    #[inline]
    fn from(error: Error) -> Self {
        Self::Core(error)
    }
}

/// The failure of one C callback.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CallbackError {
    pub callback: &'static str,
    pub code: i32,
}

impl CallbackError {
    pub fn check(callback: &'static str, code: i32) -> std::result::Result<(), Self> {
        match code {
            0 => Ok(()),
            _ => Err(Self { callback, code }),
        }
    }
}

impl Display for CallbackError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} returned {}", self.callback, self.code)
    }
}

impl std::error::Error for CallbackError {}

impl From<Failures> for Fault {
    fn from(failures: Failures) -> Self {
        let first = failures.iter().find_map(|failure| match failure {
            Failure::Error(error) => error.downcast_ref::<CallbackError>(),
            Failure::Panic(_) => None,
        });
        match first {
            Some(&CallbackError { code, .. }) => Self::Callback {
                code,
                message: format!(
                    "{failures}. The rest ran and the call took effect; do not repeat it"
                ),
            },
            None => Self::internal(failures),
        }
    }
}
