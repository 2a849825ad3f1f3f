//! Backpressure: making writers wait while subscribers catch up.
//!
//! The delivering thread holds a seat in the property's `deliveries` gate. Writers queue at that gate,
//! in a group with a limit of zero, until the delivery ends and wakes them all. Because this is an
//! ordinary gate, deadlock detection sees that the writers wait for that thread.

use super::{Shared, Storable};
use crate::engine::{AcquireError, GroupSpec, RawGate, Subject, WaitTarget};
use crate::hold::{self, Scope};
use crate::{ErrorKind, Guard, Result, Wait};
use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

/// A request to the `deliveries` gate: group 0 is the delivering thread, and group 1 the writers.
struct Delivery<'a, V: Storable> {
    property: &'a Shared<V>,
    spec: GroupSpec,
}

impl<V: Storable> Shared<V> {
    fn delivery(&self, index: u32, limit: u32) -> Delivery<'_, V> {
        Delivery {
            property: self,
            spec: self.subscribers.deliveries.spec(index, limit),
        }
    }

    /// Takes a seat so that deadlock detection knows which thread delivers. If that fails, the delivery
    /// still goes on.
    pub(super) fn enter_as_deliverer(&self) -> Option<Guard<'_>> {
        let gate = &self.subscribers.deliveries;
        // In a forked child, the seat may belong to a thread that no longer exists.
        if gate.check_open().is_err() {
            gate.reset_after_fork();
        }
        let scope = Scope::enter(
            &self.delivery(0, GroupSpec::UNLIMITED),
            &Duration::ZERO.into(),
        );
        Some(Guard::new(gate, scope.ok()?))
    }

    /// Returns once the subscribers have room for another write.
    #[inline]
    pub(super) fn wait_for_subscribers(&self, wait: &Wait<'_>) -> Result<()> {
        if self.subscribers.is_full() {
            self.block_for_subscribers(wait)?;
        }
        Ok(())
    }

    #[cold]
    fn block_for_subscribers(&self, wait: &Wait<'_>) -> Result<()> {
        let may_be_deliverer = wait.fiber().is_none_or(|fiber| fiber.is_in_subscriber());
        // A write that is going to be refused adds nothing to the backlog.
        let is_refused = self.writers.is_closed() || hold::check_not_inside(self).is_err();
        if is_refused || !self.subscribers.must_wait(may_be_deliverer) {
            return Ok(());
        }
        let backlog = self.delivery(1, 0);
        backlog.after_wait(hold::acquire(&backlog, wait, None).err())
    }

    pub(super) async fn wait_for_subscribers_async(&self) -> Result<()> {
        if !self.subscribers.is_full() || !self.subscribers.must_wait(true) {
            return Ok(());
        }
        let backlog = self.delivery(1, 0);
        backlog.after_wait(hold::acquire_async(&backlog).await.err())
    }
}

impl<V: Storable> Delivery<'_, V> {
    /// Interprets the end of a wait. A woken writer does not check the backlog again, so later writers
    /// cannot starve it.
    fn after_wait(&self, stop: Option<AcquireError>) -> Result<()> {
        match stop {
            None | Some(AcquireError::Dismissed | AcquireError::Forked) => Ok(()),
            // A subscriber is waiting for this writer. Exceeding the bound is better than failing.
            Some(AcquireError::Failed(error)) if error.kind() == ErrorKind::Deadlock => {
                self.property.subscribers.extend_batch();
                Ok(())
            }
            Some(stop) => Err(stop.explain(self)),
        }
    }
}

impl<V: Storable> WaitTarget for Delivery<'_, V> {
    fn gate(&self) -> &Arc<RawGate> {
        &self.property.subscribers.deliveries
    }

    fn spec(&self) -> GroupSpec {
        self.spec
    }

    fn subject(&self) -> &dyn Subject {
        self
    }

    fn is_satisfied(&self) -> bool {
        !self.property.subscribers.is_full() || self.property.writers.is_closed()
    }
}

impl<V: Storable> Subject for Delivery<'_, V> {}

impl<V: Storable> Display for Delivery<'_, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the delivery of earlier writes to the subscribers of {}",
            self.property.label
        )
    }
}
