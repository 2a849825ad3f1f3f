"""O8 to O11 through Once, OnceMap and @once, under threads, asyncio and trio."""

import asyncio
import contextvars
import functools
import gc
import itertools
import math
import threading
import weakref
from types import SimpleNamespace

import anyio
import libgate
import pytest
from libgate import DeadlockError, GateCancelledError, GateTimeoutError, InvalidArgumentError
from support import PATIENCE, Oops, Thing, spawn, start, until, until_async


def with_once(factory, **options):
    once = libgate.Once(factory, **options)
    return SimpleNamespace(get=once.get_async, abandon=once.abandon, peek=once.peek)


def with_map(factory, **options):
    onces = libgate.OnceMap(lambda _: factory(), **options)
    methods = {"get": onces.get_async, "abandon": onces.abandon, "peek": onces.peek}
    return SimpleNamespace(**{name: functools.partial(it, "key") for name, it in methods.items()})


def with_function(factory, **options):
    function = libgate.once(**options)(factory)
    return SimpleNamespace(get=function, abandon=function.abandon, peek=function.peek)


def with_method(factory, **options):
    class Service:
        @libgate.once(**options)
        async def value(self):
            return await factory()

    service = Service()
    return SimpleNamespace(
        get=service.value, abandon=Service.value.abandon, peek=service.value.peek
    )


each_form = pytest.mark.parametrize("form", [with_once, with_map, with_function, with_method])
each_backend = pytest.mark.parametrize("backend", ["asyncio", "trio"])


class Factory:
    """Its nth call waits for `finish[n]`, and then gives n or raises what is in `errors`."""

    def __init__(self):
        self.finish, self.errors = [], {}

    async def __call__(self):
        number = len(self.finish)
        self.finish.append(anyio.Event())
        await self.finish[number].wait()
        if number in self.errors:
            raise self.errors[number]
        return number


def run(backend, main):
    """Runs `main(call)`. `await call(f)` starts f and gives the list that will hold its outcome."""

    async def outer():
        async def call(function):
            async def record():
                try:
                    outcome.append(await function())
                except Exception as error:
                    outcome.append(error)

            outcome = []
            tasks.start_soon(record)
            await settle()
            return outcome

        with anyio.fail_after(PATIENCE):
            async with anyio.create_task_group() as tasks:
                await main(call)

    anyio.run(outer, backend=backend)


async def settle():
    await anyio.wait_all_tasks_blocked()


async def eventually(condition):
    while not condition():
        await anyio.sleep(0.001)


@each_form
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((InvalidArgumentError, {"ttl": it}) for it in (-1, math.nan, math.inf, 1e30, 10**400)),
        *((TypeError, {"ttl": it}) for it in (True, "1")),
        *((TypeError, {it: 1}) for it in ("shield", "share_errors", "sheild")),
    ],
)
def test_a_bad_option_is_refused_by_name(form, kind, options):
    with pytest.raises(kind, match=next(iter(options))):
        form(Factory(), **options)


@each_form
@each_backend
@pytest.mark.parametrize("shield", [False, True])
def test_o8_a_ttl_of_zero_shares_a_run_and_keeps_nothing(form, backend, shield):
    async def main(call):
        for number in range(2):
            outcomes = [await call(once.get) for _ in range(3)]
            factory.finish[number].set()
            await eventually(lambda seen=outcomes: all(seen))
            assert outcomes == [[number]] * 3 and once.peek() is None

    once = form(factory := Factory(), ttl=0, shield=shield)
    run(backend, main)


def test_o8_a_value_lasts_for_its_ttl_and_no_longer():
    lasting, brief = (libgate.once(ttl=it)(itertools.count().__next__) for it in (3600, 0.005))
    assert (lasting(), brief()) == (0, 0)
    until(lambda: not brief.is_set)
    assert (lasting(), brief()) == (0, 1)


def test_o8_expired_keys_are_freed_without_being_asked_for_and_may_call_back_in():
    class Value:
        def __del__(self):
            onces.peek("other")

    onces, alive = libgate.OnceMap(lambda _: Value(), ttl=0.005), weakref.WeakSet()
    alive.update(onces.get(key) for key in range(2000))
    until(lambda: onces.peek("other") is None and not alive)
    assert len(onces) == 0


@each_form
@each_backend
def test_o9_waiters_share_a_failure_and_the_next_call_tries_again(form, backend):
    async def main(call):
        outcomes = [await call(once.get) for _ in range(3)]
        factory.finish[0].set()
        await eventually(lambda: all(outcomes))
        assert outcomes == [[error]] * 3
        later = await call(once.get)
        factory.finish[1].set()
        await eventually(lambda: later == [1])

    once = form(factory := Factory(), share_errors=True)
    error = factory.errors[0] = Oops()
    run(backend, main)


async def test_o9_a_task_shares_the_failure_of_a_thread():
    once, running, finish = libgate.Once(share_errors=True), threading.Event(), threading.Event()

    def factory():
        running.set()
        finish.wait(PATIENCE)
        raise Oops

    join = spawn(once.get, factory)
    await until_async(running.is_set)
    task = await start(once.get_async(int))
    finish.set()
    with pytest.raises(Oops):
        await task
    with pytest.raises(Oops):
        join()


@each_form
@each_backend
def test_o10_impatient_callers_start_one_run_and_it_goes_on(form, backend):
    async def main(_):
        for _ in range(5):
            with anyio.move_on_after(0.001) as scope:
                await once.get()
            assert scope.cancelled_caught
        await eventually(lambda: factory.finish)
        gc.collect()
        factory.finish[0].set()
        await eventually(lambda: once.peek() == 0)
        assert (await once.get(), len(factory.finish)) == (0, 1)

    once = form(factory := Factory(), shield=True)
    run(backend, main)


@each_backend
def test_o10_the_first_caller_times_out_and_a_thread_gets_the_value(backend):
    variable = contextvars.ContextVar("variable")

    async def factory():
        await eventually(finish.is_set)
        return variable.get()

    async def main(_):
        variable.set("the caller's")
        with pytest.raises(GateTimeoutError):
            await once.get_async(factory, timeout=0)
        finish.set()
        assert await anyio.to_thread.run_sync(once.get) == "the caller's"

    once, finish = libgate.Once(shield=True), threading.Event()
    run(backend, main)


@each_backend
def test_o10_a_failure_goes_to_the_first_caller_or_else_to_the_log(backend, caplog):
    async def main(call):
        outcome = await call(once.get_async)
        factory.finish[0].set()
        await eventually(lambda: outcome)
        assert outcome == [factory.errors[0]] and not caplog.records
        with pytest.raises(GateTimeoutError):
            await once.get_async(timeout=0)
        await settle()
        factory.finish[1].set()
        await eventually(lambda: caplog.records)
        assert caplog.records[0].exc_info[1] is factory.errors[1]

    once = libgate.Once(factory := Factory(), shield=True)
    factory.errors = {0: Oops(), 1: Oops()}
    run(backend, main)


async def test_o10_a_failure_is_logged_if_its_caller_is_cancelled_before_it_hears(caplog):
    async def factory():
        asyncio.get_running_loop().call_soon(caller.cancel)
        raise error

    error = Oops()
    caller = asyncio.create_task(libgate.Once(factory, shield=True).get_async())
    await asyncio.wait([caller])
    assert caller.cancelled() and [it.exc_info[1] for it in caplog.records] == [error]


async def test_o11_the_failure_of_an_abandoned_shielded_run_goes_only_to_the_log(caplog):
    async def record_task():
        tasks.append(asyncio.current_task())
        await factory()

    factory, tasks = Factory(), []
    factory.errors = {0: Oops()}
    once = libgate.Once(record_task, shield=True)
    caller = await start(once.get_async())
    await until_async(lambda: tasks)
    once.abandon()
    await until_async(lambda: len(tasks) == 2)
    factory.finish[0].set()
    await tasks[0]
    tasks[1].cancel()
    with pytest.raises(GateCancelledError):
        await caller
    assert [it.exc_info[1] for it in caplog.records] == [factory.errors[0]]


@pytest.mark.parametrize(
    ("backend", "kind"),
    [("trio", SystemExit), ("trio", pytest.fail.Exception), ("asyncio", pytest.fail.Exception)],
)
def test_o10_what_is_no_exception_reaches_the_first_caller_and_is_not_cached(backend, kind):
    async def factory():
        raise kind

    async def main(_):
        once = libgate.Once(factory, cache_errors=True, shield=True)
        with pytest.raises(kind):
            await once.get_async()
        assert await once.get_async(int) == 0

    run(backend, main)


@each_backend
def test_o10_x10_a_shielded_factory_gets_deadlock_for_a_cycle_and_may_not_be_a_generator(backend):
    def generator():
        yield

    async def main(_):
        one, other = libgate.Once(shield=True), libgate.Once(shield=True)
        with pytest.raises(DeadlockError):
            await one.get_async(one.get_async)
        with pytest.raises(DeadlockError):
            await one.get_async(lambda: other.get_async(one.get_async))
        with pytest.raises(TypeError, match="is a generator"):
            await one.get_async(generator)
        assert await one.get_async(lambda: other.get_async(int)) == 0

    run(backend, main)


@each_backend
def test_o10_the_end_of_its_loop_ends_a_shielded_run(backend):
    async def main(_):
        with pytest.raises(GateTimeoutError):
            await once.get_async(anyio.sleep_forever, timeout=0)

    once = libgate.Once(shield=True)
    run(backend, main)
    assert once.get(int, PATIENCE) == 0


def test_o10_a_loop_that_closes_without_cancelling_lets_the_run_be_collected():
    once, loop = libgate.Once(shield=True), asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    with pytest.raises(GateTimeoutError):
        loop.run_until_complete(once.get_async(asyncio.Future, timeout=0.001))
    gc.collect()
    with pytest.raises(GateTimeoutError):
        spawn(once.get, int, 0)()
    loop.close()
    gc.collect()
    assert once.get(int, PATIENCE) == 0


@pytest.mark.parametrize("turns", [0, 1])
async def test_o10_cancelling_the_run_itself_tells_its_caller_and_a_waiter_takes_over(turns):
    once, before = libgate.Once(shield=True), asyncio.all_tasks()
    first = await start(once.get_async(asyncio.Future))
    (shielded,) = asyncio.all_tasks() - before - {first}
    for _ in range(turns):
        await asyncio.sleep(0)
    shielded.cancel()
    assert await once.get_async(int) == 0
    with pytest.raises(GateCancelledError):
        await first


@each_form
@each_backend
@pytest.mark.parametrize("shield", [False, True])
def test_o11_the_waiters_of_an_abandoned_run_start_another(form, backend, shield):
    async def main(call):
        first, waiter = await call(once.get), await call(once.get)
        once.abandon()
        await eventually(lambda: len(factory.finish) == 2)
        factory.finish[1].set()
        await eventually(lambda: waiter == [1])
        factory.finish[0].set()
        await eventually(lambda: first)
        await settle()
        # The first caller of a shielded run is only a waiter too.
        assert (first, once.peek()) == ([1 if shield else 0], 1)

    once = form(factory := Factory(), shield=shield)
    run(backend, main)


def test_o11_a_thread_that_is_stuck_in_its_factory_is_left_behind():
    once, running, finish = libgate.Once(), threading.Event(), threading.Event()

    def stuck():
        running.set()
        return finish.wait(PATIENCE) and "old"

    first = spawn(once.get, stuck)
    until(running.is_set)
    waiter = spawn(once.get, Thing)
    once.abandon()
    new = waiter()
    finish.set()
    assert (first(), once.get()) == ("old", new)
