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


class _Callback:
    """An async factory or update that is under way in the current task."""

    def __init__(self) -> None:
        self.runtime = current_runtime()
        task = self.runtime.current_task()
        self.task: Callable[[], object] = weakref.ref(task) if task else lambda: None
        self.older_nurseries: int = self.runtime.count_nurseries(task)
        self.is_over = False


# The callbacks that the caller is part of, with their permits' ids. A task inherits its creator's.
_callbacks: ContextVar[tuple[tuple[int, _Callback], ...]] = ContextVar(
    "libgate.callbacks", default=()
)
async_callbacks = _callbacks.get


def is_own_task(callback: _Callback) -> bool:
    return callback.task() is callback.runtime.current_task()


def _was_started_by_a_callback() -> bool:
    return any(not (it.is_over or is_own_task(it)) for _, it in _callbacks.get())


def waits_for_caller(callback: _Callback) -> bool:
    """Across runtimes there is no telling, and the caller counts as part of the callback."""
    task = callback.task()
    if task is None or callback.runtime is not current_runtime() or is_own_task(callback):
        return True
    return bool(callback.runtime.waits_for_current_task(task, callback.older_nurseries))


async def make(
    request: Request,
    tool: Any,
    timeout: float | None,
    permit_type: type[Any],
    factory: Callable[..., Any],
    arguments: tuple[object, ...] | None,
) -> Any:
    """The body of `get_async` and `update_async`. The request gives a value or a permit."""
    outer = inner = _callbacks.get()
    try:
        permit = await wait(request, tool, timeout)
        if type(permit) is not permit_type:
            return permit
        with permit:
            inner = (*outer, (permit.id, _Callback()))
            _callbacks.set(inner)
            value = factory(tool.get()) if arguments is None else factory(*arguments)
            if inspect.isawaitable(value):
                return permit.commit(await value)
            if (refusal := generator_error(tool, factory, value)) is None:
                return permit.commit(value)
        raise refusal  # Outside the block: the caller's mistake is not cached as the factory's.
    finally:
        # After an interrupt just before the `with`, the traceback would keep the permit held.
        permit = None
        if inner is not outer:
            inner[-1][1].is_over = True
        # The collector closes an abandoned coroutine in whatever context it interrupts.
        if inner is not outer and _callbacks.get() is inner:
            _callbacks.set(outer)
