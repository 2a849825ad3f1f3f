"""Looking into the frame of a caller."""

import functools
import gc
import inspect
import sys
from collections import deque
from types import BuiltinFunctionType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any

_MOST_FIELDS_OF_A_JOB = 16


def is_only_thread() -> bool:
    return len(sys._current_frames()) == 1


def _is_step(value: object) -> bool:
    if type(value) is functools.partial:
        value = value.func
    is_function = type(value) in (BuiltinFunctionType, MethodType)
    return is_function and getattr(value, "__name__", "") in ("__enter__", "enter_context", "next")


def _fields(value: Any) -> list[object]:
    """What it refers to, found without running its code, if it is small enough to be a job."""
    kind = type(value)
    if issubclass(kind, (type, FunctionType, ModuleType)):
        return []
    if kind in (tuple, list, dict, set, deque) and len(value) > _MOST_FIELDS_OF_A_JOB:
        return []
    return gc.get_referents(value)[:_MOST_FIELDS_OF_A_JOB]


def _has_step(value: object) -> bool:
    fields = _fields(value)
    fields += [inner for field in fields if type(field) is dict for inner in _fields(field)]
    return _is_step(value) or any(map(_is_step, fields))


def was_handed_a_step(frame: FrameType) -> bool:
    """Whether it has an `__enter__` or `next` in a variable or a field, as a worker has a job."""
    if not frame.f_code.co_flags & inspect.CO_OPTIMIZED:  # The top level of a module or class.
        return False
    variables = frame.f_locals
    found = any(map(_has_step, variables.values()))
    # Before 3.13 that is a copy which the frame keeps, and which would keep the values alive. It is
    # left alone if a debugger, or a caller of `locals`, uses it too.
    if isinstance(variables, dict) and sys.getrefcount(variables) <= 3 and not sys.gettrace():
        code = frame.f_code
        for name in code.co_varnames + code.co_cellvars + code.co_freevars:
            variables.pop(name, None)
    return found
