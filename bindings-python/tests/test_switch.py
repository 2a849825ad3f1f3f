"""G15: the switch hook."""

import asyncio
import contextlib
import gc
import random
import threading
import weakref
from concurrent.futures import Future

import anyio
import libgate
import pytest
from libgate import DeadlockError
from support import (
    PATIENCE,
    Oops,
    Thing,
    holding,
    occupancy,
    run_script,
    spawn,
    start,
    together,
    until,
    until_async,
    visit,
    visit_async,
)


def hooked(hook, **options):
    gate = libgate.Gate(patience=0, name="gpu", on_switch=hook)
    return gate, gate.group("a", **options), gate.group("b", **options)


BLOCKING = {
    "with": visit,
    "timeout": lambda it: visit(it.enter(PATIENCE)),
    "weight": lambda it: visit(it.enter(weight=2)),
    "wrapper": lambda it: visit(contextlib.contextmanager(holding)(it)),
    "decorator": lambda it: it(lambda: None)(),
    "acquire": lambda it: it.acquire().release(),
    "try": lambda it: it.try_acquire().release(),
}


async def acquire_and_release(entry):
    (await entry.acquire_async()).release()


async def through_a_stack(entry):
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(entry)


ASYNC = {
    "async with": visit_async,
    "async decorator": lambda it: it(asyncio.sleep)(0),
    "stack": through_a_stack,
    "acquire_async": acquire_and_release,
}


@pytest.mark.parametrize("form", [*BLOCKING, *ASYNC])
async def test_every_way_in_runs_the_hook_and_gets_its_error(form):
    calls, error = [], Oops()

    def hook(*names):
        calls.append((*names, occupancy(gate)[0]))
        if len(calls) == 2:
            raise error

    async def enter(group):
        return BLOCKING[form](group) if form in BLOCKING else await ASYNC[form](group)

    gate, a, b = hooked(hook)
    await enter(a), await enter(a)
    with pytest.raises(Oops) as caught:
        await enter(b)
    await enter(a), await enter(b)
    assert calls == [(None, "a", 0), ("a", "b", 0), (None, "a", 0), ("a", "b", 0)]
    assert caught.value is error and occupancy(gate) == (0, 0)


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_the_loaded_model_is_that_of_every_thread_and_task_inside(backend):
    loaded, served = [None], []

    def swap(previous, following):
        assert loaded.pop() == previous
        threading.Event().wait(0.0001)
        loaded.append(following)

    async def task(seed):
        for group in random.Random(seed).choices(groups, k=30):
            async with group:
                await anyio.sleep(0)
                served.append(loaded == [group.name])

    async def loop():
        async with anyio.create_task_group() as tasks:
            for seed in range(4):
                tasks.start_soon(task, seed)

    def thread():
        for group in random.Random(threading.get_ident()).choices(groups, k=60):
            with group:
                served.append(loaded == [group.name])

    gate, *groups = hooked(swap, limit=3)
    together(thread, thread, *[lambda: anyio.run(loop, backend=backend)] * 2)
    assert served == [True] * 360 and occupancy(gate) == (0, 0)


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_cancellation_during_an_async_hook_is_a_failed_switch(backend):
    calls = []

    async def hook(*names):
        calls.append(names)
        if len(calls) == 2:
            scope.cancel()
            await anyio.sleep_forever()

    async def main():
        nonlocal scope
        await visit_async(a)
        with anyio.CancelScope() as scope:
            await visit_async(b)
        assert scope.cancelled_caught and occupancy(gate) == (0, 0)
        await visit_async(a)

    scope, (gate, a, b) = None, hooked(hook)
    anyio.run(main, backend=backend)
    assert calls == [(None, "a"), ("a", "b"), (None, "a")]


async def test_an_entrant_cancelled_before_its_hook_starts_leaves_the_previous_group():
    calls = []
    gate, a, b = hooked(lambda *names: calls.append(names))
    with a.acquire():
        task = await start(visit_async(b))
    task.cancel()
    await asyncio.wait([task])
    assert visit(a) and visit(b)
    assert calls == [(None, "a"), ("a", "b")] and occupancy(gate) == (0, 0)


async def test_a_timeout_limits_the_wait_and_not_the_hook():
    finish = asyncio.Event()
    gate, a, _ = hooked(lambda *_: finish.wait())
    entrant = await start(visit_async(a.enter(timeout=0)))
    with pytest.raises(libgate.GateTimeoutError):
        await visit_async(a.enter(timeout=0.01))
    finish.set()
    assert await entrant and gate.stats().switches == 1


@pytest.mark.parametrize("form", BLOCKING)
async def test_x10_an_async_hook_is_refused_on_a_blocking_entry_and_changes_nothing(form):
    calls = []

    async def hook(*names):
        calls.append(names)

    gate, a, b = hooked(hook)
    await visit_async(a)
    with pytest.raises(TypeError, match="async with"):
        BLOCKING[form](b)
    assert visit(a) and await visit_async(b)
    assert calls == [(None, "a"), ("a", "b")] and occupancy(gate) == (0, 0)


async def test_x10_work_that_a_hook_leaves_for_later_is_refused():
    def generator(*_):
        yield

    for bad in generator, 3:
        with pytest.raises(TypeError):
            libgate.Gate(on_switch=bad)
    for result in generator, Future:
        gate, a, _ = hooked(lambda *_, make=result: make())
        with pytest.raises(TypeError, match="returned"):
            visit(a)
        with pytest.raises(TypeError, match="returned"):
            await visit_async(a)
    coroutine = asyncio.sleep(0)
    gate, a, _ = hooked(lambda *_: coroutine)
    with pytest.raises(TypeError, match="returned a coroutine"):
        visit(a)
    assert coroutine.cr_frame is None and (gate.stats().switches, *occupancy(gate)) == (0, 0, 0)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("outer", ["with", "acquire", "async with", "acquire_async"])
async def test_a_hook_that_enters_its_own_gate_gets_deadlock(outer, reentrant):
    refused = []

    def plain(*_):
        for group in a, b:
            for form in BLOCKING.keys() - {"try"}:
                with pytest.raises(DeadlockError):
                    BLOCKING[form](group)
            assert group.try_acquire() is None
        with pytest.raises(DeadlockError):
            gate.wait_idle(PATIENCE)
        refused.append("blocking")

    async def awaited(*_):
        plain()
        for enter in *ASYNC.values(), lambda _: gate.wait_idle_async():
            with pytest.raises(DeadlockError):
                await enter(a)
            with pytest.raises(DeadlockError):
                await asyncio.create_task(enter(b))
        with pytest.raises(DeadlockError):
            await asyncio.to_thread(visit, a)
        refused.append("async")

    gate, a, b = hooked(plain if outer in BLOCKING else awaited, reentrant=reentrant)
    BLOCKING[outer](a) if outer in BLOCKING else await ASYNC[outer](a)
    assert refused == ["blocking", "async"][: 1 + (outer in ASYNC)]
    assert occupancy(gate) == (0, 0)


async def test_a_task_that_a_hook_starts_and_does_not_await_enters_after_it():
    tasks = []

    async def hook(*_):
        tasks.append(await start(visit_async(a)))
        assert not tasks[0].done()

    _, a, _ = hooked(hook)
    async with a:
        assert await tasks[0]


async def test_blocking_the_loop_that_an_async_hook_needs_is_a_deadlock():
    finish = asyncio.Event()
    _, a, _ = hooked(lambda *_: finish.wait())
    entrant = await start(visit_async(a))
    with pytest.raises(DeadlockError):
        visit(a)
    finish.set()
    assert await entrant


def test_a_cycle_through_a_hook_is_found():
    other, in_hook = libgate.Gate().group("other", limit=1), threading.Event()

    def hook(*_):
        in_hook.set()
        visit(other)

    def outcome(call):
        try:
            return call(a)
        except DeadlockError:
            return False

    _, a, _ = hooked(hook)
    with other:
        join = spawn(outcome, visit)
        until(in_hook.is_set)
        in_hook.clear()
        own = outcome(visit)
    assert False in (own, join())


def test_other_greenlets_wait_for_a_hook_that_yields():
    run_script("""
        import gevent
        calls = []

        def hook(*names):
            while not gate.snapshot().waiting:
                gevent.sleep(0)
            calls.append(names)

        gate = libgate.Gate(on_switch=hook)
        visits = [gevent.spawn(visit, gate.group("a")) for _ in range(2)]
        assert all(it.get(timeout=PATIENCE) for it in visits) and calls == [(None, "a")]
    """)


@pytest.mark.parametrize(
    "keep",
    [
        lambda gate: gate,
        lambda gate: gate.group("a"),
        lambda gate: gate.group("a").enter(1, weight=2),
        lambda gate: gate.group("a")(lambda: None),
        lambda gate: gate.group("a").acquire().__enter__(),
    ],
)
def test_a_cycle_through_the_hook_is_collected_and_not_before_its_time(keep):
    class Server(Thing):
        def swap(self, *_):
            self.swapped = True

    server = Server()
    server.kept = kept = keep(libgate.Gate(on_switch=server.swap))
    alive = weakref.ref(server)
    del server
    if isinstance(kept, libgate.Permit):
        kept.release()
    elif isinstance(kept, libgate.Entry):
        gc.collect()
        assert visit(kept) and alive().swapped
    del kept
    gc.collect()
    assert alive() is None


async def test_a_loop_that_closes_during_a_hook_passes_the_switch_on():
    calls = []

    async def hook(*names):
        calls.append(names)
        if len(calls) == 1:
            await asyncio.Future()

    def abandon():
        loop = asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)
        loop.run_until_complete(asyncio.wait([loop.create_task(visit_async(a))], timeout=0))
        loop.close()

    gate, a, b = hooked(hook)
    spawn(abandon)()
    task = await start(visit_async(b))
    await until_async(lambda: gc.collect() >= 0 and task.done())
    assert await task and calls == [(None, "a"), (None, "b")] and occupancy(gate) == (0, 0)
