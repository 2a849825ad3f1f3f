"""Everything that the native module calls. Nothing here may import that module."""

import sys
import warnings
from typing import NoReturn

from ._aio import current_task, enclosing_turns, make, running_tasks, update, wait, wake
from ._callables import guard, refuse_async_function, refuse_async_result, refuse_coroutine
from ._errors import UnreleasedPermitWarning
from ._snapshot import GroupSnapshot, Snapshot

if sys.version_info < (3, 11):
    from exceptiongroup import ExceptionGroup

__all__ = [
    "current_task",
    "enclosing_turns",
    "guard",
    "make",
    "raise_together",
    "refuse_async_function",
    "refuse_async_result",
    "refuse_coroutine",
    "running_tasks",
    "snapshot",
    "update",
    "wait",
    "wake",
    "warn_unreleased",
]


def snapshot(
    active: str | None,
    inside: int,
    waiting: int,
    closed: bool,
    groups: list[tuple[str, int | None, int, float]],
) -> Snapshot:
    return Snapshot(active, inside, waiting, closed, tuple(GroupSnapshot(*it) for it in groups))


def raise_together(message: str, errors: list[BaseException]) -> NoReturn:
    """Raise one group, unless that would hide KeyboardInterrupt or its like from its handlers."""
    ordinary = [error for error in errors if isinstance(error, Exception)]
    try:
        if ordinary:
            raise ExceptionGroup(message, ordinary)
    finally:
        for error in errors:
            if not isinstance(error, Exception):
                raise error
    raise AssertionError("there is at least one error")


def warn_unreleased(entry: object) -> None:
    message = f"a permit for {entry} was dropped unreleased; call release(), or use `with`"
    warnings.warn(message, UnreleasedPermitWarning, stacklevel=2)
