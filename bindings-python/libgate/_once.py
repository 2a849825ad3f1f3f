"""The `once` decorator."""

from __future__ import annotations

import functools
import inspect
import weakref
from collections.abc import Callable, Coroutine
from types import MethodType
from typing import Any, Generic, Protocol, TypeVar, cast, overload

from ._callables import is_async, is_generator, name_of
from ._native import KeyedLock, Once, Override

T = TypeVar("T")
Bound = TypeVar("Bound")


class _Onces(dict[object, Once[Any]]):
    """An instance's Once for each of its methods. A copy of the instance starts afresh."""

    def __init__(self, owner: object = None) -> None:
        self.owner: Callable[[], object]
        try:
            self.owner = weakref.ref(owner)
        except TypeError:
            self.owner = lambda: owner

    def __reduce__(self) -> tuple[type[_Onces], tuple[()]]:
        return _Onces, ()


_ATTRIBUTE = "_libgate_once"
_attaching = KeyedLock(name="@once")


def _onces_of(instance: object) -> _Onces:
    namespace = getattr(instance, "__dict__", None)
    if namespace is None:
        raise TypeError(
            f"@once keeps a method's result in its instance, and {name_of(type(instance))} has no "
            "__dict__; add that to its __slots__, or give it a Once"
        )
    onces: _Onces | None = namespace.get(_ATTRIBUTE)
    if onces is None or onces.owner() is not instance:
        with _attaching.write(id(instance)):
            onces = namespace.get(_ATTRIBUTE)
            if onces is None or onces.owner() is not instance:
                onces = _Onces(instance)
                if isinstance(instance, type):
                    setattr(instance, _ATTRIBUTE, onces)
                else:
                    namespace[_ATTRIBUTE] = onces
    return onces


class _Function(Generic[T]):
    """A function that runs once, with the methods of the Once that holds its result."""

    def __init__(self, function: Callable[[], Any], cell: Once[T]) -> None:
        self._function = function
        self._cell = cell

    @property
    def is_set(self) -> bool:
        return self._cell.is_set

    def peek(self, default: T | None = None) -> T | None:
        return self._cell.peek(default)

    def set(self, value: T) -> bool:
        return self._cell.set(value)

    def reset(self) -> None:
        self._cell.reset()

    def override(self, value: T) -> Override[T]:
        return self._cell.override(value)

    def __repr__(self) -> str:
        return f"<libgate.once {name_of(self._function)} {'set' if self.is_set else 'empty'}>"


class OnceFunction(_Function[T]):
    def __call__(self) -> T:
        return self._cell.get(self._function)


class AsyncOnceFunction(_Function[T]):
    async def __call__(self) -> T:
        return await self._cell.get_async(self._function)


class _Method(Generic[Bound]):
    """A method that runs once for each instance."""

    _bound_type: Callable[[Callable[[], Any], Once[Any]], Bound]

    def __init__(
        self, function: Callable[[Any], Any], new_cell: Callable[[], Once[Any]], takes_class: bool
    ) -> None:
        self._function = function
        self._new_cell = new_cell
        self._takes_class = takes_class

    def __get__(self, instance: object, owner: type | None = None) -> Bound:
        if self._takes_class:
            instance = owner or type(instance)
        # On the class it is the plain method, which a type checker need not know.
        return cast(Bound, self) if instance is None else self._bind(instance)

    def _bind(self, instance: object) -> Bound:
        onces = _onces_of(instance)
        cell = onces.get(self) or onces.setdefault(self, self._new_cell())
        return self._bound_type(MethodType(self._function, instance), cell)


class OnceMethod(_Method[OnceFunction[T]]):
    _bound_type = OnceFunction

    def __call__(self, instance: object, /) -> T:
        return self._bind(instance)()


class AsyncOnceMethod(_Method[AsyncOnceFunction[T]]):
    _bound_type = AsyncOnceFunction

    async def __call__(self, instance: object, /) -> T:
        return await self._bind(instance)()


class _Decorator(Protocol):
    @overload
    def __call__(self, f: Callable[[], Coroutine[Any, Any, T]], /) -> AsyncOnceFunction[T]: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, f: Callable[[], T], /) -> OnceFunction[T]: ...
    @overload
    def __call__(self, f: Callable[[Any], Coroutine[Any, Any, T]], /) -> AsyncOnceMethod[T]: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, f: Callable[[Any], T], /) -> OnceMethod[T]: ...


def _is_method(function: Callable[..., Any], is_static: bool) -> bool:
    """Whether it takes `self`, as opposed to nothing. Anything else is refused."""
    try:
        parameters = inspect.signature(function).parameters.values()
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
    function: Callable[[], Coroutine[Any, Any, T]], /, *, cache_errors: bool = False
) -> AsyncOnceFunction[T]: ...
@overload
def once(function: Callable[[], T], /, *, cache_errors: bool = False) -> OnceFunction[T]: ...
@overload
def once(  # type: ignore[overload-overlap]
    function: Callable[[Any], Coroutine[Any, Any, T]], /, *, cache_errors: bool = False
) -> AsyncOnceMethod[T]: ...
@overload
def once(function: Callable[[Any], T], /, *, cache_errors: bool = False) -> OnceMethod[T]: ...
@overload
def once(function: None = None, /, *, cache_errors: bool = False) -> _Decorator: ...
def once(function: Any = None, /, *, cache_errors: bool = False) -> Any:
    """Make a function without arguments run once, or a method once for each instance.

    It may be `async def`. The result has `reset`, `override`, `peek`, `set` and `is_set`, as a Once
    does. Write `@once(cache_errors=True)` to have a failure remembered too.
    """
    if function is None:
        return functools.partial(_decorate, cache_errors=cache_errors)
    return _decorate(function, cache_errors)


def _decorate(function: Any, cache_errors: bool) -> Any:
    is_static, takes_class = isinstance(function, staticmethod), isinstance(function, classmethod)
    if is_static or takes_class:
        function = function.__func__
    if not callable(function):
        raise TypeError(f"@once cannot decorate {function!r}; put it directly on a function")
    if is_generator(function):
        raise TypeError(
            f"@once cannot decorate {name_of(function)}: only its first caller would get the "
            "generator's items; return a tuple instead"
        )

    def new_cell() -> Once[Any]:
        return Once(cache_errors=cache_errors, name=name_of(function))

    wrapper: Any
    if _is_method(function, is_static):
        kind = AsyncOnceMethod if is_async(function) else OnceMethod
        wrapper = kind(function, new_cell, takes_class)
    else:
        wrapper = (AsyncOnceFunction if is_async(function) else OnceFunction)(function, new_cell())
    return functools.update_wrapper(wrapper, function, updated=())
