//! Scopes that nest on one seat of a reentrant group.
//!
//! A scope may start several children at once, and all of them look like nested calls. If they all
//! shared its seat, more would be at work than the limit allows. So a scope lends its seat to one
//! child at a time. Each other child takes what comes first: the loan, or a seat of its own.

use gate_core::{Gate, GateOptions, Group, GroupOptions, Permit, PermitId, Result};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::Poll;
use std::time::Duration;

/// One scope in the chain of those that share a seat.
#[derive(Default)]
struct Link(Mutex<LinkState>);

#[derive(Default)]
struct LinkState {
    /// The queue of its children: a group with one seat, made when the first asks.
    children: Option<Group>,
    borrower: Weak<Link>,
    loan: Option<Loan>,
}

struct Loan {
    lender: Arc<Link>,
    _turn: Permit,
}

impl Link {
    fn lock(&self) -> MutexGuard<'_, LinkState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn children(&self) -> Result<Group> {
        let mut state = self.lock();
        if let Some(children) = &state.children {
            return Ok(children.clone());
        }
        let gate = Gate::with_options(GateOptions::new().patience(Duration::ZERO))?;
        let children = gate.group_with("children", GroupOptions::new().limit(1))?;
        Ok(state.children.insert(children).clone())
    }

    fn hold(self: &Arc<Self>, loan: Loan) {
        loan.lender.lock().borrower = Arc::downgrade(self);
        let _earlier = self.lock().loan.replace(loan);
    }
}

/// The seat of a scope that is nested, or that has had a child.
pub struct NestedSeat {
    permit: Permit,
    link: Arc<Link>,
}

impl From<Permit> for NestedSeat {
    fn from(permit: Permit) -> Self {
        permit.bind_to_thread();
        let link = Arc::default();
        Self { permit, link }
    }
}

impl NestedSeat {
    pub fn id(&self) -> PermitId {
        self.permit.id()
    }

    pub fn lender(&self) -> Lender {
        let (id, link) = (self.id(), self.link.clone());
        Lender { id, link }
    }
}

impl Drop for NestedSeat {
    fn drop(&mut self) {
        let LinkState { borrower, loan, .. } = std::mem::take(&mut *self.link.lock());
        // A child that outlives this scope still uses the seat, so the loan is now its own.
        if let (Some(borrower), Some(loan)) = (borrower.upgrade(), loan)
            && borrower.lock().loan.is_some()
        {
            borrower.hold(loan);
        }
    }
}

/// A scope that the caller is inside.
pub struct Lender {
    id: PermitId,
    link: Arc<Link>,
}

impl Lender {
    /// Lets `nested`, a permit on this scope's seat, in. `None` if another child has the seat.
    pub fn try_lend(&self, nested: Permit) -> Result<Option<NestedSeat>> {
        let turn = self.link.children()?.try_acquire()?;
        Ok(turn.map(|turn| self.lend(nested, turn)))
    }

    fn lend(&self, nested: Permit, _turn: Permit) -> NestedSeat {
        let (seat, lender) = (NestedSeat::from(nested), self.link.clone());
        seat.link.hold(Loan { lender, _turn });
        seat
    }
}

/// Waits for the seat of any of `lenders`, or else for another seat in `group`.
pub async fn borrow_or_acquire(group: Group, lenders: Vec<Lender>) -> Result<NestedSeat> {
    let mut turns = Vec::new();
    for lender in lenders {
        turns.push((lender.link.children()?.acquire_async(), lender));
    }
    let mut own_seat = group.acquire_async();
    poll_fn(|context| {
        let mut index = 0;
        while let Some((turn, lender)) = turns.get_mut(index) {
            let Poll::Ready(turn) = Pin::new(turn).poll(context)? else {
                index += 1;
                continue;
            };
            match group.reenter(lender.id)? {
                Some(nested) => return Poll::Ready(Ok(lender.lend(nested, turn))),
                // That scope has ended.
                None => drop(turns.remove(index)),
            }
        }
        Pin::new(&mut own_seat).poll(context).map_ok(Into::into)
    })
    .await
}
