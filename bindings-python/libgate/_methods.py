"""Bound methods as members of a Registry."""

import weakref
from collections.abc import Callable
from types import MethodType


class WeakMethod:
    """Stands for every `obj.method` of one object and function, and dies with either.

    Unlike that of `weakref`, its parts can be read without running Python code.
    """

    __slots__ = "__weakref__", "function", "instance"

    def __init__(self, method: MethodType, on_death: Callable[[object], object]) -> None:
        self.instance = weakref.ref(method.__self__, on_death)
        self.function = weakref.ref(method.__func__, on_death)


# By the ids of the object and the function. This is the only strong reference to each.
_live: dict[tuple[int, int], WeakMethod] = {}


def weak_method(method: MethodType, create: bool) -> WeakMethod | None:
    key = id(method.__self__), id(method.__func__)
    found = _live.get(key)
    # A death at the recursion limit goes unreported, and the ids may have been used again since.
    if found is not None and (found.instance() is None or found.function() is None):
        found = None
        _live.pop(key, None)
    if found is not None or not create:
        return found
    forget = _live.pop  # The module's globals may be gone by the time of a death at exit.
    try:
        return _live.setdefault(key, WeakMethod(method, lambda _: forget(key, None)))
    except TypeError:
        raise TypeError(
            f"an object of type {type(method.__self__).__name__} cannot be weakly referenced, so "
            "its methods cannot join a Registry; add '__weakref__' to its __slots__"
        ) from None
