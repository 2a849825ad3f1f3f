//! Waiting until nobody is inside a gate or queued for it.

use super::{Gate, Shared};
use crate::engine::{AcquireError, GroupSpec, RawGate, Subject, WaitTarget};
use crate::error::error;
use crate::hold::{self, PermitId};
use crate::{Error, Result, Wait};
use std::fmt::{self, Display};
use std::future::poll_fn;
use std::sync::Arc;

impl Gate {
    /// Waits until nobody is inside or waiting. It keeps nobody out, so the gate may be busy again by
    /// the time that it returns. After [`close`](Self::close) it cannot be: that is a graceful shutdown.
    ///
    /// Fails with `Deadlock` if this thread is inside.
    ///
    /// ```
    /// let gate = gate_core::Gate::new();
    /// let job = gate.group("jobs")?.acquire()?;
    /// std::thread::spawn(move || drop(job));
    /// gate.close();
    /// gate.wait_idle()?;
    /// assert_eq!(gate.snapshot().inside, 0);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn wait_idle(&self) -> Result<()> {
        self.wait_idle_with(Wait::forever())
    }

    /// [`wait_idle`](Self::wait_idle) with a timeout or other [`Wait`].
    pub fn wait_idle_with<'a>(&self, wait: impl Into<Wait<'a>>) -> Result<()> {
        let (idle, wait) = (Idle(&self.0), wait.into());
        idle.interpret(wait.check_cancelled())?;
        if self.0.raw.is_idle() {
            return Ok(());
        }
        hold::check_not_inside(&idle)?;
        idle.interpret(hold::block_for_seat(&idle, &wait))
    }

    /// [`wait_idle`](Self::wait_idle) as a future, which borrows nothing. Dropping it cancels it.
    pub fn wait_idle_async(&self) -> impl Future<Output = Result<()>> + Send + use<> {
        let gate = self.0.clone();
        async move {
            let (idle, mut ticket) = (Idle(&gate), None);
            if hold::task_is_inside(gate.raw.id()) {
                return Err(idle.reentry_error());
            }
            let wait = poll_fn(|context| hold::poll_for_seat(&idle, &mut ticket, context.waker()));
            idle.interpret(wait.await)
        }
    }
}

/// For an owner that is not a thread: fails with `Deadlock` if `held`, which the owner keeps while it
/// waits for idle, is a seat in this gate.
pub fn check_can_wait_idle(gate: &Gate, held: PermitId) -> Result<()> {
    match held.is_seat_in(gate.0.raw.id()) {
        true => Err(Idle(&gate.0).reentry_error()),
        false => Ok(()),
    }
}

struct Idle<'a>(&'a Shared);

impl Idle<'_> {
    fn interpret(&self, outcome: Result<(), AcquireError>) -> Result<()> {
        match outcome {
            Ok(()) | Err(AcquireError::Dismissed) => Ok(()),
            Err(error) => Err(error.explain(self)),
        }
    }
}

impl WaitTarget for Idle<'_> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.0.raw
    }

    fn spec(&self) -> GroupSpec {
        self.0.raw.spec(GroupSpec::IDLE, 0)
    }

    fn subject(&self) -> &dyn Subject {
        self
    }

    fn reentry_error(&self) -> Error {
        error!(
            Deadlock,
            "cannot wait for {} to become idle: this thread or task is inside it; leave it first",
            self.0.label
        )
    }
}

impl Subject for Idle<'_> {}

impl Display for Idle<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (in wait_idle)", self.0.label)
    }
}
