//! Getting a seat for a caller who may be inside already.

use crate::args::Timeout;
use crate::blocking::block;
use crate::owner::{Caller, Relation};
use crate::package::OrRaise;
use crate::scopes::{Scopes, Seat, Target};
use gate_core::host::Lockable;
use gate_core::{Group, Permit, PermitId};
use pyo3::prelude::*;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

/// The open blocks that the caller is inside. With none, it waits like any other caller.
#[derive(Default)]
pub struct Reentry {
    /// The caller nests in the first of these that is still open, or gets `Deadlock` from it.
    outers: Vec<PermitId>,
    /// A block of the same reentrant group that runs the caller's event loop. It does no work
    /// meanwhile, so its tasks may use its seat one at a time. The group is the mutex for that.
    lender: Option<(PermitId, Group)>,
}

impl Reentry {
    #[inline(never)]
    pub fn find(
        caller: &Caller<'_>,
        scopes: &Scopes,
        lockable: &Lockable,
        target: Target,
    ) -> PyResult<Self> {
        let mut found = Self::default();
        for open in scopes.candidates(caller, target.key_hash)? {
            let same_group = open.target.group == target.group;
            let nests = same_group && lockable.is_reentrant();
            let fits_beside = same_group && lockable.limit() != Some(1);
            let is_outer = match open.owner.relation(caller)? {
                Relation::Inside => true,
                Relation::MaybeInside => nests || !fits_beside,
                Relation::Encloses if nests => {
                    found.lender = Some((open.permit, scopes.seat_mutex(open.permit).or_raise()?));
                    false
                }
                Relation::Encloses => !fits_beside || caller.is_main_task()?,
                Relation::Unrelated => false,
            };
            if is_outer {
                found.outers.push(open.permit);
                // One open block settles it for a gate. For keys all are kept, since hashes may collide.
                if lockable.as_group().is_some() && open.permit.is_held() {
                    break;
                }
            }
        }
        Ok(found)
    }

    /// A seat that takes no queueing. `None` does not mean that the gate is busy.
    #[inline]
    pub fn try_fast(&self, lockable: &Lockable) -> PyResult<Option<Seat>> {
        for &outer in &self.outers {
            if let Some(nested) = lockable.reenter(outer).or_raise()? {
                return Ok(Some(nested.into()));
            }
        }
        if let Some((outer, mutex)) = &self.lender
            && let Some(guard) = mutex.try_acquire().or_raise()?
            && let Some(seat) = borrow(lockable, *outer, guard)?
        {
            return Ok(Some(seat));
        }
        Ok(lockable.acquire_fast().map(Seat::from))
    }

    pub fn enter(self, py: Python<'_>, lockable: &Lockable, timeout: Timeout) -> PyResult<Seat> {
        match self.try_fast(lockable)? {
            Some(seat) => Ok(seat),
            None => block(py, timeout, |wait| lockable.acquire_with(wait)).map(Seat::from),
        }
    }

    pub async fn enter_async(self, lockable: Lockable) -> PyResult<Seat> {
        if let Some(seat) = self.try_fast(&lockable)? {
            return Ok(seat);
        }
        let Some((outer, mutex)) = self.lender else {
            return lockable.acquire_async().await.map(Seat::from).or_raise();
        };
        let (mut own, mut locking) = (
            pin!(lockable.clone().acquire_async()),
            Some(mutex.acquire_async()),
        );
        poll_fn(|context| {
            if let Some(Poll::Ready(granted)) = locking.as_mut().map(|it| pin!(it).poll(context)) {
                locking = None;
                if let Some(seat) = borrow(&lockable, outer, granted.or_raise()?)? {
                    return Poll::Ready(Ok(seat));
                }
            }
            own.as_mut()
                .poll(context)
                .map_ok(Seat::from)
                .map(OrRaise::or_raise)
        })
        .await
    }
}

/// Nests in the seat of `lender`, or gives `None` if that block has ended.
fn borrow(lockable: &Lockable, lender: PermitId, guard: Permit) -> PyResult<Option<Seat>> {
    let nested = lockable.reenter(lender).or_raise()?;
    Ok(nested.map(|permit| Seat {
        permit,
        _mutex_guard: Some(guard),
    }))
}
