"""The `once` decorator."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from ._callables import is_async, name_of, wraps_generator
from ._native import Once
from ._once_wrappers import (
    AsyncOnceFunction,
    AsyncOnceMethod,
    OnceClassMethod,
    OnceFunction,
    OnceMethod,
)
from ._options import OnceOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack

T = TypeVar("T")

# Instances that version 0.1.0 pickled refer to this name.
_Onces = dict


class _Decorator(Protocol):
    @overload
    def __call__(self, f: Callable[[], Coroutine[Any, Any, T]], /) -> AsyncOnceFunction[T]: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, f: Callable[[], T], /) -> OnceFunction[T]: ...
    @overload
    def __call__(self, f: Callable[[Any], Coroutine[Any, Any, T]], /) -> AsyncOnceMethod[T]: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, f: Callable[[Any], T], /) -> OnceMethod[T]: ...


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        # An annotation may name a class that does not exist yet.
        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    else:
        return inspect.signature(function)


def _is_method(function: Callable[..., Any], is_static: bool) -> bool:
    """Whether it takes `self`, as opposed to nothing. Anything else is refused."""
    try:
        parameters = _signature(function).parameters.values()
    except ValueError:  # Some builtins do not say.
        return False
    scope = getattr(function, "__qualname__", "").rpartition(".")[0]
    in_class = bool(scope) and not scope.endswith("<locals>")
    may_take_self = in_class and not is_static and not inspect.ismethod(function)
    required = [
        it
        for it in parameters
        if it.default is it.empty and it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)
    ]
    if len(required) > may_take_self:
        raise TypeError(
            f"@once cannot decorate {name_of(function)}, which needs the argument "
            f"{required[-1].name!r}; for one result per argument, use a OnceMap"
        )
    return bool(required)


@overload
def once(  # type: ignore[overload-overlap]
    function: Callable[[], Coroutine[Any, Any, T]], /, **options: Unpack[OnceOptions]
) -> AsyncOnceFunction[T]: ...
@overload
def once(function: Callable[[], T], /, **options: Unpack[OnceOptions]) -> OnceFunction[T]: ...
@overload
def once(  # type: ignore[overload-overlap]
    function: Callable[[Any], Coroutine[Any, Any, T]], /, **options: Unpack[OnceOptions]
) -> AsyncOnceMethod[T]: ...
@overload
def once(function: Callable[[Any], T], /, **options: Unpack[OnceOptions]) -> OnceMethod[T]: ...
@overload
def once(function: None = None, /, **options: Unpack[OnceOptions]) -> _Decorator: ...
def once(function: Any = None, /, **options: Any) -> Any:
    """Make a function without arguments run once, or a method once for each instance.

    It may be `async def`. The result has `reset`, `abandon`, `override`, `peek`, `set`, `is_set`
    and `reset_after_fork`, as a Once does. The options are also those of Once: `cache_errors`,
    `ttl`, `share_errors` and `shield`, as in `@once(ttl=60)`.
    """
    Once(None, name=None, **options)  # Refuses a bad option now, and not at a method's first call.
    if function is None:
        return functools.partial(_decorate, options=options)
    return _decorate(function, options)


def _decorate(function: Any, options: dict[str, Any]) -> Any:
    is_static, takes_class = isinstance(function, staticmethod), isinstance(function, classmethod)
    if is_static or takes_class:
        function = function.__func__
    if not callable(function):
        raise TypeError(f"@once cannot decorate {function!r}; put it directly on a function")
    if wraps_generator(function):
        raise TypeError(
            f"@once cannot decorate {name_of(function)}: only its first caller would get the "
            "generator's items; return a tuple instead"
        )

    if not _is_method(function, is_static):
        wrapper: Any = (AsyncOnceFunction if is_async(function) else OnceFunction)(
            function, options
        )
        return staticmethod(wrapper) if is_static else wrapper
    method: Any = (AsyncOnceMethod if is_async(function) else OnceMethod)(function, options)
    return OnceClassMethod(method) if takes_class else method
