import asyncio
import contextlib
import copy
import functools
import gc
import inspect
import pickle
import weakref

import libgate
import pytest
from support import Oops, Thing, fail, occupancy, seat, together


async def test_a_group_holds_its_seat_while_any_kind_of_function_runs():
    gate, writes = seat()

    class Job:
        @writes
        def method(self, a, *, b=2):
            """Documented."""
            return a, b, occupancy(gate)

        @writes.enter(timeout=1)
        async def coroutine(self):
            await asyncio.sleep(0)
            return occupancy(gate)

        @writes
        @staticmethod
        def static():
            return occupancy(gate)

        @writes
        @classmethod
        async def of_class(cls):
            return cls, occupancy(gate)

        async def __call__(self):
            return occupancy(gate)

    job, inside = Job(), (1, 0)
    assert job.method(1, b=3) == (1, 3, inside)
    assert await job.coroutine() == job.static() == await writes(job)() == inside
    assert await job.of_class() == (Job, inside)
    assert (Job.method.__name__, Job.method.__doc__) == ("method", "Documented.")
    assert str(inspect.signature(job.method)) == "(a, *, b=2)"
    assert inspect.iscoroutinefunction(Job.coroutine)
    with pytest.raises(Oops):
        writes(fail)()
    assert occupancy(gate) == (0, 0)


def generator():
    yield


async def async_generator():
    yield


@pytest.mark.parametrize("decorator", [seat()[1], libgate.once])
@pytest.mark.parametrize(
    "target",
    [
        generator,
        async_generator,
        functools.partial(generator),
        contextlib.contextmanager(generator),
        functools.partial(contextlib.contextmanager(generator)),
    ],
)
def test_generators_are_refused(decorator, target):
    with pytest.raises(TypeError, match="generator's"):
        decorator(target)


def test_a_group_refuses_what_it_could_only_seem_to_guard():
    _, writes = seat()
    for target in Thing, 3, property(fail):
        with pytest.raises(TypeError, match="directly on a function"):
            writes(target)
    with pytest.raises(TypeError, match="returned a coroutine"):
        writes(lambda: asyncio.sleep(0))()


def test_once_on_a_function_has_the_methods_of_a_once():
    @libgate.once
    def model():
        """Documented."""
        return Thing()

    assert not model.is_set and model.peek() is None
    first, second = together(model, model)
    assert first is second is model.peek()
    with model.override("fake"):
        assert model() == "fake"
    model.reset()
    assert model.set("given") and model() == "given"
    assert (model.__name__, model.__doc__) == ("model", "Documented.")


async def test_once_on_an_async_function_shares_one_run():
    @libgate.once(cache_errors=True)
    async def connect():
        await asyncio.sleep(0)
        raise Oops

    first, second = await asyncio.gather(connect(), connect(), return_exceptions=True)
    assert isinstance(first, Oops) and first is second


class Service:
    __hash__ = None

    @libgate.once
    def client(self):
        return Thing()

    @libgate.once
    async def session(self):
        return await asyncio.sleep(0, Thing())

    @libgate.once
    @classmethod
    def schema(cls):
        return [cls]

    @classmethod
    @libgate.once
    def table(cls):
        return [cls]

    @libgate.once
    @staticmethod
    def shared():
        return Thing()


class Special(Service):
    def client(self):
        return super().client()


async def test_once_on_a_method_runs_for_each_instance():
    one, other = Service(), Special()
    assert len(set(together(one.client, one.client, lambda: Service.client(one)))) == 1
    assert other.client() is other.client() is not one.client()
    assert await one.session() is await Service.session(one) is not await other.session()
    assert one.schema() is Service.schema() and Special.schema() == [Special]
    assert one.table() is Service.table() and Special.table() == [Special]
    assert one.shared() is Special.shared()
    one.client.reset()
    assert not one.client.is_set and one.session.is_set


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_of_an_instance_runs_its_methods_afresh(clone):
    original = Service()
    client = original.client()
    assert clone(original).client() is not client is original.client()


def test_once_does_not_keep_an_instance_alive():
    service = Service()
    service.client()
    gone = weakref.ref(service)
    gc.disable()
    try:
        del service
        assert gone() is None
    finally:
        gc.enable()


def test_once_refuses_arguments_and_instances_with_nowhere_to_keep_the_result():
    class Slotted:
        __slots__ = ()

        @libgate.once
        def method(self):
            pass

        def with_key(self, key):
            pass

    for function in (
        Slotted.with_key,
        Slotted().with_key,
        staticmethod(Slotted.with_key),
        lambda key: key,
    ):
        with pytest.raises(TypeError, match=r"'key'.*OnceMap"):
            libgate.once(function)
    with pytest.raises(TypeError, match="no __dict__"):
        Slotted().method()
