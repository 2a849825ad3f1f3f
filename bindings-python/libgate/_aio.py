"""Waiting on an asyncio event loop."""

import asyncio
import inspect
import math
import sys
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from typing import Any, Protocol

from ._deferred import generator_error
from ._errors import GateTimeoutError

# Takes a loop. Before 3.12 asyncio's own is this very lookup, in a Python function that would cost
# a fifth of an `async with`.
current_task: Callable[[asyncio.AbstractEventLoop], object] = asyncio.current_task
running_tasks: dict[asyncio.AbstractEventLoop, object] | None = None
if sys.version_info < (3, 12):
    running_tasks = vars(asyncio.tasks)["_current_tasks"]
    current_task = running_tasks.get


class Request(Protocol):
    @property
    def collected(self) -> Any: ...
    def poll(self, woken: asyncio.Future[None]) -> bool: ...
    def abandon(self) -> None: ...


class Receipt(Protocol):
    def __call__(self) -> None: ...
    def undeliverable(self) -> None: ...


async def wait(request: Request, subject: object, timeout: float | None) -> Any:
    try:
        loop = asyncio.get_running_loop()
        deadline = math.inf if timeout is None else loop.time() + timeout
        while not request.poll(woken := loop.create_future()):
            if deadline == math.inf:
                await woken
                continue
            if loop.time() >= deadline:
                raise GateTimeoutError(
                    f"timed out waiting for {subject}; try again later, or allow more time"
                )
            timer = loop.call_at(deadline, _resolve, woken)
            try:
                await woken
            finally:
                timer.cancel()
    except BaseException:
        request.abandon()
        raise
    return request.collected


def wake(woken: asyncio.Future[None], receipt: Receipt) -> None:
    """Called on whichever thread ended the wait."""
    loop = woken.get_loop()
    # Outside a task this may be a signal handler, under a loop that is asleep in select.
    if asyncio._get_running_loop() is loop and current_task(loop) is not None:
        _deliver(woken, receipt)
        return
    try:
        loop.call_soon_threadsafe(_deliver, woken, receipt)
    except RuntimeError:
        if not loop.is_closed():
            raise
    # A loop that closed in the middle of that call keeps the callback, and never runs it.
    if loop.is_closed():
        receipt.undeliverable()


def _deliver(woken: asyncio.Future[None], receipt: Receipt) -> None:
    _resolve(woken)
    woken.get_loop().call_soon(receipt)


def _resolve(woken: asyncio.Future[None]) -> None:
    if not woken.done():
        woken.set_result(None)


# The async factories and updates that the caller is part of. A task inherits those of its creator.
_turns: ContextVar[tuple[int, ...]] = ContextVar("libgate.turns", default=())
enclosing_turns = _turns.get


async def make(
    request: Request,
    tool: object,
    timeout: float | None,
    turn_type: type[Any],
    factory: Callable[..., Any],
    arguments: tuple[object, ...] | Callable[[], tuple[object, ...]],
) -> Any:
    """The body of `get_async`. The request gives the value, or else the turn to make it."""
    outer = inner = _turns.get()
    try:
        turn = await wait(request, tool, timeout)
        if type(turn) is not turn_type:
            return turn
        with turn:
            inner = (*outer, turn.id)
            _turns.set(inner)
            value = factory(*(arguments() if callable(arguments) else arguments))
            if inspect.isawaitable(value):
                return turn.commit(await value)
            if (refusal := generator_error(tool, factory, value)) is None:
                return turn.commit(value)
        raise refusal  # Outside the block: the caller's mistake is not cached as the factory's.
    finally:
        # After an interrupt just before the `with`, the traceback would keep the turn going.
        turn = None
        # The collector closes an abandoned coroutine in whatever context it interrupts.
        if inner is not outer and _turns.get() is inner:
            _turns.set(outer)


def update(
    request: Request,
    tool: Any,
    timeout: float | None,
    turn_type: type[Any],
    change: Callable[[Any], Any],
) -> Coroutine[Any, Any, Any]:
    """The body of `update_async`."""
    return make(request, tool, timeout, turn_type, change, lambda: (tool.get(),))
