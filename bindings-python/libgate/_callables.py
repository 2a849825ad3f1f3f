"""What kind of function a callable is."""

import functools
import inspect
from collections.abc import Callable


def name_of(function: object) -> str:
    return getattr(function, "__qualname__", None) or repr(function)


def _is_kind(test: Callable[[object], bool], function: object) -> bool:
    """Looks through partials and callable objects, which give what their function gives."""
    if test(function) or test(type(function).__call__):
        return True
    return isinstance(function, functools.partial) and _is_kind(test, function.func)


def is_async(function: object) -> bool:
    return _is_kind(inspect.iscoroutinefunction, function)


def is_generator(function: object) -> bool:
    tests = inspect.isgeneratorfunction, inspect.isasyncgenfunction
    return any(_is_kind(test, function) for test in tests)


def wraps_generator(function: Callable[..., object]) -> bool:
    """Also looks through wrappers, such as that of `contextlib.contextmanager`."""
    inner = inspect.unwrap(function)
    if isinstance(inner, functools.partial):
        return wraps_generator(inner.func)
    return is_generator(function) or is_generator(inner)
