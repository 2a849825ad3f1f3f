"""O3 and P2 for the tasks that an async factory or update starts."""

import asyncio
import contextvars
import sys

import anyio
import libgate
import pytest
from libgate import DeadlockError
from support import PATIENCE, spawn


async def test_o3_a_heartbeat_that_the_factory_does_not_await_gets_the_value():
    background, heartbeats = set(), []

    async def factory():
        heartbeats.append(task := asyncio.create_task(once.get_async()))
        background.add(task)
        task.add_done_callback(background.discard)
        await asyncio.sleep(0)
        assert not task.done()
        return "made"

    once = libgate.Once(factory)
    assert await once.get_async() == "made" == await heartbeats[0]


async def test_p2_a_task_that_an_update_does_not_await_writes_after_it():
    value, tasks = libgate.Property(0), []

    async def change(old):
        for wait in value.wait_changed_async(0), value.update_async(lambda it: it * 10):
            tasks.append(asyncio.create_task(wait))
        await asyncio.sleep(0)
        return old + 1

    await value.update_async(change)
    assert (await asyncio.gather(*tasks))[1] == 10


async def in_a_task_group(ask):
    async with asyncio.TaskGroup() as group:
        task = group.create_task(ask())
    return task.result()


async def in_an_anyio_task_group(ask):
    async with anyio.create_task_group() as group:
        group.start_soon(ask)


async def later(ask):
    task = asyncio.create_task(ask())
    await asyncio.sleep(0)
    assert not task.done()
    await task


async def in_a_grandchild(ask):
    await asyncio.create_task(later(ask))


WAITS = {
    "gather": lambda ask: asyncio.gather(ask(), asyncio.sleep(0)),
    "wait": lambda ask: asyncio.wait([asyncio.create_task(ask())]),
    "wait_for": lambda ask: asyncio.wait_for(ask(), PATIENCE),
    "shield": lambda ask: asyncio.shield(ask()),
    "anyio": in_an_anyio_task_group,
    "later": later,
    "grandchild": in_a_grandchild,
    **({"task group": in_a_task_group} if sys.version_info >= (3, 11) else {}),
}


@pytest.mark.parametrize("wait", WAITS.values(), ids=WAITS)
async def test_o3_a_task_that_the_factory_waits_for_gets_deadlock(wait):
    once, refused = libgate.Once(), []

    async def ask():
        with pytest.raises(DeadlockError, match="needs its own value"):
            await once.get_async()
        refused.append(True)

    await once.get_async(lambda: wait(ask))
    assert refused


async def test_o3_a_thread_with_the_factorys_context_is_told_the_way_out():
    once, joins = libgate.Once(), []

    async def factory():
        with pytest.raises(DeadlockError, match=r"contextvars\.Context\(\)\.run"):
            await asyncio.to_thread(once.get)
        joins.append(spawn(contextvars.copy_context().run, contextvars.Context().run, once.get))
        return "made"

    assert await once.get_async(factory) == joins[0]()
