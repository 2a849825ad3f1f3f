"""The async forms, on whichever runtime is running."""

import inspect
import math
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Protocol

from ._deferred import generator_error
from ._errors import GateTimeoutError
from ._runtimes import Parker, current_runtime

# Seconds between a task's checks that the factory which started it is not waiting for it.
_RECHECK_INTERVAL = 0.05


class Request(Protocol):
    @property
    def collected(self) -> Any: ...
    @property
    def repoll_interval(self) -> float | None: ...
    def poll(self, parker: Parker) -> bool: ...
    def abandon(self) -> None: ...


async def wait(request: Request, subject: object, timeout: float | None) -> Any:
    try:
        runtime = current_runtime()
        if runtime.checkpoint:
            await runtime.checkpoint()
        deadline = math.inf if timeout is None else runtime.now() + timeout
        while not request.poll(parker := runtime.Parker()):
            pause = math.inf if timeout is None else deadline - runtime.now()
            if pause <= 0:
                if count_timeout := getattr(subject, "_count_timeout", None):
                    count_timeout()
                raise GateTimeoutError(
                    f"timed out waiting for {subject}; try again later, or allow more time"
                )
            if interval := request.repoll_interval:
                pause = min(pause, interval)
            if _callbacks.get() and _was_started_by_a_callback():
                pause = min(pause, _RECHECK_INTERVAL)
            await parker.sleep(pause)
    except BaseException:
        request.abandon()
        raise
    return request.collected


class Starter:
    """The caller who started a shielded run. `task` is None once it has stopped waiting."""

    def __init__(self, task: object) -> None:
        self.task = task
        # Why the run's task ended without a value.
        self.error: BaseException | None = None


class Callback:
    """Marks the current task as running an async factory, update or hook, for a `with` block."""

    def __init__(self, permit_id: int, starter: Starter | None = None) -> None:
        self.permit_id, self.starter = permit_id, starter
        self.runtime = current_runtime()
        task = self.runtime.current_task()
        self.task: Callable[[], object] = weakref.ref(task) if task else lambda: None
        self.older_nurseries: int = self.runtime.count_nurseries(task)
        self.is_over = False

    def __enter__(self) -> None:
        _callbacks.set((*_callbacks.get(), (self.permit_id, self)))

    def __exit__(self, *_: object) -> None:
        self.is_over = True
        # The collector closes an abandoned coroutine in whatever context it interrupts.
        if (callbacks := _callbacks.get()) and callbacks[-1][1] is self:
            _callbacks.set(callbacks[:-1])

    def waits_for(self, awaited: object) -> bool:
        """Across runtimes there is no telling, and `awaited` counts as part of the callback."""
        task = self.task()
        if task is None or self.runtime is not current_runtime() or task is awaited:
            return True
        return bool(self.runtime.waits_for(task, awaited, self.older_nurseries))


# The callbacks that the caller is part of, with their permits' ids. A task inherits its creator's.
_callbacks: ContextVar[tuple[tuple[int, Callback], ...]] = ContextVar(
    "libgate.callbacks", default=()
)
async_callbacks = _callbacks.get


def is_own_task(callback: Callback) -> bool:
    return callback.task() is callback.runtime.current_task()


def _was_started_by_a_callback() -> bool:
    return any(not (it.is_over or is_own_task(it)) for _, it in _callbacks.get())


def waits_for_caller(callback: Callback) -> bool:
    """Whether it awaits the current task, directly or through shielded runs that it started."""
    awaited = current_runtime().current_task()
    for _, inner in reversed(_callbacks.get()):
        if inner is callback:
            break
        if inner.starter and inner.starter.task and inner.waits_for(awaited):
            awaited = inner.starter.task
    return callback.waits_for(awaited)


async def make(
    request: Request,
    tool: Any,
    timeout: float | None,
    permit_type: type[Any],
    factory: Callable[..., Any],
    arguments: tuple[object, ...] | None,
    starter: Starter | None = None,
) -> Any:
    """The body of `get_async` and `update_async`. The request gives a value or a permit."""
    try:
        permit = await wait(request, tool, timeout)
        if type(permit) is not permit_type:
            return permit
        with permit, Callback(permit.id, starter):
            value = factory(tool.get()) if arguments is None else factory(*arguments)
            if inspect.isawaitable(value):
                return permit.commit(await value)
            if (refusal := generator_error(tool, factory, value)) is None:
                return permit.commit(value)
        raise refusal  # Outside the block: the caller's mistake is not cached as the factory's.
    finally:
        # After an interrupt just before the `with`, the traceback would keep the permit held.
        permit = None
