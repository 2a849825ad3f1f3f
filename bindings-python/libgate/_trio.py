"""Sleeping, waking and telling tasks apart under trio."""

import sys
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from typing import Any

_SPAWNED = "libgate shielded run"


def _trio() -> Any:
    return sys.modules["trio"]


def current_task() -> Any:
    try:
        return _trio().lowlevel.current_task()
    except (RuntimeError, AttributeError):  # The second is from a trio that is being imported.
        return None


def now() -> float:
    return float(_trio().current_time())


async def checkpoint() -> None:
    """trio's own locks let other tasks run, and notice a cancellation, even if they are free."""
    await _trio().lowlevel.checkpoint()


def spawn(body: Callable[[], Awaitable[None]], _clean_up: Callable[[], None]) -> None:
    """Starts a task outside every nursery. trio always begins it, and cancels it at the end."""
    _trio().lowlevel.spawn_system_task(body, name=_SPAWNED, context=copy_context())


def must_propagate(error: BaseException) -> bool:
    """Whether a spawned task has to end with `error`. Any other would crash trio."""
    if members := getattr(error, "exceptions", None):
        return not isinstance(error, Exception) and all(map(must_propagate, members))
    return isinstance(error, (_trio().Cancelled, GeneratorExit))


class Parker:
    __slots__ = ("_token", "_woken")

    def __init__(self) -> None:
        self._token = _trio().lowlevel.current_trio_token()
        self._woken = _trio().Event()

    async def sleep(self, seconds: float) -> None:
        with _trio().move_on_after(seconds):
            await self._woken.wait()

    def wake(self, ack: Callable[[], None]) -> None:
        try:
            self._token.run_sync_soon(self._woken.set)
        except _trio().RunFinishedError:
            return
        # trio runs every task to its end.
        ack()


def is_main_task() -> bool:
    """The main task is a child of trio's own first task, as are those of `spawn`."""
    nursery = None if current_task().name == _SPAWNED else current_task().parent_nursery
    return nursery is not None and nursery.parent_task.parent_nursery is None


def count_nurseries(task: Any) -> int:
    return len(task.child_nurseries)


def waits_for(task: Any, awaited: Any, older_nurseries: int) -> bool:
    """Whether `awaited` is under a nursery of `task`, other than its first few."""
    nursery = awaited.parent_nursery
    while nursery is not None and nursery.parent_task is not task:
        nursery = nursery.parent_task.parent_nursery
    return nursery in task.child_nurseries[older_nurseries:]
