"""Shielded runs: the factory runs in a task of its own, which no caller's cancellation reaches."""

import functools
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from ._aio import Request, Starter, make, wait
from ._errors import GateCancelledError
from ._runtimes import current_runtime


async def make_shielded(
    request: Request,
    tool: object,
    timeout: float | None,
    types: tuple[type[Any], type[Any]],
    factory: Callable[..., Any],
    arguments: tuple[object, ...],
) -> Any:
    """The body of `get_async` under `shield`. The request gives a value, or a run to start."""
    (run_type, permit_type), runtime = types, current_runtime()
    deadline = None if timeout is None else runtime.now() + timeout
    try:
        # It goes round again if its run is abandoned, and it is the one to start the next.
        result = await wait(request, tool, timeout)
        while type(result) is run_type:
            starter, run = Starter(runtime.current_task()), result.run
            body = functools.partial(
                make, run, tool, None, permit_type, factory, arguments, starter
            )
            runtime.spawn(functools.partial(_run, body, tool, starter), run.abandon)
            timeout = None if deadline is None else max(0.0, deadline - runtime.now())
            result = await _follow(result.follower, tool, timeout, starter)
        return result
    finally:
        # After an interrupt before the task was spawned, the traceback would keep the run held.
        result = run = body = None  # type: ignore[assignment]


async def _follow(follower: Request, tool: object, timeout: float | None, starter: Starter) -> Any:
    """Waits for the starter's run. A failure of that run is either raised here or logged."""
    try:
        try:
            return await wait(follower, tool, timeout)
        except GateCancelledError:
            # A factory that is refused, or raises no Exception, ends its run as if cancelled.
            if starter.error is None:
                raise
        raise starter.error
    except BaseException as error:
        if error is starter.error:
            starter.error = None
        raise
    finally:
        if starter.error is not None:
            _log(tool, starter.error)
        starter.task = starter.error = None


async def _run(body: Callable[[], Awaitable[object]], tool: object, starter: Starter) -> None:
    runtime = current_runtime()
    try:
        await body()
    except BaseException as error:
        if runtime.must_propagate(error):
            raise
        if starter.task:
            starter.error = error
        else:
            _log(tool, error)


def _log(tool: object, error: BaseException) -> None:
    logging.getLogger("libgate").error(
        "the shielded factory of %r failed after its caller had stopped waiting for it",
        tool,
        exc_info=error,
    )
