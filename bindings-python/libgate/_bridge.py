"""Everything that the native module calls. Nothing here may import that module."""

# ruff: noqa: F401
# The native module looks these imports up by name.

import sys
import warnings
from typing import NoReturn

from ._aio import async_callbacks, is_own_task, make, wait, waits_for_caller
from ._control_flow import is_another_iteration, is_in_loop
from ._deferred import check_callback, check_callback_result, check_value, check_visit_result
from ._errors import UnreleasedPermitWarning
from ._frames import is_only_thread, was_handed_a_step
from ._green import greenlet_parker, has_hub
from ._guard import guard
from ._methods import WeakMethod, weak_method
from ._runtimes import asyncio_lookups, is_main_task, task_frame
from ._shield import make_shielded
from ._snapshot import GroupSnapshot, GroupStats, Snapshot, Stats
from ._switch import call_hook, check_hook, refuse_async_hook, wait_and_switch
from ._trio import current_task as trio_task

if sys.version_info < (3, 11):
    from exceptiongroup import ExceptionGroup


def snapshot(
    active: str | None,
    inside: int,
    waiting: int,
    closed: bool,
    groups: list[tuple[str, int | None, int, float]],
) -> Snapshot:
    return Snapshot(active, inside, waiting, closed, tuple(GroupSnapshot(*it) for it in groups))


def stats(switches: int, groups: list[tuple[str, tuple[int, float, int, int]]]) -> Stats:
    return Stats(switches, {name: GroupStats(*totals) for name, totals in groups})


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


_MODULES = {
    name: module
    for name, module in sys.modules.copy().items()
    if name.startswith("libgate._") and name != "libgate._native"
}


def restore_modules() -> None:
    """Makes a second import of the package use the modules, and so the errors, of the first.

    The native module is loaded once for the process, and goes on calling those.
    """
    for name, module in _MODULES.items():
        sys.modules[name] = module
        setattr(sys.modules["libgate"], name.rpartition(".")[2], module)
