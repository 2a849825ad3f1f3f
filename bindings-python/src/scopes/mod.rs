//! The `with` and `async with` blocks that are open in one gate or keyed lock.
//!
//! One group object serves every block, and `__exit__` is not told which of them is ending. The
//! thread or task that calls it is no guide, since a generator may be finished by any. So a block is
//! known by its [`FrameId`]. Only where that fails, as under an `ExitStack`, is it taken to be the
//! newest that the caller is inside.

mod index;
mod slot;

use crate::owner::{Caller, ExecutionId, FrameId, Owner, Relation, thread};
use gate_core::host::Lock;
use gate_core::{Gate, GateOptions, Group, GroupOptions, Permit, PermitId};
use index::{Contents, Index, Position};
use pyo3::prelude::*;
use slot::{Slot, Statement};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

/// The key hash of a `read_all` or `write_all`, which may overlap any other block.
pub const SEVERAL_KEYS: u64 = u64::MAX;

/// What a block is inside.
#[derive(Clone, Copy)]
pub struct Target {
    /// The address of its `Entry`.
    pub entry: usize,
    pub key_hash: u64,
    /// Equal for the entries of one group, or of one side of a key.
    pub group: usize,
    pub weight: usize,
}

impl Target {
    fn may_overlap(&self, key_hash: u64) -> bool {
        self.key_hash == key_hash || self.key_hash == SEVERAL_KEYS || key_hash == SEVERAL_KEYS
    }
}

pub struct Seat {
    pub permit: Permit,
    /// If the seat is borrowed from an enclosing block, this keeps other tasks from borrowing it too.
    pub _mutex_guard: Option<Permit>,
}

impl From<Permit> for Seat {
    #[inline]
    fn from(permit: Permit) -> Self {
        Self {
            permit,
            _mutex_guard: None,
        }
    }
}

pub struct Scope {
    target: Target,
    owner: Owner,
    seat: Seat,
}

impl Scope {
    #[inline]
    fn is_of(&self, target: Target, is_async: bool) -> bool {
        self.target.entry == target.entry && self.owner.execution.is_async() == is_async
    }
}

/// A copy of an open block, to be examined outside the lock.
pub struct Candidate {
    pub target: Target,
    pub owner: Owner,
    pub permit: PermitId,
    position: Option<Position>,
}

// The bits of `Scopes::summary`.
const ANY: u8 = 1;
const NOT_ASYNC: u8 = 2;
const IN_GENERATORS: u8 = 4;
const ON_SEVERAL_KEYS: u8 = 8;

#[derive(Default)]
pub struct Scopes {
    slot: Slot,
    index: Lock<Index>,
    /// Which kinds of block the index has. It is read without the lock, which is safe because a
    /// caller always sees the bits for its own blocks.
    summary: AtomicU8,
    /// For each block that runs an event loop, the mutex by which its tasks share its seat.
    seat_mutexes: Lock<Vec<(PermitId, Group)>>,
}

impl Scopes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.slot.is_empty() && self.summary.load(Relaxed) == 0
    }

    /// `change` must return any scope that it removes. Dropping one runs wakers, so that has to
    /// happen outside the lock.
    #[inline]
    fn change<R>(&self, change: impl FnOnce(&mut Index) -> R) -> R {
        let mut index = self.index.lock();
        let result = change(&mut index);
        let Contents {
            all,
            not_async,
            in_generators,
            on_several_keys,
        } = index.contents();
        let bit = |count, bit| if count == 0 { 0 } else { bit };
        let summary = bit(all, ANY)
            | bit(not_async, NOT_ASYNC)
            | bit(in_generators, IN_GENERATORS)
            | bit(on_several_keys, ON_SEVERAL_KEYS);
        self.summary.store(summary, Relaxed);
        result
    }

    /// Opens the block of a `with` statement without a lock, or gives the permit back.
    #[inline]
    pub fn open_fast(
        &self,
        target: Target,
        frame_id: FrameId,
        task: usize,
        permit: Permit,
    ) -> Option<Permit> {
        let statement = Statement {
            target,
            frame_id,
            thread: thread::add_block(permit.id()),
            task,
            permit: permit.id(),
        };
        if !self.slot.put(&statement) {
            return Some(permit);
        }
        permit.into_id();
        None
    }

    #[inline]
    pub fn open(&self, target: Target, owner: Owner, seat: Seat) {
        owner.register_hold(&seat.permit);
        let scope = Scope {
            target,
            owner,
            seat,
        };
        self.change(|index| index.insert(scope));
    }

    /// Ends the block that the caller is leaving, and says whether there was one.
    #[inline]
    pub fn close(&self, py: Python<'_>, target: Target, is_async: bool) -> PyResult<bool> {
        // If only one block is open, it must be the one that is ending.
        if !is_async
            && self.summary.load(Relaxed) == 0
            && self.close_slot(|it| it.target.entry == target.entry)
        {
            return Ok(true);
        }
        self.close_statement(py, target, is_async)
    }

    #[inline(never)]
    fn close_statement(&self, py: Python<'_>, target: Target, is_async: bool) -> PyResult<bool> {
        let frame_id = FrameId::here(py);
        // What is in the index for the same statement is newer than what is in the slot.
        if let Some(scope) = self.change(|index| index.take_statement(target, frame_id, is_async)) {
            if !is_async {
                thread::end_block(scope.seat.permit.id());
            }
            return Ok(true);
        }
        let began_here =
            |it: &Statement| it.frame_id == frame_id && it.target.entry == target.entry;
        if !is_async && self.close_slot(began_here) {
            return Ok(true);
        }
        self.close_without_statement(py, target, is_async)
    }

    #[inline]
    fn close_slot(&self, is_wanted: impl FnOnce(&Statement) -> bool) -> bool {
        self.slot.take_if(is_wanted).is_some_and(|permit| {
            thread::end_block(permit);
            // `reset_after_fork` may have forgotten it.
            let _ = permit.release();
            true
        })
    }

    #[inline(never)]
    fn close_without_statement(
        &self,
        py: Python<'_>,
        target: Target,
        is_async: bool,
    ) -> PyResult<bool> {
        let alone = self.index.lock().contents().all == 1;
        let own = match alone {
            true => Ok(None),
            false => self.find_own(py, target, is_async),
        };
        // Even if a signal handler raised during that search, a seat must be freed.
        let position = own.as_ref().ok().copied().flatten();
        let scope = self.change(|index| {
            position.and_then(|it| index.take(it)).or_else(|| {
                let of_entry = index.all().filter(|(_, it)| it.is_of(target, is_async));
                let likeliest =
                    of_entry.min_by_key(|(at, it)| (it.owner.exit_likelihood(), *at))?;
                index.take(likeliest.0)
            })
        });
        let of_entry = |it: &Statement| it.target.entry == target.entry;
        let closed = scope.is_some() || !is_async && self.close_slot(of_entry);
        own.map(|_| closed)
    }

    /// The caller's newest block that was not entered directly by a `with` statement.
    fn find_own(
        &self,
        py: Python<'_>,
        target: Target,
        is_async: bool,
    ) -> PyResult<Option<Position>> {
        let caller = Caller::new(py)?;
        for it in self.candidates(&caller, target.key_hash)? {
            if it.target.entry == target.entry
                && it.owner.execution.is_async() == is_async
                && it.owner.frame_id.is_none()
                && matches!(
                    it.owner.relation(&caller)?,
                    Relation::Inside | Relation::MaybeInside
                )
            {
                return Ok(it.position);
            }
        }
        Ok(None)
    }

    /// The blocks that may overlap a key, and that the caller could be related to, newest first.
    pub fn candidates(&self, caller: &Caller<'_>, key_hash: u64) -> PyResult<Vec<Candidate>> {
        let summary = self.summary.load(Relaxed);
        let execution = (summary & NOT_ASYNC != 0).then(|| caller.execution());
        let execution = execution.transpose()?;
        let outside_task =
            (execution.filter(|it| it.task != 0)).map(|it| ExecutionId { task: 0, ..it });
        let executions = [
            caller.task().map(ExecutionId::of_task),
            execution,
            outside_task,
        ];
        let frames = match summary & IN_GENERATORS {
            0 => Vec::new(),
            _ => caller.frame_addresses()?,
        };
        let mut found = Vec::new();
        if summary != 0 {
            let index = self.index.lock();
            let first_hash = if key_hash == SEVERAL_KEYS {
                0
            } else {
                key_hash
            };
            let of_executions = (executions.iter().flatten())
                .flat_map(|&it| index.of_holder(it, first_hash..=key_hash));
            let of_several_keys = (executions.iter().flatten())
                .filter(|_| summary & ON_SEVERAL_KEYS != 0)
                .flat_map(|&it| index.of_holder(it, SEVERAL_KEYS..=SEVERAL_KEYS));
            let of_frames = frames.iter().flat_map(|&frame| index.of_frame(frame));
            for (position, scope) in of_executions.chain(of_several_keys).chain(of_frames) {
                if scope.target.may_overlap(key_hash) {
                    found.push(Candidate {
                        target: scope.target,
                        owner: scope.owner.clone_ref(caller.py),
                        permit: scope.seat.permit.id(),
                        position: Some(position),
                    });
                }
            }
        }
        found.sort_unstable_by_key(|it| std::cmp::Reverse(it.position));
        found.dedup_by_key(|it| it.position);
        let is_near = |it: &Statement| it.target.may_overlap(key_hash) && it.thread == thread::id();
        found.extend(self.slot.get().filter(is_near).map(Candidate::from));
        Ok(found)
    }

    /// The blocks of any task that may overlap a key. It looks at every open block but the slot's.
    pub fn of_tasks(&self, key_hash: u64) -> Vec<(Target, PermitId)> {
        (self.index.lock().all())
            .filter(|(_, it)| it.owner.execution.task != 0 && it.target.may_overlap(key_hash))
            .map(|(_, it)| (it.target, it.seat.permit.id()))
            .collect()
    }

    /// The mutex, a group with a limit of one, that a task holds while it uses the seat of `outer`.
    pub fn seat_mutex(&self, outer: PermitId) -> gate_core::Result<Group> {
        let gate = Gate::with_options(GateOptions::new().patience(Duration::ZERO))?;
        let fresh = gate.group_with("borrowed seat", GroupOptions::new().limit(1))?;
        let mut seat_mutexes = self.seat_mutexes.lock();
        let ended: Vec<_> = seat_mutexes.extract_if(.., |it| !it.0.is_held()).collect();
        let known = seat_mutexes
            .iter()
            .find(|it| it.0 == outer)
            .map(|it| it.1.clone());
        if known.is_none() {
            seat_mutexes.push((outer, fresh.clone()));
        }
        drop(seat_mutexes);
        drop(ended);
        Ok(known.unwrap_or(fresh))
    }
}

impl From<Statement> for Candidate {
    fn from(statement: Statement) -> Self {
        let execution = ExecutionId {
            thread: statement.thread,
            // Unknown, and not needed: each greenlet has a stack of its own.
            greenlet: 0,
            task: statement.task,
        };
        Self {
            target: statement.target,
            owner: Owner::of_statement(execution, statement.frame_id),
            permit: statement.permit,
            position: None,
        }
    }
}
