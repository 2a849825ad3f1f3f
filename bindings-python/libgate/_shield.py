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
    starter = Starter(runtime.current_task())
    try:
        # It goes round again if its run is abandoned, and it is the one to start the next.
        while type(result := await wait(request, tool, timeout)) is run_type:
            request, run = result.follower, result.run
            body = functools.partial(
                make, run, tool, None, permit_type, factory, arguments, starter
            )
            runtime.spawn(functools.partial(_run, body, tool, starter), run.abandon)
            timeout = None if deadline is None else max(0.0, deadline - runtime.now())
        return result
    except GateCancelledError:
        # A factory that is refused ends its run with no result, as a cancellation does.
        if starter.error:
            raise starter.error from None
        raise
    finally:
        # After an interrupt before the task was spawned, the traceback would keep the run held.
        result = run = body = None  # type: ignore[assignment]
        starter.task = starter.error = None


async def _run(body: Callable[[], Awaitable[object]], tool: object, starter: Starter) -> None:
    try:
        await body()
    except Exception as error:
        if starter.task:
            starter.error = error
        else:
            logging.getLogger("libgate").exception(
                "the shielded factory of %r failed after its caller had stopped waiting", tool
            )
