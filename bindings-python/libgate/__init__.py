"""Six small tools for objects that threads, tasks and greenlets share, within one process.

Gate          admits one group at a time, each up to its own limit, and starves none
Once, OnceMap run a factory once, or once for each key; `once` is the decorator
Handle        ends a value's life at a known moment, and never while it is in use
Registry      reaches every live member without keeping any alive
Property      a value with atomic writes, versions and subscribers
KeyedLock     a reader/writer lock for each key, which costs nothing while idle

Times are in seconds.
"""

from . import _native  # First: on a second import, it brings back the modules of the first.
from ._errors import (
    ClosedError,
    DeadlockError,
    ForkedError,
    FrozenError,
    GateCancelledError,
    GateError,
    GateFullError,
    GateTimeoutError,
    InternalError,
    InvalidArgumentError,
    InvalidHandleError,
    LimitExceededError,
    UnreleasedPermitWarning,
)
from ._native import (
    Entry,
    Gate,
    Group,
    Handle,
    KeyedLock,
    Lease,
    Once,
    OnceMap,
    Override,
    Permit,
    Property,
    Registry,
    Subscription,
    WeakHandle,
    __version__,
    deadlock_detection,
    set_deadlock_detection,
)
from ._once import once
from ._snapshot import GroupSnapshot, GroupStats, Snapshot, Stats

__all__ = [
    "ClosedError",
    "DeadlockError",
    "Entry",
    "ForkedError",
    "FrozenError",
    "Gate",
    "GateCancelledError",
    "GateError",
    "GateFullError",
    "GateTimeoutError",
    "Group",
    "GroupSnapshot",
    "GroupStats",
    "Handle",
    "InternalError",
    "InvalidArgumentError",
    "InvalidHandleError",
    "KeyedLock",
    "Lease",
    "LimitExceededError",
    "Once",
    "OnceMap",
    "Override",
    "Permit",
    "Property",
    "Registry",
    "Snapshot",
    "Stats",
    "Subscription",
    "UnreleasedPermitWarning",
    "WeakHandle",
    "__version__",
    "deadlock_detection",
    "once",
    "set_deadlock_detection",
]


def _finish_classes() -> None:
    import copyreg

    def refuse(tool: object) -> str:
        raise TypeError(
            f"cannot pickle or copy {tool!r}: it coordinates the threads of one process; share the "
            "object itself, or make a new one"
        )

    for name in __all__:
        if isinstance(public := globals()[name], type):
            if hasattr(_native, name):
                copyreg.pickle(public, refuse)
            public.__module__ = __name__


_finish_classes()
