"""The package's exceptions and its one warning."""


class GateError(Exception):
    """The base of libgate's errors."""


class GateTimeoutError(GateError, TimeoutError):
    """A wait ran out of time. It took nothing."""


class GateCancelledError(GateError):
    """`cancel_waiters` ended the wait, or the task of a shielded run was cancelled.

    It is an ordinary exception: the task that gets it has not been cancelled.
    """


class GateFullError(GateError):
    """The group already has as many waiters as its `max_waiting` allows."""


class ClosedError(GateError):
    """The gate or handle is closed."""


class DeadlockError(GateError):
    """The wait could never have ended."""


class FrozenError(GateError):
    """The property is frozen."""


class ForkedError(GateError):
    """A seat or run inherited at a fork will never end. Call the object's `reset_after_fork`."""


class InvalidArgumentError(GateError, ValueError):
    """An argument is out of range, or conflicts with an earlier one."""


class InvalidHandleError(GateError, ValueError):
    """A pin token was redeemed already, or was never issued."""


class LimitExceededError(GateError, ValueError, OverflowError):
    """A name, key, count or sum is past one of libgate's limits."""


class InternalError(GateError):
    """A fault in libgate itself."""


class UnreleasedPermitWarning(RuntimeWarning):
    """A Permit was collected while it still held its seat."""
