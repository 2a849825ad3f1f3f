//! Scopes that nest on one seat of a reentrant group.
//!
//! A scope may start several children at once, and all of them look like nested calls. If they all
//! shared its seat, more would be at work than the limit allows. So a scope lends its seat to one
//! child at a time. Each other child waits for that seat or a free one, whichever comes first.

use gate_core::host::Lockable;
use gate_core::{Gate, GateOptions, Group, GroupOptions, Permit, PermitId, Result};
use parking_lot::Mutex;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

/// One scope in the chain of those that share a seat.
#[derive(Default)]
struct ScopeNode(Mutex<NodeState>);

#[derive(Default)]
struct NodeState {
    /// Its children queue in this group of one seat, which is made when the first child asks.
    children: Option<Group>,
    borrower: Weak<ScopeNode>,
    borrow: Option<Borrow>,
}

/// A child's exclusive use of its parent's seat.
struct Borrow {
    lender: Arc<ScopeNode>,
    _exclusive: Permit,
}

impl ScopeNode {
    fn children(&self) -> Result<Group> {
        let mut state = self.0.lock();
        if let Some(children) = &state.children {
            return Ok(children.clone());
        }
        let gate = Gate::with_options(GateOptions::new().patience(Duration::ZERO))?;
        let children = gate.group_with("children", GroupOptions::new().limit(1))?;
        Ok(state.children.insert(children).clone())
    }

    fn set_borrow(self: &Arc<Self>, borrow: Borrow) {
        borrow.lender.0.lock().borrower = Arc::downgrade(self);
        let _earlier = self.0.lock().borrow.replace(borrow);
    }
}

/// The seat of a scope that is nested, or that has had a child.
pub struct NestedSeat {
    permit: Permit,
    node: Arc<ScopeNode>,
}

impl From<Permit> for NestedSeat {
    fn from(permit: Permit) -> Self {
        permit.bind_to_thread();
        let node = Arc::default();
        Self { permit, node }
    }
}

impl NestedSeat {
    pub fn id(&self) -> PermitId {
        self.permit.id()
    }

    pub fn lender(&self) -> Lender {
        let (id, node) = (self.id(), self.node.clone());
        Lender { id, node }
    }
}

impl Drop for NestedSeat {
    fn drop(&mut self) {
        let NodeState {
            borrower, borrow, ..
        } = std::mem::take(&mut *self.node.0.lock());
        // A child that outlives this scope still uses the seat, so it takes over this scope's borrow.
        if let (Some(borrower), Some(borrow)) = (borrower.upgrade(), borrow)
            && borrower.0.lock().borrow.is_some()
        {
            borrower.set_borrow(borrow);
        }
    }
}

/// A scope that the caller is inside.
pub struct Lender {
    id: PermitId,
    node: Arc<ScopeNode>,
}

impl Lender {
    /// Admits `nested`, a permit on this scope's seat. Returns `None` if another child has the seat.
    pub fn try_lend(&self, nested: Permit) -> Result<Option<NestedSeat>> {
        let exclusive = self.node.children()?.try_acquire()?;
        Ok(exclusive.map(|exclusive| self.lend(nested, exclusive)))
    }

    fn lend(&self, nested: Permit, _exclusive: Permit) -> NestedSeat {
        let (seat, lender) = (NestedSeat::from(nested), self.node.clone());
        seat.node.set_borrow(Borrow { lender, _exclusive });
        seat
    }
}

/// Waits for the seat of any of `lenders`, or else for another seat in `lockable`.
pub async fn borrow_or_acquire(lockable: Lockable, lenders: Vec<Lender>) -> Result<NestedSeat> {
    let mut requests = Vec::new();
    for lender in lenders {
        requests.push((lender.node.children()?.acquire_async(), lender));
    }
    let mut own_seat = pin!(lockable.clone().acquire_async());
    poll_fn(|context| {
        let mut index = 0;
        while let Some((request, lender)) = requests.get_mut(index) {
            let Poll::Ready(exclusive) = Pin::new(request).poll(context)? else {
                index += 1;
                continue;
            };
            match lockable.reenter(lender.id)? {
                Some(nested) => return Poll::Ready(Ok(lender.lend(nested, exclusive))),
                // That scope has ended.
                None => drop(requests.remove(index)),
            }
        }
        own_seat.as_mut().poll(context).map_ok(Into::into)
    })
    .await
}
