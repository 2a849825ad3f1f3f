from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator
from types import GenericAlias
from typing import Any, Generic, TypeAlias, TypeVar, final, overload

from typing_extensions import Self, Unpack, disjoint_base

from ._options import KeywordOptions
from ._snapshot import Snapshot, Stats

__all__ = [
    "Entry",
    "Gate",
    "Group",
    "Handle",
    "KeyedLock",
    "Lease",
    "Once",
    "OnceMap",
    "Override",
    "Permit",
    "Property",
    "Registry",
    "Subscription",
    "WeakHandle",
    "__version__",
    "deadlock_detection",
    "set_deadlock_detection",
]

_T = TypeVar("_T")
_D = TypeVar("_D")
_K = TypeVar("_K")
_F = TypeVar("_F", bound=Callable[..., Any])
_Number = TypeVar("_Number", int, float)
_Async: TypeAlias = Coroutine[Any, Any, _T]

__version__: str

def set_deadlock_detection(delay: float | None) -> None:
    """Set how many seconds a thread waits before it looks for a deadlock. None turns that off.

    The default is 1. The setting is process-wide and applies to waits that start later.
    """

def deadlock_detection() -> float | None:
    """Return the setting made by `set_deadlock_detection`."""

@final
class Gate:
    """Admits one group at a time, each up to its own limit, and starves none.

    Threads, and tasks on any number of event loops, wait in one queue. The oldest waiter lets
    others go first for `patience` seconds, which buys throughput; zero gives the exact order.
    `name` is for messages.

    `on_switch(previous, next)` is called with the names of groups whenever the next to enter is not
    of the group last switched to. That entrant runs it while nobody is inside, and alone gets its
    error. `previous` is None at first and after a failure. It may be async if the entry is.
    """
    def __new__(
        cls,
        patience: float = ...,
        name: str | None = None,
        *,
        on_switch: Callable[[str | None, str], object] | None = None,
    ) -> Self: ...
    def group(
        self,
        name: str,
        limit: int | None = None,
        reentrant: bool | None = None,
        *,
        max_waiting: int | None = None,
    ) -> Group:
        """Find or create the group with this name.

        The weights of those inside may add up to `limit`. If it is `reentrant`, a thread or task that
        is inside may enter again on the same seat. Once `max_waiting` requests wait for it, more get
        GateFullError. An option left out stays as it is, which for a new group is off.
        """
    def close(self) -> None:
        """Fail all waiters and later requests with ClosedError. Those inside finish normally."""
    def wait_idle(self, timeout: float | None = None) -> None:
        """Wait until nobody is inside or waiting. After `close`, that is a graceful shutdown.

        It keeps nobody out. Raises GateTimeoutError after `timeout` seconds, and DeadlockError if the
        caller is inside.
        """
    def wait_idle_async(self, timeout: float | None = None) -> _Async[None]:
        """Like `wait_idle`, for a task."""
    def cancel_waiters(self, group: Group | str | None = None) -> int:
        """End the present waits with GateCancelledError, and return their number.

        Give a Group, or its name, to cancel only that group's. Later requests wait as usual.
        """
    def stats(self) -> Stats:
        """Return totals that only rise, for a metrics system to read."""
    def snapshot(self) -> Snapshot:
        """Return who is inside and who waits, at one moment."""
    def reset_after_fork(self) -> None:
        """In a forked child, forget every seat taken before the fork, this thread's too.

        It does nothing in a process that inherited none.
        """
    @property
    def name(self) -> str | None:
        """The name used in messages."""
    @property
    def patience(self) -> float:
        """For how many seconds the oldest waiter lets others go first."""
    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""

@disjoint_base
class Entry:
    """A way into a group, or into one or more keys of a KeyedLock.

    Use it in `with` or `async with`, or as a decorator. Such a scope belongs to its thread, task or
    greenlet, which gets DeadlockError if it enters the same gate again. The `acquire` methods give a
    Permit that belongs to nobody. Making an Entry takes nothing, and any number of callers may share
    one.

    A wait can end with GateTimeoutError, ClosedError, GateFullError, GateCancelledError,
    DeadlockError or the error of the gate's switch hook. It has then taken nothing.
    """
    def __enter__(self) -> None: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> None: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    def __call__(self, function: _F, /) -> _F: ...
    def enter(self, timeout: float | None = None, *, weight: int | None = None) -> Entry:
        """Return the same way in, with a timeout or a weight.

        It gives up with GateTimeoutError after `timeout` seconds, and takes `weight` of the group's
        seats in place of one. Use it as in `with group.enter(5, weight=2)`, or as a decorator.
        """
    def acquire(self, timeout: float | None = None, *, weight: int | None = None) -> Permit:
        """Wait for a seat, or for `weight` seats, and return a Permit that any thread may release."""
    def try_acquire(self, *, weight: int | None = None) -> Permit | None:
        """Return a Permit if that takes no waiting, and otherwise None. It may run the switch hook."""
    def acquire_async(
        self, timeout: float | None = None, *, weight: int | None = None
    ) -> _Async[Permit]:
        """Like `acquire`, for a task. Cancelling it leaves no trace."""

@final
class Group(Entry):
    """One group of a Gate, made by `Gate.group`. See Entry for the ways in."""
    @property
    def name(self) -> str:
        """The group's name."""
    @property
    def limit(self) -> int | None:
        """The most that the weights of those inside may add up to, or None for no limit."""
    def set_limit(self, limit: int | None) -> None:
        """Change the limit at once. Raising it admits waiters, and lowering it evicts nobody.

        None is no limit. A waiter that has become too heavy enters alone.
        """
    @property
    def max_waiting(self) -> int | None:
        """How many requests may wait, or None for any number."""
    @property
    def reentrant(self) -> bool:
        """Whether a thread or task that is inside may enter again."""

@final
class Permit:
    """A seat, which belongs to no thread or task. Release it, or use it in `with` or `async with`.

    One that is collected unreleased gives its seat back, with an UnreleasedPermitWarning.
    """
    def release(self) -> None:
        """Give the seat back. Doing so again does nothing."""
    @property
    def released(self) -> bool:
        """Whether the seat has been given back."""
    def __enter__(self) -> Self: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> Self: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...

@final
class KeyedLock:
    """A reader/writer lock for each int or str, which takes no memory while nobody holds or awaits it.

    Each key behaves as a Gate with an unlimited group and a group of one. `len` counts the keys in
    use. If it is `reentrant`, an owner may nest a read in a read, and either in a write. A write in
    a read is a DeadlockError, unless that read is itself inside a write.
    """
    def __new__(
        cls, patience: float = ..., name: str | None = None, *, reentrant: bool = False
    ) -> Self: ...
    def read(self, key: int | str, timeout: float | None = None) -> Entry:
        """Return the Entry that locks `key` together with other readers."""
    def write(self, key: int | str, timeout: float | None = None) -> Entry:
        """Return the Entry that locks `key` alone."""
    def read_all(self, keys: Iterable[int | str], timeout: float | None = None) -> Entry:
        """Like `write_all`, but together with other readers."""
    def write_all(self, keys: Iterable[int | str], timeout: float | None = None) -> Entry:
        """Return the Entry that locks all of `keys` or, if its wait fails, none.

        Such entries never deadlock each other, whatever the order of their keys. A repeated key
        counts once.
        """
    def reset_after_fork(self) -> None:
        """In a forked child, forget every lock taken before the fork, this thread's too.

        It does nothing in a process that inherited none.
        """
    @property
    def reentrant(self) -> bool:
        """Whether an owner may lock a key that it holds."""
    @property
    def name(self) -> str | None:
        """The name used in messages."""
    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...

@final
class Override(Generic[_T]):
    """A value that stands in for that of a Once while its `with` block runs."""
    def __enter__(self) -> _T: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> _T: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Once(Generic[_T]):
    """A value made by one run of a factory, however many threads and tasks ask for it.

    If the factory fails, its caller gets the error and one waiter tries again. With `cache_errors`
    everyone gets that error until `reset`; cancellation and KeyboardInterrupt are never cached.

    These options are keywords, and are off by default:

    - `ttl`: a result expires that many seconds after it was stored. Zero shares a run among
      concurrent callers, and keeps nothing.
    - `share_errors`: those waiting for a run get its error, and the next call tries again.
    - `shield`: an async run has a task of its own, and goes on when its callers give up.
    """
    @overload
    def __new__(
        cls,
        factory: Callable[[], _Async[_T]],
        cache_errors: bool = False,
        name: str | None = None,
        **options: Unpack[KeywordOptions],
    ) -> Self: ...
    @overload
    def __new__(
        cls,
        factory: Callable[[], _T] | None = None,
        cache_errors: bool = False,
        name: str | None = None,
        **options: Unpack[KeywordOptions],
    ) -> Self: ...
    def get(self, factory: Callable[[], _T] | None = None, timeout: float | None = None) -> _T:
        """Return the value, made if need be by `factory` or else by the Once's own.

        `timeout` limits the wait for somebody else's run, not the factory. Raises the factory's error,
        GateTimeoutError, or DeadlockError if the factory asks for its own value.
        """
    def get_async(
        self, factory: Callable[[], Awaitable[_T] | _T] | None = None, timeout: float | None = None
    ) -> _Async[_T]:
        """Like `get`, for a task. What the factory returns is awaited, if it can be.

        Cancelling the task that runs the factory ends the run, and one waiter takes over. With `shield`
        the run goes on, and `timeout` limits the wait for the caller's own run too.
        """
    def set(self, value: _T) -> bool:
        """Store `value` if the Once is empty, and return whether it was."""
    @overload
    def peek(self, default: None = None) -> _T | None:
        """Return the value, or `default` if there is none. It never waits."""
    @overload
    def peek(self, default: _D) -> _T | _D:
        """Return the value, or `default` if there is none. It never waits."""
    @property
    def is_set(self) -> bool:
        """Whether there is a value. It never waits."""
    def reset(self) -> None:
        """Empty it. A run under way still answers its own caller, but is not stored."""
    def abandon(self) -> None:
        """Empty it, and give up on the run under way: its waiters start a new one at once.

        The old factory is not stopped, so two may then run at the same time.
        """
    def override(self, value: _T) -> Override[_T]:
        """Make `value` stand in, for every thread, during a `with` block."""
    def reset_after_fork(self) -> None:
        """In a forked child, forget a run that was under way at the fork. A value is kept."""
    @property
    def name(self) -> str | None:
        """The name used in messages."""
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class OnceMap(Generic[_K, _T]):
    """A Once for each hashable key, whose factory is given the key.

    Keys never block each other, and one that failed or was reset takes no memory. `len` counts the
    keys that hold a result or are in use. It takes the options of Once, and expired keys are
    removed as the map is used.
    """
    @overload
    def __new__(
        cls,
        factory: Callable[[_K], _Async[_T]],
        cache_errors: bool = False,
        name: str | None = None,
        **options: Unpack[KeywordOptions],
    ) -> Self: ...
    @overload
    def __new__(
        cls,
        factory: Callable[[_K], _T] | None = None,
        cache_errors: bool = False,
        name: str | None = None,
        **options: Unpack[KeywordOptions],
    ) -> Self: ...
    def get(
        self, key: _K, factory: Callable[[_K], _T] | None = None, timeout: float | None = None
    ) -> _T:
        """Return the value of `key`, made if need be by `factory` or else by the map's own.

        `timeout` limits the wait for somebody else's run, not the factory. Raises the factory's error,
        GateTimeoutError, or DeadlockError if the factory asks for its own value.
        """
    def get_async(
        self,
        key: _K,
        factory: Callable[[_K], Awaitable[_T] | _T] | None = None,
        timeout: float | None = None,
    ) -> _Async[_T]:
        """Like `get`, for a task. What the factory returns is awaited, if it can be.

        Cancelling the task that runs the factory ends the run, and one waiter takes over. With `shield`
        the run goes on, and `timeout` limits the wait for the caller's own run too.
        """
    def set(self, key: _K, value: _T) -> bool:
        """Store `value` if `key` is empty, and return whether it was."""
    @overload
    def peek(self, key: _K, default: None = None) -> _T | None:
        """Return the value of `key`, or `default` if there is none. It never waits."""
    @overload
    def peek(self, key: _K, default: _D) -> _T | _D:
        """Return the value of `key`, or `default` if there is none. It never waits."""
    def is_set(self, key: _K) -> bool:
        """Whether `key` has a value, as `key in` also tells. It never waits."""
    def reset(self, key: _K) -> None:
        """Empty one key. A run under way still answers its own caller, but is not stored."""
    def abandon(self, key: _K) -> None:
        """Empty one key, and give up on its run under way: the waiters start a new one at once."""
    def clear(self) -> None:
        """Reset every key."""
    def override(self, key: _K, value: _T) -> Override[_T]:
        """Make `value` stand in for that of `key`, for every thread, during a `with` block."""
    def reset_after_fork(self) -> None:
        """In a forked child, forget the runs that were under way at the fork. Values are kept."""
    @property
    def name(self) -> str | None:
        """The name used in messages."""
    def __contains__(self, key: object, /) -> bool: ...
    def __len__(self) -> int: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Handle(Generic[_T]):
    """Owns a value, and ends its life exactly once: after `close`, when no lease is out.

    Leaving a `with` block closes it, and so does losing the last reference to it.
    """
    def __new__(cls, value: _T) -> Self: ...
    def on_finalize(self, finalizer: Callable[[_T], _D]) -> Callable[[_T], _D]:
        """Have `finalizer` called with the value, before those added earlier. Returns `finalizer`."""
    def lease(self) -> Lease[_T]:
        """Hold finalization off, and give the value: `with handle.lease() as value`."""
    def close(self) -> None:
        """Refuse new leases, and run the finalizers unless a lease is out. It never waits.

        Their errors are raised in one ExceptionGroup, by this call or by the last lease to end.
        """
    @property
    def closed(self) -> bool:
        """Whether the handle is closed. Leases may still be out."""
    @property
    def id(self) -> int:
        """A number that no other handle of this process has had or will have."""
    def pin(self) -> int:
        """Return a token, fit for a `void *`, that keeps the handle alive until `Handle.unpin`."""
    @staticmethod
    def unpin(token: int) -> Handle[Any]:
        """Redeem a token of `pin`, once, and return its handle."""
    def weak(self) -> WeakHandle[_T]:
        """Return a reference that does not keep the handle open."""
    def __enter__(self) -> Self: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> Self: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    def __del__(self) -> None: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Lease(Generic[_T]):
    """The use of a Handle's value, which is not finalized until this is released or collected."""
    @property
    def value(self) -> _T:
        """The handle's value."""
    def release(self) -> None:
        """End the lease. Doing so again does nothing."""
    def __enter__(self) -> _T: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> _T: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    def __del__(self) -> None: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class WeakHandle(Generic[_T]):
    """A reference that does not keep a Handle open."""
    @property
    def id(self) -> int:
        """The id of the handle."""
    def upgrade(self) -> Handle[_T] | None:
        """Return the handle until it is closed, and None ever after."""
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Registry(Generic[_T]):
    """The live instances of something, in order of joining, none of them kept alive.

    A member is a Handle or any object that can be weakly referenced, and is known by identity. It
    leaves by itself when it dies or is closed. A bound method stays for as long as its object lives.
    Members may join and leave during an iteration.
    """
    def __new__(cls) -> Self: ...
    def add(self, member: _T, on_finalize: Callable[[int], object] | None = None) -> int:
        """Add `member`, and return its membership id. Adding it again changes nothing.

        `on_finalize` is called with that id when the member dies or is finalized. It must not refer
        to the member, which could then never die.
        """
    def remove(self, member: _T) -> bool:
        """Remove `member` and cancel its callback. Return whether it was a member."""
    def broadcast(self, visit: Callable[[_T], object]) -> None:
        """Call `visit` with each member. A Handle is not finalized during its visit.

        A visit that fails does not stop the rest. The errors are raised in one ExceptionGroup.
        """
    def __contains__(self, member: object, /) -> bool: ...
    def __iter__(self) -> Iterator[_T]: ...
    def __len__(self) -> int: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Property(Generic[_T]):
    """A value that is read without waiting, written atomically, and can be awaited or subscribed to.

    A write waits, for at most `timeout` seconds, only for an `update` under way or for subscribers
    that are 1,024 writes behind.
    """
    def __new__(cls, value: _T, name: str | None = None) -> Self: ...
    def get(self) -> _T:
        """Return the value. It never waits."""
    def set(self, value: _T, timeout: float | None = None) -> None:
        """Replace the value."""
    def swap(self, value: _T, timeout: float | None = None) -> _T:
        """Replace the value, and return the old one."""
    def compare_and_set(self, expected: object, value: _T, timeout: float | None = None) -> bool:
        """Replace the value if it is `expected` or equal to it, and return whether it was."""
    def add(self: Property[_Number], amount: _Number, timeout: float | None = None) -> _Number:
        """Add to an int or a float, and return the sum. Going past 64 bits is a LimitExceededError."""
    def update(self, change: Callable[[_T], _T], timeout: float | None = None) -> _T:
        """Replace the value with `change(value)`, and return that.

        `change` runs once, with other writers held off. If it fails, nothing changes.
        """
    def update_async(
        self, change: Callable[[_T], Awaitable[_T] | _T], timeout: float | None = None
    ) -> _Async[_T]:
        """Like `update`, for a task. What `change` returns is awaited, if it can be."""
    @property
    def version(self) -> int:
        """How many writes there have been. To miss none, read this before the value."""
    def wait_changed(self, version: int, timeout: float | None = None) -> int:
        """Wait until the version is not `version`, and return the one it then has."""
    def wait_changed_async(self, version: int, timeout: float | None = None) -> _Async[int]:
        """Like `wait_changed`, for a task."""
    def subscribe(
        self, subscriber: Callable[[_T], object], *, latest: bool = False
    ) -> Subscription:
        """Call `subscriber` with the value of each later write, until the Subscription is cancelled.

        Calls come in version order, one at a time, on a writer's thread. Errors go to
        `sys.unraisablehook`, since the write has happened and may be another thread's.

        Once 1,024 writes are undelivered, other threads' writes wait. With `latest`, the subscriber
        skips to the newest value instead, and holds no writer up.
        """
    def freeze(self, timeout: float | None = None) -> None:
        """Make every later write fail with FrozenError."""
    @property
    def frozen(self) -> bool:
        """Whether `freeze` has been called."""
    def reset_after_fork(self) -> None:
        """In a forked child, forget a write that was under way at the fork. The value is kept."""
    @property
    def name(self) -> str | None:
        """The name used in messages."""
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...

@final
class Subscription:
    """A subscriber's place in a Property. It lasts until `cancel` or the end of its `with` block,
    whether or not this object is kept.
    """
    def cancel(self) -> None:
        """End the subscription. A call under way may finish, and no later write is delivered."""
    def __enter__(self) -> Self: ...
    def __exit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
    async def __aenter__(self) -> Self: ...
    async def __aexit__(self, _type: object, _error: object, _traceback: object, /) -> None: ...
