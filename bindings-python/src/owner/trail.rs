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
//! | calls only what it was handed, as the worker of a pool does | another job's |
//! | stepped one generator, and is now stepping another | the first generator's |

use super::bytecode::{self, Action, Instruction, Kind};
use super::frame::{Frame, Site};
use super::{Caller, Flow, Relation};
use crate::{Object, package};
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;

/// One frame of the recorded stack.
struct Link {
    site: Site,
    tag: Option<u64>,
    code: Object,
    kind: Kind,
    instruction: Instruction,
    /// An async generator that is dropped stays open until its event loop gets round to closing it.
    /// Weak references to it die at once.
    async_generator: Option<Py<PyWeakrefReference>>,
    /// It called compiled code, which has no frame, and that code entered.
    calls_compiled_code: bool,
}

impl Link {
    fn new(frame: Frame<'_>) -> PyResult<Self> {
        let (kind, instruction) = (bytecode::kind(frame)?, bytecode::instruction(frame)?);
        let generator = (kind == Kind::AsyncGenerator).then(|| frame.generator());
        let generator = generator.flatten().map(|it| PyWeakrefReference::new(&it));
        Ok(Self {
            site: frame.site(),
            // A frame outlasts the block of its `with` statement, so its address is enough.
            tag: match instruction.action {
                Action::With => None,
                _ => frame.tag()?,
            },
            code: frame.code().to_owned().unbind(),
            kind,
            instruction,
            async_generator: generator.transpose()?.map(Bound::unbind),
            calls_compiled_code: false,
        })
    }

    fn is_at_same_call(&self, frame: Frame<'_>) -> PyResult<bool> {
        Ok(bytecode::instruction(frame)?.index == self.instruction.index)
    }

    fn is_generator(&self) -> bool {
        self.kind != Kind::Function
    }

    fn is_dropped(&self, py: Python<'_>) -> bool {
        (self.async_generator.as_ref()).is_some_and(|it| it.bind(py).upgrade().is_none())
    }

    /// Whether its function's `with` statement is sure to end the block before the function does.
    fn is_statement(&self) -> bool {
        self.instruction.action == Action::With && !self.is_generator()
    }

    fn name(&self, py: Python<'_>) -> PyResult<String> {
        name(self.code.bind(py))
    }

    fn is_enter_method(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(matches!(&*self.name(py)?, "__enter__" | "__aenter__"))
    }

    fn mentions(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        self.code.bind(py).getattr("co_names")?.contains(name)
    }

    /// Whether it refers to `function`, which may be a local one.
    fn knows(&self, function: &Bound<'_, PyAny>) -> PyResult<bool> {
        let (code, name) = (self.code.bind(function.py()), name(function)?);
        Ok(self.mentions(code.py(), &name)?
            || code.getattr("co_freevars")?.contains(&name)?
            || code.getattr("co_consts")?.contains(function)?)
    }
}

fn name(code: &Bound<'_, PyAny>) -> PyResult<String> {
    code.getattr("co_name")?.extract()
}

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
        if same_task && !has_free_generator(caller.py, left)? {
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
        let (link, stack) = (&self.0[depth], caller.stack()?);
        let steps_another = self.0[..depth].last().is_some_and(Link::is_generator)
            && position > 0
            && bytecode::kind(stack[position - 1])? != Kind::Function;
        Ok(match link.instruction.action {
            Action::With => Relation::Inside,
            // A `break` leaves an async generator open.
            Action::AsyncFor => Relation::MaybeInside,
            Action::For if steps_another => Relation::MaybeInside,
            _ if steps_another => Relation::Unrelated,
            _ if link.calls_compiled_code
                || enters_by_name(caller.py, &self.0[..=depth])?
                || has_gone_on(&self.0[..=depth], &stack[..=position])? =>
            {
                Relation::Inside
            }
            _ => Relation::Unrelated,
        })
    }
}

/// Whether the first of `frames`, which is at the site of the first of `links`, is that very frame and
/// not a later run of its function.
fn is_same_run(links: &[Link], frames: &[Frame<'_>]) -> PyResult<bool> {
    let (link, frame) = (&links[0], frames[0]);
    if let Some(known) = link
        .tag
        .map(|tag| frame.has_tag(tag))
        .transpose()?
        .flatten()
    {
        return Ok(known);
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
    let chose_to_enter = match entered.last() {
        Some(callee) if callee.is_generator() => {
            link.instruction.action == Action::For || link.mentions(py, "next")?
        }
        Some(callee) => link.knows(callee.code.bind(py))?,
        None => false,
    };
    Ok(chose_to_enter
        || bytecode::instruction(*frame)?.action == Action::With
        || current
            .last()
            .map_or(Ok(false), |it| link.knows(&it.code()))?)
}

/// Whether the outermost generator among `links` was stepped by something but a context manager.
fn has_free_generator(py: Python<'_>, links: &[Link]) -> PyResult<bool> {
    let Some(depth) = links.iter().rposition(Link::is_generator) else {
        return Ok(false);
    };
    (links.get(depth + 1)).map_or(Ok(true), |driver| Ok(!driver.is_enter_method(py)?))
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
    let name = match (link.instruction.action, callee) {
        (Action::Other | Action::StarCall, None) => "__enter__".to_owned(),
        (Action::Other, Some(callee)) => callee.name(py)?,
        _ => return Ok(false),
    };
    Ok(matches!(&*name, "__enter__" | "enter_context")
        && !link.mentions(py, &name)?
        && !package::call(py, "was_handed_a_step", (frame.object(),))?.extract::<bool>(py)?)
}
