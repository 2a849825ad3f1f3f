//! The switch hook: code that runs whenever the gate changes from one group to another.
//!
//! The engine admits the first request of the new group alone. That request calls the hook, and then
//! commits the switch, which lets the others in. If it leaves without a commit, the switch has failed.

use super::{Gate, GateOptions, Group};
use crate::engine::{AcquireError, WaitTarget};
use crate::error::error;
use crate::hold::{self, HoldSnapshot, Permit};
use crate::sync::Lock;
use crate::{BoxError, Error, Result};
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;

pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;
type BlockingHook = dyn Fn(Option<&str>, &str) -> Result<(), BoxError> + Send + Sync;
type AsyncHook =
    dyn Fn(Option<Arc<str>>, Arc<str>) -> BoxFuture<Result<(), BoxError>> + Send + Sync;

enum Callback {
    Blocking(Box<BlockingHook>),
    Async(Box<AsyncHook>),
    /// A binding runs the hook itself, through [`Switch`].
    Host,
}

pub(super) struct SwitchHook {
    /// A panic in it is a failed switch, which the gate recovers from.
    callback: AssertUnwindSafe<Callback>,
    /// The name of the group last switched to. The engine knows groups only by number.
    current_name: Lock<Option<Arc<str>>>,
}

impl Gate {
    /// Makes a gate that calls `hook(previous, next)`, with the names of groups, whenever the next request
    /// to enter is not of the group last switched to. This is where a server unloads one model and loads
    /// the next.
    ///
    /// The hook runs on that request's thread while nobody is inside, and every other request waits for
    /// it. Patience counts from its end, so the new group has that long before it must make way.
    ///
    /// `previous` is `None` at first, and after a hook has failed or panicked. A failure goes to that
    /// request alone, as [`SwitchFailed`](crate::ErrorCode::SwitchFailed), and the next one tries again.
    /// A hook that enters this gate gets `Deadlock`. Timeouts cover the wait, and not the hook.
    ///
    /// ```
    /// use gate_core::{Gate, GateOptions};
    /// use std::sync::mpsc;
    /// use std::time::Duration;
    ///
    /// let (log, swaps) = mpsc::channel();
    /// let options = GateOptions::new().patience(Duration::from_secs(5));
    /// let gpu = Gate::with_switch_hook(options, move |previous, next| {
    ///     Ok(log.send(format!("{previous:?} to {next}"))?)
    /// })?;
    /// for model in ["whisper", "whisper", "llama"] {
    ///     let _loaded = gpu.group(model)?.acquire()?;
    /// }
    /// let swaps: Vec<_> = swaps.try_iter().collect();
    /// assert_eq!(swaps, ["None to whisper", "Some(\"whisper\") to llama"]);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn with_switch_hook(
        options: GateOptions<'_>,
        hook: impl Fn(Option<&str>, &str) -> Result<(), BoxError> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::with_callback(options, Callback::Blocking(Box::new(hook)))
    }

    /// [`with_switch_hook`](Self::with_switch_hook) for a hook that gives a future, which
    /// [`acquire_async`](Group::acquire_async) awaits. Dropping the request meanwhile is a failed switch.
    /// A blocking request that would have to run the hook fails with `InvalidArgument`.
    ///
    /// ```
    /// let gpu = gate_core::Gate::with_async_switch_hook(Default::default(), |_, next| async move {
    ///     println!("loading {next}");
    ///     Ok(())
    /// })?;
    /// let _loaded = futures_executor::block_on(gpu.group("llama")?.acquire_async())?;
    /// assert_eq!(gpu.stats().switches, 1);
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn with_async_switch_hook<F>(
        options: GateOptions<'_>,
        hook: impl Fn(Option<Arc<str>>, Arc<str>) -> F + Send + Sync + 'static,
    ) -> Result<Self>
    where
        F: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        let boxed = move |previous, next| -> BoxFuture<_> { Box::pin(hook(previous, next)) };
        Self::with_callback(options, Callback::Async(Box::new(boxed)))
    }

    fn with_callback(options: GateOptions<'_>, callback: Callback) -> Result<Self> {
        let hook = SwitchHook {
            callback: AssertUnwindSafe(callback),
            current_name: Lock::default(),
        };
        Self::with_hook(options, Some(hook))
    }
}

/// Makes a gate whose switch hook the host runs. After every permit that it gets from this gate, the
/// host must call [`Lockable::begin_switch`](crate::host::Lockable::begin_switch).
pub fn gate_with_host_switch(options: GateOptions<'_>) -> Result<Gate> {
    Gate::with_callback(options, Callback::Host)
}

/// A switch that a request must complete before it uses its permit.
///
/// Run the hook, and [`commit`](Self::commit) if it succeeds. If it fails, release the permit.
#[must_use = "every other request waits until the switch is committed or its permit is released"]
pub struct Switch {
    group: Group,
    hold: HoldSnapshot,
    previous: Option<(u32, Arc<str>)>,
    is_bound: bool,
}

impl Switch {
    /// The group last switched to. `None` at first, and after a failed switch.
    pub fn previous(&self) -> Option<&str> {
        self.previous.as_ref().map(|(_, name)| &**name)
    }

    /// The group that is about to enter.
    pub fn next(&self) -> &str {
        self.group.name()
    }

    /// Calls `hook`, or a step of an async one. Meanwhile any entry to this gate from this thread gets
    /// `Deadlock`, and deadlock detection counts the permit as this thread's.
    pub fn run<R>(&self, hook: impl FnOnce() -> R) -> R {
        hold::run_inside(Some(self.hold), hook)
    }

    /// For a host that cannot use [`run`](Self::run), because it returns to its caller for the hook. Until
    /// the commit, deadlock detection counts the permit as this thread's.
    pub fn bind_to_thread(&mut self) {
        self.hold.bind_to_thread();
        self.is_bound = true;
    }

    /// Says that the hook succeeded, which admits the rest of the group. It does nothing if the permit
    /// has been released.
    pub fn commit(self) {
        if let Some(hook) = self.group.hook().filter(|_| self.hold.is_held()) {
            if self.is_bound {
                self.hold.unbind();
            }
            *hook.current_name.lock() = Some(self.group.shared_name());
        }
        self.end(Some(self.group.spec().index));
    }

    /// Says that the hook was never started, so that the next switch has the same `previous`. The permit
    /// must then be released.
    pub fn skip(self) {
        self.end(self.previous.as_ref().map(|&(index, _)| index));
    }

    fn end(&self, current: Option<u32>) {
        (self.group.gate()).end_switch(current, || self.hold.is_held());
    }

    fn finish(self, outcome: Result<(), BoxError>) -> Result<()> {
        match outcome {
            Ok(()) => {
                self.commit();
                Ok(())
            }
            Err(cause) => Err(error!(
                SwitchFailed,
                "cannot enter {}: the switch hook failed: {cause}. The next request will run it again",
                self.group
            )
            .caused_by(cause)),
        }
    }
}

impl fmt::Debug for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Switch")
            .field("previous", &self.previous())
            .field("next", &self.next())
            .finish()
    }
}

impl Group {
    /// The switch that the request with this hold must complete, if any.
    pub(crate) fn begin_switch(&self, hold: Option<HoldSnapshot>) -> Option<Switch> {
        let hook = self.hook()?;
        let hold = hold.filter(|hold| {
            (hold.gate_id, hold.group) == (self.spec().gate_id, self.spec().index)
        })?;
        let previous = self.gate().begin_switch(self.spec().index)?;
        Some(Switch {
            group: self.clone(),
            hold,
            is_bound: false,
            previous: previous.zip(hook.current_name.lock().clone()),
        })
    }

    /// Calls `take` for a blocking request's seats, and then runs the hook if that is needed.
    pub(super) fn take_and_switch<T>(
        &self,
        take: impl FnOnce() -> Result<T, AcquireError>,
        hold_of: impl FnOnce(&T) -> Option<HoldSnapshot>,
    ) -> Result<T, AcquireError> {
        if !self.has_switch_hook() {
            return take();
        }
        if hold::thread_is_inside(self.spec().gate_id) {
            return Err(hold::switch_reentry_error(self).into());
        }
        let taken = take()?;
        if let Some((callback, switch)) = self.begin_own_switch(hold_of(&taken)) {
            let Callback::Blocking(hook) = callback else {
                switch.skip();
                return Err(self.needs_async_entry().into());
            };
            let outcome = switch.run(|| hook(switch.previous(), switch.next()));
            switch.finish(outcome)?;
        }
        Ok(taken)
    }

    /// Runs the hook, if that is needed, for an async request that has its seats.
    pub(super) async fn switch_async(self, permit: Permit) -> Result<Permit> {
        if let Some((callback, switch)) = self.begin_own_switch(permit.id().snapshot()) {
            let call = async {
                match callback {
                    Callback::Blocking(hook) => hook(switch.previous(), switch.next()),
                    Callback::Async(hook) => {
                        let previous = switch.previous.clone().map(|(_, name)| name);
                        hook(previous, self.shared_name()).await
                    }
                    Callback::Host => unreachable!("the core begins no switch for a host"),
                }
            };
            let outcome = hold::poll_inside(permit.id(), call).await;
            switch.finish(outcome)?;
        }
        Ok(permit)
    }

    /// Whether the core, and not a host, runs this gate's hook.
    pub(super) fn runs_own_hook(&self) -> bool {
        self.hook()
            .is_some_and(|hook| !matches!(hook.callback.0, Callback::Host))
    }

    fn begin_own_switch(&self, hold: Option<HoldSnapshot>) -> Option<(&Callback, Switch)> {
        let hook = self.hook().filter(|_| self.runs_own_hook())?;
        Some((&hook.callback.0, self.begin_switch(hold)?))
    }

    fn needs_async_entry(&self) -> Error {
        error!(
            InvalidArgument,
            "cannot enter {self} from a blocking call: it must switch, and the gate's switch hook is \
             async; use acquire_async"
        )
    }
}
