"""A group or key as a decorator."""

import functools
from typing import Any, Protocol

from ._callables import is_async, name_of, wraps_generator
from ._deferred import DEFERRED_TYPES, deferred_work, prevent_start

_COMMON_TYPES = frozenset({type(None), bool, int, float, str, bytes, tuple, list, dict})


class Entry(Protocol):
    def __enter__(self) -> None: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> None: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...


def guard(entry: Entry, function: Any) -> Any:
    """The body of `@group`."""
    if isinstance(function, (staticmethod, classmethod)):
        return type(function)(guard(entry, function.__func__))
    if not callable(function) or isinstance(function, type):
        raise TypeError(f"{entry} cannot decorate {function!r}; put it directly on a function")
    if wraps_generator(function):
        raise TypeError(
            f"{entry} cannot decorate {name_of(function)}: a generator's body runs after the call "
            "has returned; put a `with` block inside it"
        )

    async def guarded_async(*args: Any, **kwargs: Any) -> Any:
        async with entry:
            return await function(*args, **kwargs)

    # Testing a type against abstract classes costs more than the seat, so the last is remembered.
    plain_type: type = type(None)

    def guarded(*args: Any, **kwargs: Any) -> Any:
        nonlocal plain_type
        with entry:
            result = function(*args, **kwargs)
        if type(result) is plain_type:
            return result
        if type(result) in _COMMON_TYPES or not issubclass(type(result), DEFERRED_TYPES):
            plain_type = type(result)
        elif work := deferred_work(result, args):
            prevent_start(result)
            raise TypeError(
                f"{name_of(function)} returned {work}, which would run outside {entry}; decorate "
                "an `async def` that awaits it, or put a `with` block around what needs the seat"
            )
        return result

    return functools.wraps(function)(guarded_async if is_async(function) else guarded)
