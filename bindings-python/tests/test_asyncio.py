import asyncio
import gc
import random
import threading
import traceback

import libgate
import pytest
from support import (
    PATIENCE,
    Oops,
    fail,
    occupancy,
    seat,
    spawn,
    start,
    until,
    until_async,
    visit,
    visit_async,
)


@pytest.fixture(params=["scope", "permit", "key", "once", "map", "change", "update"])
def blocked(request):
    """A function of a timeout that starts a wait, which goes on until the test is over."""
    gate, writes = seat()
    locks, value = libgate.KeyedLock(), libgate.Property(0)
    once, onces = libgate.Once(), libgate.OnceMap()
    holding, over = threading.Event(), threading.Event()

    def hold(_):
        holding.set()
        over.wait()

    with writes.acquire(), locks.read(1).acquire():
        join = spawn(once.get, lambda: onces.get(1, lambda _: value.update(hold)))
        assert holding.wait(PATIENCE)
        begin = {
            "scope": lambda timeout: visit_async(writes.enter(timeout)),
            "permit": writes.acquire_async,
            "key": lambda timeout: visit_async(locks.write(1, timeout)),
            "once": lambda timeout: once.get_async(fail, timeout),
            "map": lambda timeout: onces.get_async(1, fail, timeout),
            "change": lambda timeout: value.wait_changed_async(0, timeout),
            "update": lambda timeout: value.update_async(fail, timeout),
        }[request.param]

        async def wait(timeout):
            try:
                await begin(timeout)
            except BaseException as error:
                # Its traceback keeps the request alive, which must have left the queue anyway.
                errors.append(error)
                raise

        errors = []
        yield wait
        over.set()
        join()
        assert occupancy(gate) == (1, 0)
    assert (len(locks), value.swap(1, timeout=0)) == (0, None)


async def test_x2_every_wait_can_time_out_or_be_cancelled_and_takes_no_thread(blocked):
    for timeout in 0, 0.005:
        with pytest.raises(libgate.GateTimeoutError, match=r"timed out waiting for \S"):
            await blocked(timeout)
    threads = threading.active_count()
    for timeout in None, 1e18, float("inf"), 10**400:
        task = await start(blocked(timeout))
        assert threading.active_count() <= threads
        assert task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


async def test_a_thread_wakes_a_sleeping_loop():
    gate, writes = seat()
    permit, status = writes.acquire(), libgate.Property("off")

    def later():
        until(lambda: occupancy(gate) == (1, 1))
        permit.release()
        status.set("on")

    change = await start(status.wait_changed_async(0))
    join = spawn(later)
    assert await visit_async(writes.enter(timeout=PATIENCE))
    assert await change == 1
    join()
    assert await status.update_async(str.upper) == "ON" == status.get()


async def test_x3_cancelling_races_a_grant_from_another_thread_100_000_times():
    asyncio.get_running_loop().set_debug(False)  # It would record a stack for every future.
    seats = [seat() for _ in range(1000)]
    for _ in range(100):
        permits = [writes.acquire() for _, writes in seats]
        tasks = [asyncio.create_task(visit_async(writes)) for _, writes in seats]
        await asyncio.sleep(0)
        join = spawn(list, map(libgate.Permit.release, permits))
        for index, task in enumerate(reversed(tasks)):
            task.cancel()
            if index % 10 == 0:
                await asyncio.sleep(0)
        await asyncio.wait(tasks)
        join()
        assert all(task.cancelled() or task.result() for task in tasks)
        assert all(visit(writes.enter(timeout=0)) for _, writes in seats)


async def test_x3_cancelling_and_granting_in_any_order_lets_the_next_in():
    gate, writes = seat()
    rng, entered = random.Random(1), 0
    for _ in range(100):
        with writes.acquire() as permit:
            tasks = [await start(visit_async(writes)) for _ in range(2)]
            for act in rng.sample([permit.release, tasks[0].cancel], k=2):
                act()
                if rng.random() < 0.5:
                    await asyncio.sleep(0)
        first, second = await asyncio.gather(*tasks, return_exceptions=True)
        entered += first is True
        assert second is True and occupancy(gate) == (0, 0)
    assert 0 < entered < 100


def turn(loop):
    loop.stop()
    loop.run_forever()


@pytest.mark.parametrize(
    "story",
    [
        "close release",
        "release close",
        "release turn close",
        "cancel release close",
        "close-inside-the-wake-up release",
    ],
)
def test_x3_a_grant_passes_on_when_its_loop_closes(story):
    gate, writes = seat()
    loop, permit = asyncio.new_event_loop(), writes.acquire()
    # The tasks are kept, so that it is not their collection that frees the seat. There are enough
    # to overflow the stack if each passed it on from inside the last.
    tasks = [loop.create_task(visit_async(writes)) for _ in range(1500)]
    loop.set_exception_handler(lambda *_: None)
    turn(loop)
    last = spawn(visit, writes)
    until(lambda: occupancy(gate) == (1, len(tasks) + 1))

    def close_inside_the_wake_up():
        kept = []
        loop.call_soon_threadsafe = lambda *call: (loop.close(), kept.append(call))

    steps = {
        "close": loop.close,
        "release": permit.release,
        "turn": lambda: turn(loop),
        "cancel": tasks[0].cancel,
        "close-inside-the-wake-up": close_inside_the_wake_up,
    }
    for step in story.split():
        steps[step]()
    assert last()
    assert occupancy(gate) == (0, 0) and not any(task.done() for task in tasks)


def test_a_task_abandoned_inside_a_block_leaves_when_collected():
    gate, writes = seat()
    loop, once = asyncio.new_event_loop(), libgate.Once(cache_errors=True)

    async def hold():
        async with writes:
            await once.get_async(loop.create_future)

    loop.set_exception_handler(lambda *_: None)
    task = loop.create_task(hold())
    turn(loop)
    loop.close()
    assert occupancy(gate) == (1, 0)
    del task
    gc.collect()
    assert occupancy(gate) == (0, 0)
    assert once.get(lambda: "fresh", timeout=0) == "fresh"


async def test_a_waiting_task_is_not_collected():
    gate, writes = seat()
    with writes.acquire():
        await start(visit_async(writes))
        await asyncio.sleep(0)
        gc.collect()
        assert occupancy(gate) == (1, 1)
    await until_async(lambda: occupancy(gate) == (0, 0))


async def test_many_tasks_are_inside_at_once_and_leave_in_any_order():
    gate, rng = libgate.Gate(), random.Random(1)
    cues = [asyncio.Future() for _ in range(500)]

    async def read(cue):
        async with gate.group("reads"):
            await cue

    async with gate.group("writes"):
        tasks = await start(asyncio.gather(*map(read, cues)))
        assert occupancy(gate) == (1, len(cues))
    await asyncio.sleep(0)
    assert occupancy(gate) == (len(cues), 0)
    for cue in rng.sample(cues, len(cues)):
        cue.set_result(None)
    await tasks
    assert occupancy(gate) == (0, 0)


async def test_k2_timeouts_and_cancellations_leave_no_key_behind():
    locks = libgate.KeyedLock()
    for key in range(100_000):
        async with locks.write(key):
            if key % 100 == 0:
                waiter = await start(visit_async(locks.read(key)))
                waiter.cancel()
                with pytest.raises(libgate.GateTimeoutError):
                    await locks.read(key).acquire_async(timeout=0)
                await asyncio.wait([waiter])
    assert len(locks) == 0


ASKS = {
    "directly": lambda once: once.get_async(),
    "in a child task": lambda once: asyncio.create_task(once.get_async()),
    "in a thread": lambda once: asyncio.to_thread(once.get),
    "by blocking": lambda once: asyncio.sleep(0, once.get()),
    "through another": lambda once: libgate.Once(once.get_async).get_async(),
}


@pytest.mark.parametrize("ask", ASKS.values(), ids=ASKS)
async def test_o3_an_async_factory_that_needs_its_own_value_gets_deadlock(ask):
    async def factory():
        with pytest.raises(libgate.DeadlockError, match="needs its own value"):
            await ask(once)
        return "made"

    once = libgate.Once(factory)
    assert await once.get_async() == "made"


async def test_o3_a_key_may_await_others_but_not_itself():
    async def factory(key):
        return await onces.get_async(0) if key else await onces.get_async(key)

    onces = libgate.OnceMap(factory)
    with pytest.raises(libgate.DeadlockError):
        await onces.get_async(1)
    assert len(onces) == 0


async def test_o3_a_child_that_outlives_the_factory_is_an_ordinary_caller():
    cue, children = asyncio.Event(), []

    async def child():
        await cue.wait()
        return await once.get_async(lambda: "again")

    once = libgate.Once(lambda: children.append(asyncio.create_task(child())))
    await once.get_async()
    once.reset()
    cue.set()
    assert await children[0] == "again"


async def test_blocking_the_loop_for_a_run_of_its_own_task_is_a_deadlock():
    result, once = asyncio.Future(), libgate.Once()
    runner = await start(once.get_async(lambda: result))
    with pytest.raises(libgate.DeadlockError):
        once.get()
    thread = spawn(once.get)
    result.set_result(7)
    assert await runner == thread() == 7


async def test_p2_an_async_update_holds_other_writers_off_while_it_awaits():
    value = libgate.Property(0)

    def increment(old):
        return asyncio.sleep(0, old + 1)

    join = spawn(lambda: [value.add(1) for _ in range(100)])
    await asyncio.gather(*(value.update_async(increment) for _ in range(100)))
    await asyncio.to_thread(join)
    assert value.get() == value.version == 200


async def test_p2_an_async_update_that_fails_or_is_cancelled_changes_nothing():
    value, outcome = libgate.Property(0), asyncio.Future()
    cancelled = await start(value.update_async(lambda _: asyncio.Future()))
    failing = await start(value.update_async(lambda _: outcome))
    with pytest.raises(libgate.DeadlockError, match="only this thread"):
        value.set(1)
    cancelled.cancel()
    outcome.set_exception(Oops())
    with pytest.raises(Oops):
        await failing
    assert (value.version, value.swap(1, timeout=0)) == (0, 0)


NEEDS = {
    "set": lambda value: value.set(1, timeout=PATIENCE),
    "compare": lambda value: value.compare_and_set(0, 1, timeout=PATIENCE),
    "freeze": lambda value: value.freeze(timeout=PATIENCE),
    "wait": lambda value: value.wait_changed(0, timeout=PATIENCE),
    "async wait": lambda value: value.wait_changed_async(0),
    "async update": lambda value: value.update_async(fail),
    "in a child task": lambda value: asyncio.create_task(value.update_async(fail)),
    "in a thread": lambda value: asyncio.to_thread(value.set, 1),
}


@pytest.mark.parametrize("need", NEEDS.values(), ids=NEEDS)
async def test_p2_an_async_update_cannot_write_to_its_own_property_or_wait_for_it(need):
    async def change(_):
        await asyncio.sleep(0)
        with pytest.raises(libgate.DeadlockError):
            await need(value)
        return await libgate.Property(1).update_async(str)

    value = libgate.Property(0)
    value.subscribe(lambda new: new == "1" and value.set("by a subscriber"))
    assert await value.update_async(change) == "1"
    assert (value.get(), value.version) == ("by a subscriber", 2)


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, SystemExit, asyncio.CancelledError])
async def test_o2_an_interruption_is_never_cached(interruption):
    def interrupted():
        raise interruption

    once = libgate.Once(interrupted, cache_errors=True)
    with pytest.raises(interruption):
        once.get()
    with pytest.raises(interruption):
        await once.get_async()
    assert once.get(lambda: "made") == "made"


@pytest.mark.parametrize("first_is_async", [False, True])
async def test_o2_the_traceback_of_a_cached_error_does_not_grow(first_is_async):
    once = libgate.Once(fail, cache_errors=True)

    async def frames(is_async):
        with pytest.raises(Oops) as caught:
            await once.get_async() if is_async else once.get()
        return [frame.name for frame in traceback.extract_tb(caught.value.__traceback__)]

    await frames(first_is_async)
    seen = [await frames(is_async) for is_async in [False, True] * 3]
    assert seen == seen[:2] * 3
    assert seen[0][-1] == seen[1][-1] == "fail"


async def test_an_async_factory_is_refused_by_get_and_that_is_not_cached():
    once = libgate.Once(lambda: asyncio.sleep(0, "made"), cache_errors=True)
    with pytest.raises(TypeError, match="get_async"):
        once.get()
    assert await once.get_async() == once.get() == "made"
