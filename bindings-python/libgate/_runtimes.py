"""Finding the async runtime that is running. anyio runs on one of these two.

Each has a module with the same names in it. Neither runtime is imported unless the program has.
"""

import sys
from collections.abc import Awaitable
from types import ModuleType
from typing import Any, Protocol

from . import _asyncio, _trio


class Parker(Protocol):
    """Suspends a task once, until it is woken or its time is up."""

    def sleep(self, seconds: float) -> Awaitable[None]: ...
    def wake(self, ack: Any) -> None:
        """Called on any thread. It calls `ack` once the task is sure to run."""


def current_runtime() -> ModuleType:
    if "trio" in sys.modules and _asyncio.current_task() is None and _trio.current_task():
        return _trio
    if _asyncio.running_loop() is None:
        raise RuntimeError(
            "no asyncio loop or trio task is running; await this under asyncio, trio or anyio"
        )
    return _asyncio


def asyncio_lookups(asyncio: ModuleType) -> tuple[object, object, object] | None:
    """Functions that give the running loop and its task, and the dictionary of all such tasks."""
    if not hasattr(asyncio, "current_task"):  # It is still being imported.
        return None
    if sys.version_info >= (3, 12):
        return asyncio._get_running_loop, asyncio.current_task, None
    # asyncio's own is this very lookup, in a function that would cost a fifth of an `async with`.
    tasks = vars(asyncio.tasks)["_current_tasks"]
    return asyncio._get_running_loop, tasks.get, tasks


def task_frame(task: Any) -> object:
    """The outermost frame of a task of either runtime, if it has one."""
    coroutine = task.get_coro() if hasattr(task, "get_coro") else task.coro
    return getattr(coroutine, "cr_frame", None)


def is_main_task() -> bool:
    return bool(current_runtime().is_main_task())
