"""How a function can get from one of its instructions to another.

A pool's worker runs each job in a new iteration of a loop. That tells it from other callers.
"""

import dis
import functools
import itertools
from collections.abc import Callable
from types import CodeType

# One that a later Python renames only adds edges, which makes the answers below less sure.
_NEVER_FALL_THROUGH = frozenset(
    {
        "JUMP_ABSOLUTE",
        "JUMP_BACKWARD",
        "JUMP_BACKWARD_NO_INTERRUPT",
        "JUMP_FORWARD",
        "RAISE_VARARGS",
        "RERAISE",
        "RETURN_CONST",
        "RETURN_VALUE",
    }
)


def _successors(code: CodeType) -> dict[int, list[int]]:
    bytecode = dis.Bytecode(code)
    instructions = list(bytecode)
    edges: dict[int, list[int]] = {it.offset: [] for it in instructions}
    for instruction, following in itertools.pairwise(instructions):
        if instruction.opname not in _NEVER_FALL_THROUGH:
            edges[instruction.offset].append(following.offset)
    for instruction in instructions:
        if instruction.opcode in dis.hasjrel or instruction.opcode in dis.hasjabs:
            edges[instruction.offset].append(instruction.argval)
    for handler in getattr(bytecode, "exception_entries", ()):  # In 3.10 these are jumps.
        for offset in edges.keys() & range(handler.start, handler.end):
            edges[offset].append(handler.target)
    return edges


def _search(code: CodeType, start: int, goal: int, *, only_forward: bool) -> bool:
    edges, seen, pending = _successors(code), set(), [start]
    while pending:
        offset = pending.pop()
        for target in edges.get(offset, ()):
            if target not in seen and (target > offset or not only_forward):
                seen.add(target)
                pending.append(target)
    return goal in seen


_reaches: Callable[..., bool] = functools.lru_cache(maxsize=1024)(_search)


def is_in_loop(code: CodeType, offset: int) -> bool:
    return _reaches(code, offset, offset, only_forward=False)


def is_another_iteration(code: CodeType, earlier: int, later: int) -> bool:
    """Whether getting from `earlier` to `later` takes a new iteration of a loop, or a new call."""
    if _reaches(code, earlier, later, only_forward=True):
        return False
    is_reachable = _reaches(code, earlier, later, only_forward=False)
    return not is_reachable or _reaches(code, later, earlier, only_forward=False)
