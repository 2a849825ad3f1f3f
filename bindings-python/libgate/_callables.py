"""Decorating functions, and refusing those that would only seem to work."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Coroutine
from types import CoroutineType
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from ._native import Entry


def name_of(function: object) -> str:
    return getattr(function, "__qualname__", None) or repr(function)


def _is_kind(test: Callable[[object], bool], function: object) -> bool:
    return test(function) or test(type(function).__call__)


def is_async(function: object) -> bool:
    return _is_kind(inspect.iscoroutinefunction, function)


def is_generator(function: Callable[..., object]) -> bool:
    """Looks through partials and wrappers, such as that of `contextlib.contextmanager`."""
    inner = inspect.unwrap(function)
    if isinstance(inner, functools.partial):
        return is_generator(inner.func)
    tests = inspect.isgeneratorfunction, inspect.isasyncgenfunction
    return any(_is_kind(test, it) for it in (function, inner) for test in tests)


def guard(entry: Entry, function: Any) -> Any:
    """The body of `@group`."""
    if isinstance(function, (staticmethod, classmethod)):
        return type(function)(guard(entry, function.__func__))
    if not callable(function) or isinstance(function, type):
        raise TypeError(f"{entry} cannot decorate {function!r}; put it directly on a function")
    if is_generator(function):
        raise TypeError(
            f"{entry} cannot decorate {name_of(function)}: a generator's body runs after the call "
            "has returned; put a `with` block inside it"
        )

    async def guarded_async(*args: Any, **kwargs: Any) -> Any:
        async with entry:
            return await function(*args, **kwargs)

    def guarded(*args: Any, **kwargs: Any) -> Any:
        with entry:
            result = function(*args, **kwargs)
        if type(result) is CoroutineType:
            result.close()
            raise TypeError(
                f"{name_of(function)} returned a coroutine, which would run outside {entry}; "
                "decorate the `async def` itself"
            )
        return result

    return functools.wraps(function)(guarded_async if is_async(function) else guarded)


def _not_awaited(function: object) -> TypeError:
    return TypeError(
        f"{name_of(function)} is async, and nothing here would await it; pass a plain function, "
        "which may start a task"
    )


def refuse_async_function(function: object) -> None:
    if is_async(function):
        raise _not_awaited(function)


def refuse_coroutine(function: object, result: Coroutine[Any, Any, Any]) -> NoReturn:
    result.close()
    raise _not_awaited(function)


def refuse_async_result(tool: object, result: Coroutine[Any, Any, Any], method: str) -> NoReturn:
    result.close()
    raise TypeError(f"the function given to {tool} is async; use `await {method}()`")
