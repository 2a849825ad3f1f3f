"""A user's program, which mypy and pyright must accept. Lines that they must reject are marked."""

# pyright: reportUnnecessaryTypeIgnoreComment=true

import abc
import contextlib
from collections.abc import Callable
from typing import Generic, TypeVar

import libgate
from libgate import once
from typing_extensions import assert_type

T = TypeVar("T")


@once
def model() -> int:
    return 1


@once(cache_errors=True)
async def connect() -> str:
    return ""


class Base(abc.ABC):
    @once
    def client(self) -> int:
        return 1

    @once
    async def session(self) -> str:
        return ""

    @classmethod
    @once
    def table(cls) -> int:
        return 1

    @staticmethod
    @once
    def shared() -> int:
        return 1

    @property
    @once
    def size(self) -> int:
        return 1

    @once
    @abc.abstractmethod
    def name(self) -> str: ...


class Derived(Base):
    @once
    def client(self) -> int:
        return Base.client(self) + super().client()

    @once
    def name(self) -> str:
        return ""


class Box(Generic[T]):
    def __init__(self, item: T) -> None:
        self.item = item

    @once
    def items(self) -> list[T]:
        return [self.item]


def decorated(derived: Derived) -> list[Callable[[], object]]:
    assert_type(model(), int)
    assert_type(derived.client(), int)
    assert_type(Base.client(derived), int)
    assert_type(Base.table(), int)
    assert_type(derived.table(), int)
    assert_type(Base.shared(), int)
    assert_type(derived.shared(), int)
    assert_type(derived.size, int)
    assert_type(Box(1).items(), list[int])
    assert_type(model.__wrapped__(), int)
    assert_type(list(map(Base.client, [derived])), list[int])
    return [model, derived.client, Base.table]


# Only for once.
async def beyond_the_standard(derived: Derived) -> None:
    assert_type(await connect(), str)
    assert_type(await derived.session(), str)
    assert_type(await Base.session(derived), str)
    assert_type(derived.client.peek(), int | None)
    assert_type(model.__name__, str)
    model.reset_after_fork()
    Base.client.reset()
    Base.table.reset()
    model(1)  # type: ignore
    model.set("text")  # type: ignore
    model.missing()  # type: ignore
    derived.client(1)  # type: ignore


async def context_managers(group: libgate.Group, value: libgate.Property[int]) -> None:
    managers: list[contextlib.AbstractAsyncContextManager[object]] = [group, group.enter(1)]
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(group)
        await stack.enter_async_context(libgate.KeyedLock().read(1))
        await stack.enter_async_context(managers[0])
        assert_type(await stack.enter_async_context(group.acquire()), libgate.Permit)
        stack.enter_context(group)
    async with libgate.Handle(1) as handle, handle.lease() as leased, model.override(2) as fake:
        assert_type(leased + fake, int)
    async with value.subscribe(print, latest=True) as subscription:
        assert_type(subscription, libgate.Subscription)


@once(ttl=1.5, share_errors=True, shield=True)
async def token() -> str:
    return "token"


async def under_load() -> None:
    async def swap(previous: str | None, following: str) -> None: ...

    gate = libgate.Gate(on_switch=swap)
    async with gate.group("a", max_waiting=1).enter(weight=2), libgate.KeyedLock().read_all([1]):
        assert_type(await token(), str)
    assert_type(gate.stats().groups["a"].waited, float)
    assert_type(libgate.Once(int, ttl=0).get(), int)
    once(sheild=True)  # type: ignore
    libgate.Gate(on_switch=lambda: None)  # type: ignore
