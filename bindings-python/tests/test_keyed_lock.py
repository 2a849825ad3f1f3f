"""K3 and K4: several keys at once, and nesting."""

import asyncio
import contextlib
import random

import anyio
import libgate
import pytest
from libgate import DeadlockError, GateTimeoutError
from support import PATIENCE, Crowd, holding, spawn, start, together, until, visit, visit_async


def test_k3_threads_and_tasks_take_keys_in_any_order_without_deadlock():
    locks, crowds = libgate.KeyedLock(), {key: Crowd() for key in (1, 2, 3, "a", "b")}

    def orders(seed):
        return (random.Random(seed + it).sample(list(crowds), 3) for it in range(100))

    @contextlib.contextmanager
    def counted(keys):
        with contextlib.ExitStack() as stack:
            for key in keys:
                stack.enter_context(crowds[key])
            yield

    def thread(seed):
        for keys in orders(seed):
            with locks.write_all(keys), counted(keys):
                pass

    async def task(seed):
        for keys in orders(seed):
            async with locks.write_all(keys):
                with counted(keys):
                    await asyncio.sleep(0)

    async def loop():
        await asyncio.gather(task(3000), task(4000))

    together(lambda: thread(1000), lambda: thread(2000), lambda: asyncio.run(loop()))
    assert {it.most for it in crowds.values()} == {1} and len(locks) == 0
    assert sum(it.visits for it in crowds.values()) == 1200


async def test_k3_a_wait_that_fails_leaves_no_key_taken():
    locks = libgate.KeyedLock()
    with locks.write(2).acquire():
        keys = locks.read_all(iter([1, 2, 3, 1]), timeout=0.001)
        assert keys.try_acquire() is None
        with pytest.raises(GateTimeoutError):
            visit(keys)
        with pytest.raises(GateTimeoutError):
            await visit_async(keys)
        assert len(locks) == 1
    assert keys(lambda: len(locks))() == 3


@pytest.mark.parametrize("bad", ["abc", b"abc", 7, [1, 2.0], [(1, 2)]])
def test_k3_what_is_no_collection_of_keys_is_refused(bad):
    with pytest.raises(TypeError):
        libgate.KeyedLock().write_all(bad)


async def test_k3_an_owner_gets_deadlock_for_exactly_the_keys_that_it_holds():
    locks = libgate.KeyedLock()
    for outer in locks.write(2), locks.write_all([2]), locks.read_all([2, 9]):
        async with outer:
            for inner in locks.read(2, PATIENCE), locks.read_all([1, 2, 3], PATIENCE):
                with pytest.raises(DeadlockError):
                    await visit_async(inner)
                with pytest.raises(DeadlockError):
                    visit(inner)
            assert visit(locks.write(1)) and await visit_async(locks.write_all([1, 3]))
            other = await start(visit_async(locks.write_all([1, 2])))
            assert not other.done()
        assert await other and len(locks) == 0


async def test_k4_a_task_nests_past_a_waiting_writer():
    locks = libgate.KeyedLock(patience=0, reentrant=True)
    async with locks.read(1):
        writer = await start(visit_async(locks.write(1)))
        assert await visit_async(locks.read(1)) and await visit_async(locks.read_all([1, 2]))
        with pytest.raises(DeadlockError):
            await visit_async(locks.write(1))
        assert not writer.done()
    assert await writer
    async with locks.write_all([1, 2]), locks.read(1), locks.write(1), locks.write_all([2, 3]):
        assert len(locks) == 3 and spawn(locks.read(1).try_acquire)() is None
    assert len(locks) == 0 and locks.reentrant and not libgate.KeyedLock().reentrant


def test_k4_an_owner_nests_through_a_wrapper():
    locks = libgate.KeyedLock(reentrant=True)
    with contextlib.contextmanager(holding)(locks.write_all([1, 2])):
        assert visit(locks.read(1, 0)) and visit(locks.write_all([2, 1], 0))
    assert len(locks) == 0


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_k4_only_the_main_task_nests_in_a_write_that_runs_its_loop(backend):
    locks = libgate.KeyedLock(reentrant=True)
    overlapping = locks.read(1), locks.write(1), locks.write_all([1, 2]), locks.read(9)

    async def child():
        for entry in overlapping:
            with pytest.raises(DeadlockError, match="main task"):
                await visit_async(entry.enter(PATIENCE))
        assert await visit_async(locks.write_all([2, 3]))

    async def main():
        for entry in overlapping:
            assert await visit_async(entry)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(child)
        await libgate.Once(child, shield=True).get_async()

    with locks.write(1), locks.write_all([8, 9]):
        anyio.run(main, backend=backend)
    assert len(locks) == 0


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_k4_tasks_nest_in_a_read_that_runs_their_loop_past_a_waiting_writer(backend):
    locks = libgate.KeyedLock(patience=0, reentrant=True)

    async def child():
        async with locks.read(1, timeout=0), locks.read_all([1, 2], timeout=0):
            with pytest.raises(DeadlockError):
                await visit_async(locks.write(1, timeout=0))

    async def main():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(child)

    def keeps_readers_out():
        permit = locks.read(1).try_acquire()
        return permit is None or permit.release()

    with locks.read(1):
        writer = spawn(visit, locks.write(1))
        until(keeps_readers_out)
        anyio.run(main, backend=backend)
    assert writer() and len(locks) == 0


def test_k4_a_callback_of_the_loop_does_not_nest_beside_the_main_task():
    locks = libgate.KeyedLock(reentrant=True)

    async def enters_in_callback(entry):
        def callback():
            try:
                entered.set_result(visit(entry))
            except DeadlockError:
                entered.set_result(False)

        entered = asyncio.get_running_loop().create_future()
        asyncio.get_running_loop().call_soon(callback)
        return await entered

    async def main():
        async with locks.write(1):
            assert not await enters_in_callback(locks.read(1))
            assert not await enters_in_callback(locks.write_all([1, 3]))
            assert await enters_in_callback(locks.write_all([2, 3]))
        with locks.read_all([1]):
            assert not await enters_in_callback(locks.write(1))
            assert await enters_in_callback(locks.read(1))
        assert await enters_in_callback(locks.write(1))

    with locks.write_all([1, 2]):
        asyncio.run(main())
    assert len(locks) == 0
