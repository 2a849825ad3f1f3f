"""X10: work that a callback leaves for later is awaited under its guard, or refused."""

import asyncio
import concurrent.futures
import functools
import gc
import importlib.util
import inspect
import subprocess
import sys
import types

import libgate
import pytest
from support import ExceptionGroup, Thing, occupancy, seat

# Cython warns of an async generator that is dropped unstarted, as if it were a coroutine.
pytestmark = pytest.mark.filterwarnings("ignore:coroutine 'async_generator' was never awaited")

COMPILED = """
async def coroutine(*args):
    raise AssertionError("it ran")

def generator(*args):
    yield

async def async_generator(*args):
    yield

async def call(function):
    return function()
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cython")
    (folder / "compiled.pyx").write_text(COMPILED)
    build = (
        "from Cython.Build import cythonize; from setuptools import Extension, setup\n"
        "module = Extension('compiled', ['compiled.pyx'], extra_compile_args=['-O0', '-g0'])\n"
        "setup(ext_modules=cythonize(module), script_args=['build_ext', '--inplace'])"
    )
    subprocess.run([sys.executable, "-I", "-c", build], cwd=folder, check=True, timeout=300)
    spec = importlib.util.spec_from_file_location("compiled", next(folder.glob("*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    yield module
    gc.collect()  # While that warning is ignored.


async def coroutine(*_):
    raise AssertionError("it ran")


def generator(*_):
    yield


async def async_generator(*_):
    yield


@types.coroutine
def generator_coroutine(*_):
    yield


class Awaitable:
    def __init__(self, *_):
        pass

    def __await__(self):
        yield


def hidden(function):
    return lambda *args: function(*args)


def wrapped(function):
    return functools.wraps(function)(hidden(function))


@pytest.fixture(params=["interpreted", "compiled"])
def source(request, compiled):
    return compiled if request.param == "compiled" else sys.modules[__name__]


def subscribe(callback):
    value = libgate.Property(0)
    value.subscribe(callback)
    value.set(1)


def finalize(callback):
    with libgate.Handle(0) as handle:
        handle.on_finalize(callback)


def bury(callback):
    registry = libgate.Registry()
    registry.add(Thing(), callback)


def broadcast(callback):
    registry = libgate.Registry()
    registry.add(Thing)
    registry.broadcast(callback)


def decorate(callback):
    gate, writes = seat()
    try:
        return writes(callback)(0)
    finally:
        assert occupancy(gate) == (0, 0)


def get(callback):
    return libgate.Once(callback).get()


def get_key(callback):
    return libgate.OnceMap(callback).get(0)


def update(callback):
    return libgate.Property(0).update(callback)


def get_async(callback):
    return asyncio.run(libgate.Once(callback).get_async())


def update_async(callback):
    return asyncio.run(libgate.Property(0).update_async(callback))


DISCARDING = [subscribe, finalize, bury, broadcast]
STORING = [get, get_key, update]


@pytest.fixture
def refusal(monkeypatch):
    """Gives the message of the one TypeError that a use raises, groups or reports."""
    errors = []

    def refusal(use, callback):
        monkeypatch.setattr(sys, "unraisablehook", lambda it: errors.append(it.exc_value))
        try:
            use(callback)
        except ExceptionGroup as group:
            errors.extend(group.exceptions)
        except TypeError as error:
            errors.append(error)
        assert [type(error) for error in errors] == [TypeError]
        return str(errors.pop())

    return refusal


@pytest.mark.parametrize("use", DISCARDING + STORING)
@pytest.mark.parametrize("kind", ["coroutine", "generator", "async_generator"])
def test_a_function_whose_body_would_not_run_is_refused(refusal, use, source, kind):
    function = getattr(source, kind)
    method = types.MethodType(function, Thing())
    callable_object = type("Callable", (), {"__call__": function})()
    partials = functools.partial(function), functools.partial(callable_object)
    for callback in function, method, callable_object, wrapped(function), *partials:
        assert any(word in refusal(use, callback) for word in ("async", "coroutine", "generator"))


@pytest.mark.parametrize("use", [*DISCARDING, decorate])
@pytest.mark.parametrize("kind", ["coroutine", "generator", "async_generator"])
def test_a_plain_function_that_returns_one_is_refused(refusal, use, source, kind):
    assert f"returned a {kind.split('_')[-1]}" in refusal(use, hidden(getattr(source, kind)))


@pytest.mark.parametrize("use", [*STORING, decorate])
def test_every_kind_of_coroutine_is_refused_where_a_value_is_due(refusal, use, compiled):
    for function in compiled.coroutine, generator_coroutine:
        assert "async" in refusal(use, hidden(function))


@pytest.mark.parametrize("use", [*DISCARDING, decorate])
async def test_futures_and_other_awaitables_are_refused(refusal, use):
    assert "an awaitable" in refusal(use, hidden(Awaitable))
    for future in asyncio.Future(), concurrent.futures.Future():
        assert "unfinished" in refusal(use, lambda _, future=future: future)
        assert not future.cancelled()
        future.set_result(None)
        use(lambda _, future=future: future)


@pytest.mark.parametrize("use", [*DISCARDING, decorate])
async def test_a_refused_task_never_starts_outside_its_seat_or_lease(refusal, use):
    tasks = []

    def begin(_):
        tasks.append(asyncio.create_task(asyncio.sleep(0)))
        return tasks[-1]

    assert "unfinished task" in refusal(use, begin)
    await asyncio.wait(tasks)
    assert tasks[0].cancelled() == (use in (broadcast, decorate))


async def test_a_task_that_was_running_already_is_not_cancelled(refusal):
    task = asyncio.create_task(asyncio.sleep(0, "finished"))
    await asyncio.sleep(0)
    assert "unfinished task" in refusal(decorate, lambda _: task)
    assert await task == "finished"


@pytest.mark.parametrize("use", [get_async, update_async])
@pytest.mark.parametrize("kind", ["generator", "async_generator"])
def test_the_async_forms_refuse_generator_functions(refusal, use, source, kind):
    assert "none of it has run" in refusal(use, getattr(source, kind))


async def test_a_refusal_changes_nothing_and_is_not_cached():
    once, value = libgate.Once(generator, cache_errors=True), libgate.Property(0)
    with pytest.raises(TypeError):
        once.get()
    with pytest.raises(TypeError):
        await once.get_async()
    with pytest.raises(TypeError):
        value.update(generator)
    assert once.get(int) == value.get() == value.version == 0


async def test_whatever_is_async_is_awaited_under_its_guard(compiled):
    (gate, writes), value = seat(), libgate.Property(0)

    class Job:
        async def __call__(self):
            return occupancy(gate)

    def is_held_off():
        with pytest.raises(libgate.DeadlockError):
            value.set(1)
        return True

    for function in functools.partial(Job()), functools.partial(compiled.call, gate.snapshot):
        assert inspect.iscoroutinefunction(writes(function))
    assert await writes(functools.partial(Job()))() == (1, 0)
    assert (await writes(compiled.call)(gate.snapshot)).inside == 1
    assert await value.update_async(lambda _: compiled.call(is_held_off)) is True
    assert await libgate.once(functools.partial(compiled.call, int))() == 0


@pytest.mark.parametrize("use", STORING)
async def test_a_plain_function_may_store_a_task_an_awaitable_or_a_generator(use):
    task = asyncio.create_task(asyncio.sleep(0, "made"))
    for value in task, concurrent.futures.Future(), Awaitable(), generator(), async_generator():
        assert use(lambda *_, value=value: value) is value
    assert await task == "made"
    assert use(functools.wraps(generator)(lambda *_: list(generator()))) == [None]


@pytest.mark.parametrize("use", [*DISCARDING, decorate])
def test_iterators_and_generators_that_have_begun_are_ordinary_results(use):
    begun = (number for number in range(3))
    next(begun)
    for result in iter([]), begun, "text":
        use(lambda _, result=result: result)
    assert next(begun) == 1


def test_a_method_may_return_its_awaitable_self():
    member, registry = Awaitable(), libgate.Registry()
    registry.add(member)
    registry.broadcast(lambda it: it)
    assert seat()[1](lambda it: it)(member) is member
