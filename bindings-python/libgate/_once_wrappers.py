"""What `@once` puts in place of a function or method."""

# From 3.14, `from __future__ import annotations` would have the annotations of these classes hide
# those of the wrapped function.

import functools
import inspect
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, overload

from ._callables import is_async, name_of
from ._instance_state import state_of
from ._native import Once, Override, Registry

if TYPE_CHECKING:
    from typing import type_check_only

    from typing_extensions import Self

T = TypeVar("T")
Bound = TypeVar("Bound")
Unbound = TypeVar("Unbound")


async def _coroutine_function(*args: object) -> None:
    """Lends its code to an async callable that has none, such as a partial."""


class _Wrapper:
    """Passes for the function that it wraps."""

    __slots__ = "__dict__", "__weakref__", "_function"

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__name__: str = name_of(function)
        self.__qualname__: str = self.__name__
        if inspect.isroutine(function):  # For marks such as that of `abstractmethod`.
            marks = getattr(function, "__dict__", {}).items()
            vars(self).update(it for it in marks if not hasattr(type(self), it[0]))
        functools.update_wrapper(cast(Any, self), function, updated=())

    # With these and a name, `inspect` and `mock` take an object for a function. A `__getattr__`
    # would slow every call.
    @property
    def __closure__(self) -> Any:
        return self._code_source().__closure__

    @property
    def __code__(self) -> Any:
        return self._code_source().__code__

    @property
    def __defaults__(self) -> Any:
        return self._code_source().__defaults__

    @property
    def __globals__(self) -> Any:
        return self._code_source().__globals__

    @property
    def __kwdefaults__(self) -> Any:
        return self._code_source().__kwdefaults__

    def _code_source(self) -> Any:
        lacks_code = is_async(self._function) and not hasattr(self._function, "__code__")
        return _coroutine_function if lacks_code else self._function

    def __reduce__(self) -> str:
        """Like a function, it is pickled by name and is its own copy."""
        return self.__qualname__


class _Result(_Wrapper, Generic[T]):
    """Has the methods of the Once that holds a result."""

    __slots__ = ("_cell",)
    _cell: Once[T]
    __wrapped__: Callable[..., Any]

    @property
    def is_set(self) -> bool:
        """Whether there is a result. It never waits."""
        return self._cell.is_set

    def peek(self, default: T | None = None) -> T | None:
        """Return the result, or `default` if there is none. It never waits."""
        return self._cell.peek(default)

    def set(self, value: T) -> bool:
        """Store `value` as the result if there is none, and return whether there was none."""
        return self._cell.set(value)

    def reset(self) -> None:
        """Forget the result, so that the next call runs the function again."""
        self._cell.reset()

    def abandon(self) -> None:
        """Like `reset`, but also give up on the run under way: its waiters start a new one."""
        self._cell.abandon()

    def reset_after_fork(self) -> None:
        """In a forked child, forget a run that was under way at the fork. A result is kept."""
        self._cell.reset_after_fork()

    def override(self, value: T) -> Override[T]:
        """Make `value` stand in for the result, for every thread, during a `with` block."""
        return self._cell.override(value)

    def __repr__(self) -> str:
        return f"<libgate.once {name_of(self._function)} {'set' if self.is_set else 'empty'}>"


class _Function(_Result[T]):
    __slots__ = ()

    def __init__(self, function: Callable[[], Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._cell = Once(name=name_of(function), **options)

    def __get__(self, instance: object, owner: type | None = None) -> "Self":
        """Makes it a routine to `inspect` and `help`. It takes no `self`, so none is bound."""
        return self


class OnceFunction(_Function[T]):
    """A function that runs once."""

    __wrapped__: Callable[..., T]

    def __call__(self) -> T:
        return self._cell.get(self._function)


class AsyncOnceFunction(_Function[T]):
    """An async function that runs once."""

    async def __call__(self) -> T:
        return await self._cell.get_async(self._function)


class _InstanceFunction(_Result[Any]):
    """The `__func__` of one instance's bound method, which has that instance's Once.

    A bound method passes attributes on to its function, so `obj.method.reset()` comes here.
    """

    __slots__ = "_method", "_owner"

    def __init__(
        self, method: "_Method[Any, Any]", cell: Once[Any], owner: Callable[[], object]
    ) -> None:
        self.__dict__ = method.__dict__
        self._function, self._method = method._function, method
        self._cell, self._owner = cell, owner

    def __call__(self, instance: object, /) -> Any:
        if self._owner() is instance:
            return self._cell.get(MethodType(self._function, instance))
        return self._method._call(instance)  # A deep copy of the bound method has a new instance.


class _AsyncInstanceFunction(_InstanceFunction):
    async def __call__(self, instance: object, /) -> Any:
        if self._owner() is instance:
            return await self._cell.get_async(MethodType(self._function, instance))
        return await self._method._call(instance)


class _Method(_Wrapper, Generic[Bound, Unbound]):
    """A method that runs once for each instance."""

    __slots__ = "_cells", "_is_async", "_options"

    def __init__(self, function: Callable[[Any], Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._options = options
        self._cells: Registry[Once[Any]] = Registry()
        self._is_async = is_async(function)

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Unbound: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Bound: ...
    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self._of(instance), instance)

    def _of(self, instance: object) -> _InstanceFunction:
        state = state_of(instance)
        function: _InstanceFunction | None = state.methods.get(self)
        if function is None:
            cell: Once[Any] = Once(name=name_of(self._function), **self._options)
            self._cells.add(cell)
            kind = _AsyncInstanceFunction if self._is_async else _InstanceFunction
            function = state.methods.setdefault(self, kind(self, cell, state.owner))
        return function

    def _call(self, instance: object) -> Any:
        cell, factory = self._of(instance)._cell, MethodType(self._function, instance)
        return cell.get_async(factory) if self._is_async else cell.get(factory)

    def reset(self) -> None:
        """Forget the result of every instance."""
        self._cells.broadcast(Once.reset)

    def abandon(self) -> None:
        """Like `reset`, but also give up on the runs under way, in every instance."""
        self._cells.broadcast(Once.abandon)

    def reset_after_fork(self) -> None:
        """In a forked child, forget the runs that were under way at the fork, in every instance."""
        self._cells.broadcast(Once.reset_after_fork)

    def __repr__(self) -> str:
        return f"<libgate.once {name_of(self._function)}>"


class OnceClassMethod(classmethod):  # type: ignore[type-arg]
    """Binds through the method's own `__get__`, which `classmethod` stopped doing in 3.13."""

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self.__func__.__get__(type(instance) if owner is None else owner)


if TYPE_CHECKING:
    # A type checker cannot tell a method read from its class, which needs an instance, from a class
    # method, which does not.
    @type_check_only
    class _OnClass(OnceFunction[T]):
        def __call__(self, instance: object = ..., /) -> T: ...

    @type_check_only
    class _AsyncOnClass(AsyncOnceFunction[T]):
        async def __call__(self, instance: object = ..., /) -> T: ...


class OnceMethod(_Method[OnceFunction[T], "_OnClass[T]"]):
    """A method that runs once for each instance."""

    # Pydantic takes a class attribute for a field, unless its class is from `functools`.
    __module__ = "functools"

    # The instance is not required here, since `mock.create_autospec` would go on requiring it.
    def __call__(self, *instance: object) -> T:
        result: T = self._call(*instance)
        return result


class AsyncOnceMethod(_Method[AsyncOnceFunction[T], "_AsyncOnClass[T]"]):
    """An async method that runs once for each instance."""

    __module__ = OnceMethod.__module__

    async def __call__(self, *instance: object) -> T:
        result: T = await self._call(*instance)
        return result
