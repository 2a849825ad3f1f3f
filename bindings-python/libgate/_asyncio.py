"""Sleeping, waking and telling tasks apart under asyncio."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from types import FunctionType
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop, Future, Task

# An asyncio task that need not wait does not yield.
checkpoint = None

_FAR_FUTURE = 365 * 24 * 3600.0


class WakeAck(Protocol):
    def __call__(self) -> None: ...
    def undeliverable(self) -> None: ...


def running_loop() -> AbstractEventLoop | None:
    look_up = getattr(sys.modules.get("asyncio"), "_get_running_loop", None)
    return look_up() if look_up else None


def _loop() -> AbstractEventLoop:
    loop: AbstractEventLoop = sys.modules["asyncio"].get_running_loop()
    return loop


def current_task() -> Task[Any] | None:
    loop = running_loop()
    return None if loop is None else sys.modules["asyncio"].current_task(loop)


def now() -> float:
    return _loop().time()


def spawn(body: Callable[[], Coroutine[Any, Any, None]], clean_up: Callable[[], None]) -> None:
    """Starts a task that nobody awaits. `clean_up` is called even if it never begins."""

    def finish(_task: object) -> None:
        keep_alive.cancel()
        clean_up()

    task = _loop().create_task(body(), name="libgate shielded run")
    # A loop holds its tasks only weakly. Unlike a global set, a timer lets go when the loop closes.
    keep_alive = _loop().call_later(_FAR_FUTURE, id, task)
    task.add_done_callback(finish)


def must_propagate(error: BaseException) -> bool:
    """Whether a spawned task has to end with `error`, because the loop acts on it."""
    cancelled = sys.modules["asyncio"].CancelledError
    return isinstance(error, (cancelled, GeneratorExit, KeyboardInterrupt, SystemExit))


class Parker:
    __slots__ = ("_woken",)

    def __init__(self) -> None:
        self._woken: Future[None] = _loop().create_future()

    def sleep(self, seconds: float) -> Awaitable[None]:
        return self._woken if seconds == math.inf else self._sleep_for(seconds)

    async def _sleep_for(self, seconds: float) -> None:
        timer = self._woken.get_loop().call_later(seconds, self._resolve)
        try:
            await self._woken
        finally:
            timer.cancel()

    def wake(self, ack: WakeAck) -> None:
        loop = self._woken.get_loop()
        # Outside a task this may be a signal handler, under a loop that is asleep in select.
        if running_loop() is loop and current_task() is not None:
            self._deliver(ack)
            return
        try:
            loop.call_soon_threadsafe(self._deliver, ack)
        except RuntimeError:
            if not loop.is_closed():
                raise
        # A loop that closed in the middle of that call keeps the callback, and never runs it.
        if loop.is_closed():
            ack.undeliverable()

    def _deliver(self, ack: WakeAck) -> None:
        self._resolve()
        self._woken.get_loop().call_soon(ack)

    def _resolve(self) -> None:
        if not self._woken.done():
            self._woken.set_result(None)


def _done_callbacks(future: object) -> list[Any]:
    """asyncio has no public way to ask who waits for a future."""
    return [callback for callback, _ in getattr(future, "_callbacks", None) or ()]


def is_main_task() -> bool:
    names = (getattr(it, "__name__", None) for it in _done_callbacks(current_task()))
    return "_run_until_complete_cb" in names


def count_nurseries(_task: object) -> int:
    return 0


def _bound_objects(callback: object) -> Iterator[object]:
    if isinstance(callback, functools.partial):
        yield from (*callback.args, *callback.keywords.values())
        callback = callback.func
    yield getattr(callback, "__self__", None)
    if isinstance(callback, FunctionType):
        yield from callback.__defaults__ or ()
        for cell in callback.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue


def _waiters(future: object) -> Iterator[object]:
    """The tasks that await it, the hosts of its task groups, and the futures made from it."""
    for callback in _done_callbacks(future):
        for it in _bound_objects(callback):
            if sys.modules["asyncio"].isfuture(it):
                yield it
            elif type(it).__name__.endswith("TaskGroup"):  # asyncio's, or anyio's.
                yield getattr(it, "_parent_task", None)
                yield getattr(getattr(it, "cancel_scope", None), "_host_task", None)


def waits_for(task: Task[Any], awaited: object, _older_nurseries: int) -> bool:
    if task.get_loop() is not running_loop():  # There is no telling.
        return True
    seen: set[int] = set()
    pending: list[object] = [awaited]
    while pending:
        future = pending.pop()
        if future is task:
            return True
        if id(future) not in seen:
            seen.add(id(future))
            pending.extend(_waiters(future))
    return False
