//! The owner of a block that was entered through a generator, a wrapper or compiled code.
//!
//! The frames that entered such a block return or are suspended while it is open. So the call stack is
//! recorded on entry, and later compared with a caller's. The innermost frame that both have is the
//! only one that can hold the block for that caller, and what it has done since tells whether it does:
//!
//! | That frame | The block belongs to |
//! |---|---|
//! | entered through a `with` statement, or through calls that it names, as of an `ExitStack` | that frame |
//! | stepped a generator or called a helper, and has gone on to other code | that frame |
//! | made a generator, and passed it to a function such as `map` | that frame |
//! | runs tests, and has set up a fixture | that frame |
//! | loops over calls of what it was handed, as the worker of a pool does | another job |
//! | stepped one generator, and is now stepping another | the first generator |

use super::bytecode::{self, Action, Kind};
use super::frame::{Frame, FrameId, Tracer};
use super::saved_frame::{self, SavedFrame};
use super::{Caller, ExecutionId, Relation};
use crate::package;
use pyo3::prelude::*;

/// Innermost first. It ends at a `with` statement, at the start of the task, or with the stack.
pub struct SavedStack(Vec<SavedFrame>);

impl SavedStack {
    /// Saves the caller's stack.
    pub fn capture(caller: &Caller<'_>) -> PyResult<Self> {
        let (mut records, mut next) = (Vec::<SavedFrame>::new(), Frame::current(caller.py));
        while let Some(frame) = next {
            let mut record = SavedFrame::new(frame)?;
            // Compiled code that enters through more wrappers than this is taken for a pool.
            if records.len() <= 3 && caller.task().is_none() {
                record.calls_compiled_code = calls_compiled_code(frame, &record, records.last())?;
            }
            let is_last = record.is_statement() || caller.is_task_frame(frame)?;
            records.push(record);
            next = if is_last { None } else { frame.back()? };
        }
        Ok(Self(records))
    }

    /// The generator whose `with` statement entered, if one did.
    pub fn statement(&self) -> Option<FrameId> {
        let first = self.0.first()?;
        (first.state.instruction.action == Action::With).then_some(first.frame_id)
    }

    pub fn ends_at_statement(&self) -> bool {
        self.0.last().is_some_and(SavedFrame::is_statement)
    }

    pub fn generator_frames(&self) -> impl Iterator<Item = usize> {
        let generators = self.0.iter().filter(|record| record.is_generator());
        generators.map(|record| record.frame_id.frame)
    }

    pub fn relation(
        &self,
        caller: &Caller<'_>,
        owner: ExecutionId,
        same_task: bool,
    ) -> PyResult<Relation> {
        let shared = self.shared_frame(caller, owner)?;
        let left = &self.0[..shared.map_or(self.0.len(), |(depth, _)| depth)];
        if left.iter().any(|record| record.is_dropped(caller.py)) {
            return Ok(Relation::Unrelated);
        }
        if same_task && unmanaged_generator(caller.py, left)?.is_none() {
            return Ok(Relation::Inside);
        }
        let Some((depth, position)) = shared else {
            let is_compiled_owner =
                self.0.is_empty() && owner.task == 0 && owner == caller.execution()?;
            return Ok(match is_compiled_owner {
                true => Relation::Inside,
                false => Relation::Unrelated,
            });
        };
        match self.relation_through(caller, depth, position)? {
            Relation::Unrelated => Ok(Relation::Unrelated),
            relation => caller.within_task(position, owner, relation),
        }
    }

    /// The innermost saved frame that is on the caller's stack: its index here, and its index there.
    fn shared_frame(
        &self,
        caller: &Caller<'_>,
        owner: ExecutionId,
    ) -> PyResult<Option<(usize, usize)>> {
        let (stack, execution) = (caller.stack()?, caller.execution()?);
        let same_stack = owner.is_async()
            || (owner.thread, owner.greenlet) == (execution.thread, execution.greenlet);
        for (depth, record) in self.0.iter().enumerate() {
            for (position, &frame) in stack.iter().enumerate() {
                if frame.frame_id() == record.frame_id
                    && (same_stack || record.is_generator())
                    && is_same_run(&self.0[depth..], &stack[position..])?
                {
                    return Ok(Some((depth, position)));
                }
            }
        }
        Ok(None)
    }

    /// Applies the table at the top of this file to the innermost shared frame.
    fn relation_through(
        &self,
        caller: &Caller<'_>,
        depth: usize,
        position: usize,
    ) -> PyResult<Relation> {
        let py = caller.py;
        let (records, frames) = (&self.0[..=depth], &caller.stack()?[..=position]);
        let (record, frame) = (&records[depth], frames[position]);
        if record.state.instruction.action == Action::With || is_test_setup(py, records)? {
            return Ok(Relation::Inside);
        }
        let stepped = records[..depth].last().filter(|it| it.is_generator());
        let steps_another = stepped.is_some() && calls_generator(frames)?;
        let consumes_own = match stepped {
            Some(generator) => {
                record.is_at_same_call(frame)? && record.refers_to(generator.code.bind(py))?
            }
            None => false,
        };
        Ok(match record.state.instruction.action {
            // A `break` leaves an async generator open.
            Action::AsyncFor => Relation::MaybeInside,
            Action::For if steps_another => Relation::MaybeInside,
            // One call steps both, as `list(zip(a(), b()))` does.
            _ if steps_another && consumes_own && !record.is_in_loop(py)? => Relation::MaybeInside,
            _ if steps_another => Relation::Unrelated,
            _ if consumes_own
                || record.calls_compiled_code
                || enters_by_name(py, records)?
                || has_moved_on(records, frames)? =>
            {
                Relation::Inside
            }
            _ => Relation::Unrelated,
        })
    }
}

fn any<T>(items: &[T], test: impl Fn(&T) -> PyResult<bool>) -> PyResult<bool> {
    (items.iter()).try_fold(false, |found, item| Ok(found || test(item)?))
}

/// Whether `records` set up a fixture or began a hook wrapper, for the tests that follow.
/// pytest and unittest do that from loops which look like a worker's.
fn is_test_setup(py: Python<'_>, records: &[SavedFrame]) -> PyResult<bool> {
    let is_fixture = |it: &SavedFrame| {
        Ok(matches!(
            &*it.name(py)?,
            "call_fixture_func" | "setUpModule"
        ))
    };
    Ok(any(records, is_fixture)? || records[records.len() - 1].name(py)? == "_multicall")
}

/// Whether the last of `frames` is stepping a generator. A generator expression is part of its function.
fn calls_generator(frames: &[Frame<'_>]) -> PyResult<bool> {
    for &frame in frames.iter().rev().skip(1) {
        if saved_frame::name(&frame.code())? != "<genexpr>" {
            return Ok(bytecode::kind(frame)? != Kind::Function);
        }
    }
    Ok(false)
}

/// Whether the first of `frames`, which has the id of the first of `records`, is that very
/// frame and not a later run of its function.
fn is_same_run(records: &[SavedFrame], frames: &[Frame<'_>]) -> PyResult<bool> {
    let (record, frame) = (&records[0], frames[0]);
    if let Some(tag) = record.tag {
        match frame.tracer()? {
            Tracer::Tag(found) => return Ok(found == tag),
            // When told to continue, pdb clears the tracers of all but the outermost frame.
            Tracer::None if !any(frames, |it| Ok(it.tracer()? == Tracer::Other))? => {
                return Ok(false);
            }
            _ => {}
        }
    }
    if record.is_generator() || record.is_statement() {
        return Ok(true);
    }
    // It is being traced. A method that only enters has returned by now.
    let name = record.name(frame.object().py())?;
    if name.ends_with("enter__") || name == "enter_context" {
        return Ok(false);
    }
    // Any other function is taken for the same run if its callers have not moved.
    for (record, &frame) in records.iter().zip(frames).skip(1) {
        if frame.frame_id() != record.frame_id || !record.is_at_same_call(frame)? {
            return Ok(false);
        }
        if record.is_generator() {
            break;
        }
    }
    Ok(true)
}

/// Whether the last of `records`, which is the last of `frames`, has moved on to code of its own.
/// A worker may run jobs from two places, but it refers_to the name of neither job.
fn has_moved_on(records: &[SavedFrame], frames: &[Frame<'_>]) -> PyResult<bool> {
    let ([entered @ .., record], [current @ .., frame]) = (records, frames) else {
        return Ok(false);
    };
    let py = frame.object().py();
    if record.is_at_same_call(*frame)? {
        return Ok(false);
    }
    if record.state.instruction.action == Action::For {
        return Ok(true);
    }
    if record.is_in_another_iteration(*frame)? {
        if was_handed_generator(py, records)? {
            return Ok(false);
        }
    } else if !record.is_in_loop(py)? {
        return Ok(true);
    }
    let chose_to_enter = match entered.last() {
        Some(callee) if callee.is_generator() => record.mentions(py, "next")?,
        Some(callee) => record.refers_to(callee.code.bind(py))?,
        None => false,
    };
    Ok(chose_to_enter
        || bytecode::instruction(*frame)?.action == Action::With
        || current
            .last()
            .map_or(Ok(false), |it| record.refers_to(&it.code()))?)
}

/// The depth of the outermost generator among `records`, unless a context manager stepped it.
fn unmanaged_generator(py: Python<'_>, records: &[SavedFrame]) -> PyResult<Option<usize>> {
    let Some(depth) = records.iter().rposition(SavedFrame::is_generator) else {
        return Ok(None);
    };
    let is_managed = (records.get(depth + 1)).map_or(Ok(false), |it| it.is_enter_method(py))?;
    Ok((!is_managed).then_some(depth))
}

/// Whether the last of `records` stepped a generator that no frame in between has made.
fn was_handed_generator(py: Python<'_>, records: &[SavedFrame]) -> PyResult<bool> {
    let Some(depth) = unmanaged_generator(py, &records[..records.len() - 1])? else {
        return Ok(false);
    };
    let generator = records[depth].code.bind(py);
    Ok(!any(&records[depth + 1..], |it| it.refers_to(generator))?)
}

/// Whether each of `records` names the function that it called, down to an `__enter__`.
fn enters_by_name(py: Python<'_>, records: &[SavedFrame]) -> PyResult<bool> {
    for pair in records.windows(2).rev() {
        let (callee, record) = (&pair[0], &pair[1]);
        if !record.mentions(py, &callee.name(py)?)? {
            return Ok(false);
        }
        if callee.is_enter_method(py)? {
            return Ok(true);
        }
    }
    records[0].mentions(py, "__enter__")
}

/// A frame that reaches an `__enter__` without naming it has called compiled code, or else is a worker
/// that was handed the method as a job.
fn calls_compiled_code(
    frame: Frame<'_>,
    record: &SavedFrame,
    callee: Option<&SavedFrame>,
) -> PyResult<bool> {
    let py = frame.object().py();
    let is_unnamed = match (record.state.instruction.action, callee) {
        (Action::Other | Action::StarCall, None) => !record.state.names_enter,
        (Action::Other, Some(callee)) => {
            callee.state.is_entering && !record.mentions(py, &callee.name(py)?)?
        }
        _ => false,
    };
    Ok(is_unnamed
        // A compiled event loop, such as uvloop, is a worker too.
        && !any(&["run_until_complete", "run_forever"], |it| record.mentions(py, it))?
        && !package::call(py, "was_handed_a_step", (frame.object(),))?.extract::<bool>(py)?)
}
