"""Looking into the frame of a caller."""

import functools
import inspect
import sys
from types import BuiltinFunctionType, FrameType, MethodType


def _is_step(value: object) -> bool:
    if type(value) is functools.partial:
        value = value.func
    is_function = type(value) in (BuiltinFunctionType, MethodType)
    return is_function and getattr(value, "__name__", "") in ("__enter__", "enter_context", "next")


def was_handed_a_step(frame: FrameType) -> bool:
    """Whether it has an `__enter__` or `next` in a variable, as a pool's worker has its job."""
    if not frame.f_code.co_flags & inspect.CO_OPTIMIZED:  # The top level of a module or class.
        return False
    variables = frame.f_locals
    found = any(map(_is_step, variables.values()))
    # Before 3.13 that is a copy which the frame keeps, and which would keep the values alive. It is
    # left alone if a debugger, or a caller of `locals`, uses it too.
    if isinstance(variables, dict) and sys.getrefcount(variables) <= 3 and not sys.gettrace():
        variables.clear()
    return found
