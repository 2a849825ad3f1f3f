"""Where `@once` keeps what belongs to one instance."""

import os
import sys
import weakref
from collections.abc import Callable
from typing import Any

from ._callables import name_of
from ._native import KeyedLock


class InstanceState(dict[str, object]):
    """What each `@once` method has for one instance. A copy of the instance starts afresh.

    To code that compares or serializes `vars(instance)`, it is an empty dict.
    """

    __slots__ = "methods", "owner"

    def __init__(self, owner: Callable[[], object] = lambda: None) -> None:
        self.owner = owner
        self.methods: dict[object, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


_ATTRIBUTE = "_libgate_once"
_attaching = KeyedLock(name="@once")
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_attaching.reset_after_fork)


# By id, for instances that have `__slots__` and no `__dict__`.
_of_slotted: dict[int, InstanceState] = {}


def state_of(instance: object) -> InstanceState:
    state = _find(instance)
    if state is None:
        with _attaching.write(id(instance)):
            state = _find(instance)
            if state is None:
                state = _attach(instance)
    return state


def _find(instance: object) -> InstanceState | None:
    namespace = getattr(instance, "__dict__", None)
    state = _of_slotted.get(id(instance)) if namespace is None else namespace.get(_ATTRIBUTE)
    return state if type(state) is InstanceState and state.owner() is instance else None


def _attach(instance: object) -> InstanceState:
    namespace = getattr(instance, "__dict__", None)
    if namespace is None:
        state = _of_slotted[id(instance)] = InstanceState(_track_slotted(instance))
        return state
    try:
        state = InstanceState(weakref.ref(instance))
    except TypeError:
        state = InstanceState(lambda: instance)
    if isinstance(instance, type):
        setattr(instance, _ATTRIBUTE, state)
    else:
        namespace[_ATTRIBUTE] = state
    return state


def _track_slotted(instance: object) -> Callable[[], object]:
    key, forget = id(instance), _of_slotted.pop
    try:
        return weakref.ref(instance, lambda _: forget(key, None))
    except TypeError:
        # Keeping the instance alive for longer is harmless only if it is compared by value.
        if type(instance).__eq__ is object.__eq__:
            raise TypeError(
                f"@once keeps a method's result in its instance, and {name_of(type(instance))} has "
                "no __dict__; add that or __weakref__ to its __slots__, or give it a Once"
            ) from None
    _StrongReference.sweep_if_due()
    return _StrongReference(instance)


class _StrongReference:
    """Holds a value, such as a named tuple, that has no room for a state or a weak reference."""

    __slots__ = ("value",)
    _MIN_SWEEP_SIZE = 64
    _sweep_size = _MIN_SWEEP_SIZE

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self) -> object:
        return self.value

    @classmethod
    def sweep_if_due(cls) -> None:
        """Forgets the values that nothing else refers to, each time the table has doubled."""
        if len(_of_slotted) < cls._sweep_size:
            return
        probe = cls(object())
        unshared = sys.getrefcount(probe.value)
        for key, state in _of_slotted.copy().items():
            if isinstance(state.owner, cls) and sys.getrefcount(state.owner.value) <= unshared:
                _of_slotted.pop(key, None)
        cls._sweep_size = max(cls._MIN_SWEEP_SIZE, 2 * len(_of_slotted))
