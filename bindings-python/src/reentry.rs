//! Getting a seat for a caller who may be inside already.

use crate::args::Timeout;
use crate::blocking::block;
use crate::owner::{Caller, Relation, runtime};
use crate::package::{OrRaise, error};
use crate::scopes::{Scopes, Seat, Target};
use gate_core::host::Lockable;
use gate_core::{ErrorKind, Group, Permit, PermitId, Result};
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
    /// `single_keys` has each key of a request for several, if its lock is reentrant.
    #[inline(never)]
    pub fn find(
        caller: &Caller<'_>,
        scopes: &Scopes,
        lockable: &Lockable,
        single_keys: &[Lockable],
        target: Target,
    ) -> PyResult<Self> {
        let mut found = Self::default();
        let is_group = lockable.as_group().is_some();
        let keys = if lockable.spans_keys() {
            single_keys
        } else {
            std::slice::from_ref(lockable)
        };
        for open in scopes.candidates(caller, target.key_hash)? {
            let same_group = open.target.group == target.group;
            let nests = lockable.is_reentrant() && (same_group || !is_group);
            let fits_beside = fits_beside(lockable, target, open.target);
            let is_outer = match open.owner.relation(caller)? {
                Relation::Inside => true,
                Relation::MaybeInside => nests || !fits_beside,
                Relation::Encloses if nests && is_group => {
                    found.lender = Some((open.permit, scopes.seat_mutex(open.permit).or_raise()?));
                    false
                }
                // If every task could nest in the key, they would not exclude each other.
                Relation::Encloses if nests && !fits_beside && !caller.is_main_task()? => {
                    keys.iter()
                        .try_for_each(|key| check_not_held_by_loop(key, open.permit))?;
                    false
                }
                // A reader who queued instead could be behind a writer who waits for this block.
                Relation::Encloses => nests || !fits_beside || caller.is_main_task()?,
                Relation::Unrelated => false,
            };
            if is_outer {
                found.outers.push(open.permit);
                // One open block settles it for a gate. For keys all are kept, since hashes may collide.
                if is_group && open.permit.is_held() {
                    break;
                }
            }
        }
        if !is_group
            && !found.outers.is_empty()
            && lockable.is_reentrant()
            && caller.task().is_none()
            && runtime::has_running_loop(caller.py)?
        {
            for (open, permit) in scopes.of_tasks(target.key_hash) {
                if !fits_beside(lockable, target, open) && !found.outers.contains(&permit) {
                    (keys.iter()).try_for_each(|key| found.check_not_held_by_task(key, permit))?;
                }
            }
        }
        Ok(found)
    }

    /// Fails if a callback of the event loop would nest in `key` while the task that has `permit` is
    /// inside. That happens when both are under a block that runs the loop.
    fn check_not_held_by_task(&self, key: &Lockable, permit: PermitId) -> PyResult<()> {
        let holds_key = |permit| !matches!(key.reenter(permit), Ok(None));
        if !holds_key(permit) || !self.outers.iter().copied().any(holds_key) {
            return Ok(());
        }
        let message = format!(
            "cannot take {key}: a task of this event loop holds that key, and cannot release it while \
             a callback blocks the loop; lock the key inside the loop, with `async with`"
        );
        Err(error(ErrorKind::Deadlock, message))
    }

    /// A seat that takes no queueing. `None` does not mean that the gate is busy.
    #[inline]
    pub fn try_fast(&self, lockable: &Lockable) -> Result<Option<Seat>> {
        for &outer in &self.outers {
            if let Some(nested) = lockable.reenter(outer)? {
                return Ok(Some(nested.into()));
            }
        }
        if let Some((outer, mutex)) = &self.lender
            && let Some(guard) = mutex.try_acquire()?
            && let Some(seat) = borrow(lockable, *outer, guard)?
        {
            return Ok(Some(seat));
        }
        Ok(lockable.acquire_fast().map(Seat::from))
    }

    pub fn enter(self, py: Python<'_>, lockable: &Lockable, timeout: Timeout) -> PyResult<Seat> {
        match self.try_fast(lockable).or_raise()? {
            Some(seat) => Ok(seat),
            None if lockable.spans_keys() => {
                let lockable = lockable.clone().inside(self.outers);
                block(py, timeout, |wait| lockable.acquire_with(wait)).map(Seat::from)
            }
            None => block(py, timeout, |wait| lockable.acquire_with(wait)).map(Seat::from),
        }
    }

    pub async fn enter_async(self, lockable: Lockable) -> Result<Seat> {
        if let Some(seat) = self.try_fast(&lockable)? {
            return Ok(seat);
        }
        let Some((outer, mutex)) = self.lender else {
            return lockable
                .inside(self.outers)
                .acquire_async()
                .await
                .map(Seat::from);
        };
        let (mut own, mut locking) = (
            pin!(lockable.clone().acquire_async()),
            Some(mutex.acquire_async()),
        );
        poll_fn(|context| {
            if let Some(Poll::Ready(granted)) = locking.as_mut().map(|it| pin!(it).poll(context)) {
                locking = None;
                if let Some(seat) = borrow(&lockable, outer, granted?)? {
                    return Poll::Ready(Ok(seat));
                }
            }
            own.as_mut().poll(context).map_ok(Seat::from)
        })
        .await
    }
}

/// Whether there could be room for `target` while `open` is inside.
#[inline]
fn fits_beside(lockable: &Lockable, target: Target, open: Target) -> bool {
    let both = open.weight + target.weight;
    open.group == target.group && lockable.limit().is_none_or(|limit| both <= limit)
}

/// Nests in the seat of `lender`, or gives `None` if that block has ended.
fn borrow(lockable: &Lockable, lender: PermitId, guard: Permit) -> Result<Option<Seat>> {
    let nested = lockable.reenter(lender)?;
    Ok(nested.map(|permit| Seat {
        permit,
        _mutex_guard: Some(guard),
    }))
}

/// Fails if `key` is held by `outer`, a block that cannot end before the caller's event loop does.
fn check_not_held_by_loop(key: &Lockable, outer: PermitId) -> PyResult<()> {
    if key.reenter(outer).or_raise()?.is_none() {
        return Ok(());
    }
    let message = format!(
        "cannot take {key}: a block around this task's event loop holds that key, and only the loop's \
         main task may nest in it; lock the key inside the loop instead"
    );
    Err(error(ErrorKind::Deadlock, message))
}
