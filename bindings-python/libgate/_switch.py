"""Calling a gate's switch hook. The core decides when, and the native module holds the seat."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

from ._aio import Callback, Request, wait
from ._callables import is_async, is_generator, name_of
from ._deferred import deferred_work, prevent_start

Hook = Callable[[str | None, str], object]


class PendingEntry(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def names(self) -> tuple[str | None, str] | None: ...
    @property
    def collected(self) -> Any: ...


def check_hook(hook: Hook) -> None:
    if is_generator(hook):
        raise TypeError(
            f"the switch hook {name_of(hook)} is a generator, and nothing would iterate it; pass a "
            "plain function or an `async def`"
        )


def refuse_async_hook(hook: Hook, entry: str) -> None:
    if is_async(hook):
        raise TypeError(
            f"cannot enter {entry} from a blocking call: the gate must switch, and its hook "
            f"{name_of(hook)} is async; use `async with` or acquire_async"
        )


def _check_result(hook: Hook, result: object) -> None:
    if work := deferred_work(result, ()):
        prevent_start(result)
        raise TypeError(
            f"the switch hook {name_of(hook)} returned {work}, which would run after the switch; "
            "finish the work in the hook, or return an awaitable and enter with `async with`"
        )


def call_hook(hook: Hook, previous: str | None, following: str) -> None:
    """For a blocking entry."""
    _check_result(hook, hook(previous, following))


async def wait_and_switch(
    request: Request, entry: object, timeout: float | None, hook: Hook
) -> Any:
    """The body of an async entry to a gate that has a hook."""
    try:
        pending: PendingEntry = await wait(request, entry, timeout)
        if names := pending.names:
            with Callback(pending.id):
                result = hook(*names)
                if inspect.isawaitable(result):
                    result = await result
                _check_result(hook, result)
        return pending.collected
    finally:
        # Dropping it uncollected fails the switch. A traceback must not keep it alive.
        pending = None  # type: ignore[assignment]
