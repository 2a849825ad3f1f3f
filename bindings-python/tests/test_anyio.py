"""Every async form under trio, and under anyio on each of its back ends."""

import contextlib
import functools
import threading

import anyio
import libgate
import pytest
import trio
import trio.testing
from libgate import DeadlockError, GateTimeoutError
from support import (
    PATIENCE,
    Crowd,
    holding_async,
    occupancy,
    run_script,
    seat,
    spawn,
    until,
    visit,
    visit_async,
)

RUNNERS = {
    "trio": trio.run,
    "anyio-trio": functools.partial(anyio.run, backend="trio"),
    "anyio-asyncio": functools.partial(anyio.run, backend="asyncio"),
}


@pytest.fixture(params=RUNNERS)
def run(request):
    async def with_watchdog(main):
        with anyio.fail_after(PATIENCE):
            return await main()

    return lambda main: RUNNERS[request.param](with_watchdog, main)


async def concurrently(*functions):
    async with anyio.create_task_group() as tasks:
        for function in functions:
            tasks.start_soon(function)


@pytest.mark.parametrize("form", ["scope", "reentrant", "decorator", "key", "permit", "update"])
def test_tasks_take_turns(run, form):
    (_, writes), crowd = seat(reentrant=form == "reentrant"), Crowd()
    locks, value = libgate.KeyedLock(), libgate.Property(0)

    async def work(*_):
        with crowd:
            await anyio.sleep(0.001)

    async def take_turn():
        if form == "decorator":
            return await writes(work)()
        if form == "update":
            return await value.update_async(work)
        if form == "permit":
            with await writes.acquire_async():
                return await work()
        async with locks.write(1) if form == "key" else writes:
            await work()

    run(lambda: concurrently(*[take_turn] * 5))
    assert (crowd.most, crowd.visits) == (1, 5)


def test_tasks_share_one_run(run):
    runs, seen = [], []

    async def make():
        runs.append(await anyio.sleep(0.001))
        return "made"

    once, onces, decorated = (
        libgate.Once(make),
        libgate.OnceMap(lambda _: make()),
        libgate.once(make),
    )

    async def ask():
        seen.extend([await once.get_async(), await onces.get_async(1), await decorated()])

    run(lambda: concurrently(*[ask] * 5))
    assert (len(runs), seen) == (3, ["made"] * 15)


@pytest.mark.parametrize("form", ["scope", "key", "permit", "once", "map", "change", "update"])
def test_a_wait_times_out_is_cancelled_and_is_woken_by_a_thread(run, form):
    (gate, writes), locks, value = seat(), libgate.KeyedLock(), libgate.Property(0)
    once, onces, holding, over = (
        libgate.Once(),
        libgate.OnceMap(),
        threading.Event(),
        threading.Event(),
    )
    wait = {
        "scope": lambda timeout: visit_async(writes.enter(timeout)),
        "key": lambda timeout: visit_async(locks.read(1, timeout)),
        "permit": writes.acquire_async,
        "once": lambda timeout: once.get_async(timeout=timeout),
        "map": lambda timeout: onces.get_async(1, timeout=timeout),
        "change": lambda timeout: value.wait_changed_async(0, timeout),
        "update": lambda timeout: value.update_async(str, timeout),
    }[form]

    def hold(_):
        holding.set()
        return over.wait(PATIENCE)

    join = spawn(
        writes(locks.write(1)(once.get)), lambda: onces.get(1, lambda _: value.update(hold))
    )
    assert holding.wait(PATIENCE)

    async def let_go():
        await anyio.wait_all_tasks_blocked()
        over.set()

    async def be_woken():
        result = await wait(None)
        assert result
        if form == "permit":
            result.release()

    async def main():
        for timeout in 0, 0.005:
            with pytest.raises(GateTimeoutError):
                await wait(timeout)
        with anyio.move_on_after(0.005) as scope:
            await wait(PATIENCE)
        assert scope.cancelled_caught and occupancy(gate) == (1, 0)
        await concurrently(be_woken, let_go)

    try:
        run(main)
    finally:
        over.set()
    join()
    assert (occupancy(gate), len(locks)) == ((0, 0), 0)


def test_a_cancelled_task_leaves_its_block_and_gives_up_its_run(run):
    (gate, writes), once = seat(), libgate.Once(cache_errors=True)

    async def main():
        with anyio.CancelScope() as scope:
            async with writes:
                await once.get_async(lambda: scope.cancel() or anyio.sleep_forever())
        assert scope.cancelled_caught

    run(main)
    assert occupancy(gate) == (0, 0) and once.get(lambda: "fresh", timeout=0) == "fresh"


def test_a_grant_to_a_task_that_is_being_cancelled_is_not_lost(run):
    gate, writes = seat()

    async def main():
        permit = writes.acquire()
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(visit_async, writes)
            await anyio.wait_all_tasks_blocked()
            tasks.cancel_scope.cancel()
            permit.release()

    run(main)
    assert occupancy(gate) == (0, 0)


def test_a_task_is_inside_its_own_blocks_and_not_its_parents(run):
    reads = libgate.Gate().group("reads")

    async def child():
        assert visit(reads) and await visit_async(reads)

    async def check():
        with pytest.raises(DeadlockError):
            visit(reads)
        with pytest.raises(DeadlockError):
            await visit_async(reads)
        await concurrently(child)

    async def main():
        async with reads:
            await check()
        with reads:
            await check()
        async with contextlib.asynccontextmanager(holding_async)(reads):
            await check()
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(reads)
            await check()

    run(main)


def test_tasks_of_a_loop_that_runs_inside_a_block_keep_to_the_limit(run):
    group, crowd = libgate.Gate().group("jobs", limit=2, reentrant=True), Crowd()

    async def work():
        async with group:
            with crowd:
                await anyio.sleep(0.005)

    with group:
        run(lambda: concurrently(*[work] * 10))
    assert crowd.most <= 2 and crowd.visits == 10


def test_o3_only_a_task_that_the_factory_waits_for_gets_deadlock(run):
    once, seen = libgate.Once(), []

    async def ask():
        try:
            seen.append(await once.get_async())
        except DeadlockError:
            seen.append("refused")

    async def main():
        async with anyio.create_task_group() as outer:

            async def factory():
                await concurrently(ask)
                outer.start_soon(ask)
                await anyio.wait_all_tasks_blocked()
                return "made"

            await concurrently(lambda: once.get_async(factory))

    run(main)
    assert seen == ["refused", "made"]


def test_worker_threads_are_not_inside_the_generators_that_they_stepped(run):
    _, writes = seat(reentrant=True)
    entry = writes.enter(timeout=0)

    async def main():
        await anyio.to_thread.run_sync(entry.__enter__)
        with pytest.raises(GateTimeoutError):
            await anyio.to_thread.run_sync(visit, entry)
        entry.__exit__(None, None, None)

    run(main)


def test_under_trio_every_wait_is_a_checkpoint_and_uses_trios_clock():
    gate, writes = seat()

    async def main():
        with trio.testing.assert_checkpoints():
            await visit_async(writes)
        with trio.CancelScope() as scope:
            scope.cancel()
            await visit_async(writes)
        assert scope.cancelled_caught and occupancy(gate) == (0, 0)
        with writes.acquire(), pytest.raises(GateTimeoutError):
            await writes.acquire_async(timeout=3600)
        assert trio.current_time() == 3600

    trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))


def test_trio_and_asyncio_share_a_gate():
    (gate, writes), crowd = seat(), Crowd()

    async def work():
        async with writes:
            with crowd:
                await anyio.sleep(0)

    with writes.acquire():
        joins = [spawn(runner, concurrently, *[work] * 20) for runner in RUNNERS.values()]
        until(lambda: occupancy(gate) == (1, 60))
    for join in joins:
        join()
    assert (crowd.most, crowd.visits) == (1, 60)


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_x6_a_task_in_a_child_does_not_hang_on_an_inherited_seat(backend):
    run_script(f"""
        import anyio
        _, writes = seat()
        with writes.acquire():
            if (child := os.fork()) == 0:
                signal.alarm(PATIENCE)
                try:
                    anyio.run(visit_async, writes, backend={backend!r})
                except libgate.ForkedError:
                    os._exit(0)
                os._exit(1)
            assert os.waitpid(child, 0)[1] == 0
    """)
