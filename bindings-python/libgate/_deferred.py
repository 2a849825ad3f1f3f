"""Refusing a callback that leaves its work for later, when no seat, lease or run would cover it.

Such work is a coroutine, a generator, a future or another awaitable. The native module passes on
only results that might be one.
"""

import concurrent.futures
import inspect
import sys
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator
from typing import Any

from ._callables import is_async, is_generator, name_of, wraps_generator

DEFERRED_TYPES = Awaitable, Generator, AsyncGenerator, concurrent.futures.Future


def _is_coroutine(result: object) -> bool:
    """Compiled ones count, and so do the generators of `types.coroutine`."""
    return isinstance(result, Coroutine) or (
        isinstance(result, Generator) and inspect.isawaitable(result)
    )


def _is_future(result: object) -> bool:
    # Importing asyncio would load `ssl` before gevent could patch it.
    asyncio = sys.modules.get("asyncio")
    return isinstance(result, concurrent.futures.Future) or bool(
        asyncio and asyncio.isfuture(result)
    )


def _has_begun(generator: object) -> bool:
    """A compiled generator does not tell, and counts as new."""
    return (
        inspect.isgenerator(generator)
        and inspect.getgeneratorstate(generator) != inspect.GEN_CREATED
    )


def deferred_work(result: Any, arguments: tuple[object, ...]) -> str | None:
    """Names the work that `result` has yet to do, or gives None for an ordinary value."""
    if _is_coroutine(result):
        return "a coroutine"
    if any(result is argument for argument in arguments):  # As from a method that returns self.
        return None
    if _is_future(result):
        return None if result.done() else "an unfinished task or future"
    if isinstance(result, (Generator, AsyncGenerator)):
        return None if _has_begun(result) else "a generator"
    return "an awaitable" if isinstance(result, Awaitable) else None


def prevent_start(result: Any) -> None:
    """Closes a coroutine, or cancels a task that has not begun. Others may rely on one that has."""
    if _is_coroutine(result):
        result.close()
    elif (asyncio := sys.modules.get("asyncio")) and isinstance(result, asyncio.Task):
        body = result.get_coro()
        if inspect.iscoroutine(body) and inspect.getcoroutinestate(body) == inspect.CORO_CREATED:
            result.cancel()


def check_callback(function: object) -> None:
    """For a subscriber or finalizer, as it is added."""
    if is_async(function):
        raise TypeError(
            f"{name_of(function)} is async, and nothing here would await it; pass a plain "
            "function, which may start a task and keep it"
        )
    if is_generator(function):
        raise TypeError(
            f"{name_of(function)} is a generator, and nothing here would iterate it; pass a plain "
            "function"
        )


def check_callback_result(function: object, argument: object, result: Any) -> None:
    """For a subscriber or finalizer. Its task is left to run: cancelling could lose a clean-up."""
    if work := deferred_work(result, (argument,)):
        if _is_coroutine(result):
            result.close()
        raise TypeError(
            f"{name_of(function)} returned {work}, and nothing here would see it through; pass a "
            "plain function, which may start a task if it keeps it and returns None"
        )


def check_visit_result(function: object, member: object, result: object) -> None:
    """For the visitor of a broadcast."""
    if work := deferred_work(result, (member,)):
        prevent_start(result)
        raise TypeError(
            f"{name_of(function)} returned {work}, which would run after its visit; pass a plain "
            "function, or await each member in a `for` loop over the Registry"
        )


def generator_error(
    tool: object, function: Callable[..., object], value: object
) -> TypeError | None:
    """The error for a factory or update that is a generator, and so has not run.

    A plain function has run, and a generator that it returns is a value like any other.
    """
    if isinstance(value, (Generator, AsyncGenerator)) and wraps_generator(function):
        return TypeError(
            f"{name_of(function)}, given to {tool}, is a generator, so none of it has run; return "
            "a tuple, or return the generator from a plain function to store it as the value"
        )
    return None


def check_value(tool: object, function: Callable[..., object], value: Any, method: str) -> None:
    """For a factory or update that is not awaited. A task is a value, which all can await."""
    if _is_coroutine(value):
        value.close()
        raise TypeError(f"the function given to {tool} is async; use `await {method}()`")
    if error := generator_error(tool, function, value):
        raise error
