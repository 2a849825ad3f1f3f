//! The owner of a block that was entered through a generator, a wrapper or compiled code.
//!
//! The frames that entered such a block return or are suspended while it is open. So the call stack is
//! recorded on entry, and later compared with a caller's. The innermost frame that both have is the
//! only one that can hold the block for that caller, and what it has done since tells whether it does:
//!
//! | That frame | The block is |
//! |---|---|
//! | entered through a `with` statement, or through calls that it names, as of an `ExitStack` | its own |
//! | stepped a generator or called a helper, and has gone on to other code | its own |
//! | made a generator, and passed it to a function such as `map` | its own |
//! | runs tests, and has set up a fixture | its own |
//! | loops over calls of what it was handed, as the worker of a pool does | another job's |
//! | stepped one generator, and is now stepping another | the first generator's |

use super::bytecode::{self, Action, Kind};
use super::frame::{Frame, Site, Tracer};
use super::link::{self, Link};
use super::{Caller, Flow, Relation};
use crate::package;
use pyo3::prelude::*;

/// Innermost first. It ends at a `with` statement, at the start of the task, or with the stack.
pub struct Trail(Vec<Link>);

impl Trail {
    pub fn record(caller: &Caller<'_>) -> PyResult<Self> {
        let (mut links, mut next) = (Vec::<Link>::new(), Frame::current(caller.py));
        while let Some(frame) = next {
            let mut link = Link::new(frame)?;
            // Compiled code that enters through more wrappers than this is taken for a pool.
            if links.len() <= 3 && caller.task().is_none() {
                link.calls_compiled_code = calls_compiled_code(frame, &link, links.last())?;
            }
            let is_last = link.is_statement() || caller.is_task_frame(frame)?;
            links.push(link);
            next = if is_last { None } else { frame.back()? };
        }
        Ok(Self(links))
    }

    /// The generator whose `with` statement entered, if one did.
    pub fn statement(&self) -> Option<Site> {
        let first = self.0.first()?;
        (first.instruction.action == Action::With).then_some(first.site)
    }

    pub fn ends_at_statement(&self) -> bool {
        self.0.last().is_some_and(Link::is_statement)
    }

    pub fn generator_frames(&self) -> impl Iterator<Item = usize> {
        let generators = self.0.iter().filter(|link| link.is_generator());
        generators.map(|link| link.site.frame)
    }

    pub fn relation(
        &self,
        caller: &Caller<'_>,
        owner: Flow,
        same_task: bool,
    ) -> PyResult<Relation> {
        let shared = self.shared_frame(caller, owner)?;
        let left = &self.0[..shared.map_or(self.0.len(), |(depth, _)| depth)];
        if left.iter().any(|link| link.is_dropped(caller.py)) {
            return Ok(Relation::Unrelated);
        }
        if same_task && free_generator(caller.py, left)?.is_none() {
            return Ok(Relation::Inside);
        }
        let Some((depth, position)) = shared else {
            let is_compiled_flow =
                self.0.is_empty() && owner.task == 0 && owner == caller.flow()?;
            return Ok(match is_compiled_flow {
                true => Relation::Inside,
                false => Relation::Unrelated,
            });
        };
        match self.relation_through(caller, depth, position)? {
            Relation::Unrelated => Ok(Relation::Unrelated),
            relation => caller.within_task(position, owner, relation),
        }
    }

    /// The innermost link that is on the caller's stack: its depth here, and its position there.
    fn shared_frame(&self, caller: &Caller<'_>, owner: Flow) -> PyResult<Option<(usize, usize)>> {
        let (stack, flow) = (caller.stack()?, caller.flow()?);
        let same_stack =
            owner.is_async() || (owner.thread, owner.greenlet) == (flow.thread, flow.greenlet);
        for (depth, link) in self.0.iter().enumerate() {
            for (position, &frame) in stack.iter().enumerate() {
                if frame.site() == link.site
                    && (same_stack || link.is_generator())
                    && is_same_run(&self.0[depth..], &stack[position..])?
                {
                    return Ok(Some((depth, position)));
                }
            }
        }
        Ok(None)
    }

    /// The table at the top of this file.
    fn relation_through(
        &self,
        caller: &Caller<'_>,
        depth: usize,
        position: usize,
    ) -> PyResult<Relation> {
        let py = caller.py;
        let (links, frames) = (&self.0[..=depth], &caller.stack()?[..=position]);
        let (link, frame) = (&links[depth], frames[position]);
        if link.instruction.action == Action::With || is_test_setup(py, links)? {
            return Ok(Relation::Inside);
        }
        let stepped = links[..depth].last().filter(|it| it.is_generator());
        let steps_another = stepped.is_some() && calls_generator(frames)?;
        let consumes_own = match stepped {
            Some(generator) => {
                link.is_at_same_call(frame)? && link.knows(generator.code.bind(py))?
            }
            None => false,
        };
        Ok(match link.instruction.action {
            // A `break` leaves an async generator open.
            Action::AsyncFor => Relation::MaybeInside,
            Action::For if steps_another => Relation::MaybeInside,
            // One call steps both, as `list(zip(a(), b()))` does.
            _ if steps_another && consumes_own && !link.is_in_loop(py)? => Relation::MaybeInside,
            _ if steps_another => Relation::Unrelated,
            _ if consumes_own
                || link.calls_compiled_code
                || enters_by_name(py, links)?
                || has_gone_on(links, frames)? =>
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

/// Whether `links` set up a fixture or began a hook wrapper, for the tests that follow. pytest and
/// unittest do that from loops which look like a worker's.
fn is_test_setup(py: Python<'_>, links: &[Link]) -> PyResult<bool> {
    let is_fixture = |it: &Link| {
        Ok(matches!(
            &*it.name(py)?,
            "call_fixture_func" | "setUpModule"
        ))
    };
    Ok(any(links, is_fixture)? || links[links.len() - 1].name(py)? == "_multicall")
}

/// Whether the last of `frames` is stepping a generator. A generator expression is part of its function.
fn calls_generator(frames: &[Frame<'_>]) -> PyResult<bool> {
    for &frame in frames.iter().rev().skip(1) {
        if link::name(&frame.code())? != "<genexpr>" {
            return Ok(bytecode::kind(frame)? != Kind::Function);
        }
    }
    Ok(false)
}

/// Whether the first of `frames`, which is at the site of the first of `links`, is that very frame and
/// not a later run of its function.
fn is_same_run(links: &[Link], frames: &[Frame<'_>]) -> PyResult<bool> {
    let (link, frame) = (&links[0], frames[0]);
    if let Some(tag) = link.tag {
        match frame.tracer()? {
            Tracer::Tag(found) => return Ok(found == tag),
            // When told to continue, pdb clears the tracers of all but the outermost frame.
            Tracer::None if !any(frames, |it| Ok(it.tracer()? == Tracer::Other))? => {
                return Ok(false);
            }
            _ => {}
        }
    }
    if link.is_generator() || link.is_statement() {
        return Ok(true);
    }
    // It is being traced. A method that only enters has returned by now.
    let name = link.name(frame.object().py())?;
    if name.ends_with("enter__") || name == "enter_context" {
        return Ok(false);
    }
    // Any other function is taken for the same run if its callers have not moved.
    for (link, &frame) in links.iter().zip(frames).skip(1) {
        if frame.site() != link.site || !link.is_at_same_call(frame)? {
            return Ok(false);
        }
        if link.is_generator() {
            break;
        }
    }
    Ok(true)
}

/// Whether the last of `links`, which is the last of `frames`, has gone on to code of its own. A worker
/// may run jobs from two places, but it knows the name of neither job.
fn has_gone_on(links: &[Link], frames: &[Frame<'_>]) -> PyResult<bool> {
    let ([entered @ .., link], [current @ .., frame]) = (links, frames) else {
        return Ok(false);
    };
    let py = frame.object().py();
    if link.is_at_same_call(*frame)? {
        return Ok(false);
    }
    if link.instruction.action == Action::For {
        return Ok(true);
    }
    if link.is_in_another_round(*frame)? {
        if was_handed_generator(py, links)? {
            return Ok(false);
        }
    } else if !link.is_in_loop(py)? {
        return Ok(true);
    }
    let chose_to_enter = match entered.last() {
        Some(callee) if callee.is_generator() => link.mentions(py, "next")?,
        Some(callee) => link.knows(callee.code.bind(py))?,
        None => false,
    };
    Ok(chose_to_enter
        || bytecode::instruction(*frame)?.action == Action::With
        || current
            .last()
            .map_or(Ok(false), |it| link.knows(&it.code()))?)
}

/// The depth of the outermost generator among `links`, unless a context manager stepped it.
fn free_generator(py: Python<'_>, links: &[Link]) -> PyResult<Option<usize>> {
    let Some(depth) = links.iter().rposition(Link::is_generator) else {
        return Ok(None);
    };
    let is_managed = (links.get(depth + 1)).map_or(Ok(false), |it| it.is_enter_method(py))?;
    Ok((!is_managed).then_some(depth))
}

/// Whether the last of `links` led to a step of a generator that none of those in between has made.
fn was_handed_generator(py: Python<'_>, links: &[Link]) -> PyResult<bool> {
    let Some(depth) = free_generator(py, &links[..links.len() - 1])? else {
        return Ok(false);
    };
    let generator = links[depth].code.bind(py);
    Ok(!any(&links[depth + 1..], |it| it.knows(generator))?)
}

/// Whether each of `links` names the function that it called, down to an `__enter__`.
fn enters_by_name(py: Python<'_>, links: &[Link]) -> PyResult<bool> {
    for pair in links.windows(2).rev() {
        let (callee, link) = (&pair[0], &pair[1]);
        if !link.mentions(py, &callee.name(py)?)? {
            return Ok(false);
        }
        if callee.is_enter_method(py)? {
            return Ok(true);
        }
    }
    links[0].mentions(py, "__enter__")
}

/// A frame that reaches an `__enter__` without naming it has called compiled code, or else is a worker
/// that was handed the method as a job.
fn calls_compiled_code(frame: Frame<'_>, link: &Link, callee: Option<&Link>) -> PyResult<bool> {
    let py = frame.object().py();
    let is_unnamed = match (link.instruction.action, callee) {
        (Action::Other | Action::StarCall, None) => !link.names_enter,
        (Action::Other, Some(callee)) => {
            callee.is_entering && !link.mentions(py, &callee.name(py)?)?
        }
        _ => false,
    };
    Ok(is_unnamed
        // A compiled event loop, such as uvloop, is a worker too.
        && !any(&["run_until_complete", "run_forever"], |it| link.mentions(py, it))?
        && !package::call(py, "was_handed_a_step", (frame.object(),))?.extract::<bool>(py)?)
}
