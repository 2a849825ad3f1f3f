"""Whom a `with` or `async with` block belongs to, and which seat its end frees."""

import asyncio
import collections.abc
import contextlib
import sys
import threading

import libgate
import pytest
from libgate import DeadlockError
from support import (
    PATIENCE,
    Wrapper,
    holding,
    holding_async,
    occupancy,
    seat,
    spawn,
    start,
    together,
    until,
    visit,
    visit_async,
)


@pytest.fixture(params=["group", "key"])
def shared(request):
    """An entry with room for everyone, so that only ownership can refuse a caller."""
    if request.param == "key":
        return libgate.KeyedLock().read("row")
    return libgate.Gate().group("reads")


def is_inside(entry):
    try:
        return not visit(entry)
    except DeadlockError:
        return True


async def is_inside_async(entry):
    try:
        return not await visit_async(entry)
    except DeadlockError:
        return True


async def test_a_task_is_inside_whichever_form_it_used(shared):
    async with shared:
        assert await is_inside_async(shared)
        assert is_inside(shared)
        with pytest.raises(DeadlockError, match="already"):
            shared(lambda: None)()
    with shared:
        assert await is_inside_async(shared)
    assert not is_inside(shared)
    assert not await is_inside_async(shared)


async def test_a_task_that_had_to_wait_is_inside_too():
    _, writes = seat()

    async def enter_twice():
        async with writes:
            return await is_inside_async(writes), is_inside(writes)

    with writes.acquire():
        task = await start(enter_twice())
    assert await task == (True, True)


async def test_a_task_may_not_enter_another_group_but_may_another_gate_or_key():
    gate, locks = libgate.Gate(), libgate.KeyedLock()
    async with gate.group("a", reentrant=True), libgate.Gate().group("a"), locks.write(1):
        assert await is_inside_async(gate.group("b"))
        assert await is_inside_async(locks.read(1))
        assert await visit_async(locks.write("1")) and visit(locks.write(2))


async def test_the_two_forms_nest_on_one_seat_of_a_reentrant_group():
    gate, writes = seat(reentrant=True)
    async with writes:
        waiter = await start(visit_async(writes))
        with writes:
            async with writes:
                assert visit(writes)
        assert occupancy(gate) == (1, 1)
    assert await waiter
    with writes:
        assert await visit_async(writes)
        assert occupancy(gate) == (1, 0)
    assert occupancy(gate) == (0, 0)


async def test_other_tasks_and_children_are_not_inside(shared):
    async def enter_both_ways():
        return visit(shared) and await visit_async(shared)

    async with shared:
        assert await asyncio.create_task(enter_both_ways())


@pytest.mark.parametrize("form", ["plain", "generator", "wrapper"])
@pytest.mark.parametrize("reentrant", [False, True])
async def test_a_with_block_that_spans_an_await_keeps_other_tasks_waiting(reentrant, form):
    gate, writes = seat(reentrant=reentrant)
    generator = contextlib.contextmanager(holding)(writes)

    async def hold():
        with {"plain": writes, "generator": generator, "wrapper": Wrapper(writes)}[form]:
            assert await is_inside_async(writes) != reentrant
            waiter = await start(visit_async(writes))
            assert occupancy(gate) == (1, 1)
        return await waiter

    assert await hold()


@pytest.mark.skipif(sys.version_info < (3, 12), reason="eager tasks are new in 3.12")
async def test_an_eager_task_owns_its_blocks_and_not_those_of_its_creator(shared):
    asyncio.get_running_loop().set_task_factory(asyncio.eager_task_factory)

    async def nest(depth):
        if depth:
            return await asyncio.create_task(nest(depth - 1))
        with shared:
            child = asyncio.create_task(is_inside_async(shared))
            return await is_inside_async(shared), await child

    for depth in range(20):
        assert await nest(depth) == (True, False)


async def test_blocking_the_loop_behind_one_of_its_own_tasks_is_a_deadlock():
    gate, writes = seat()

    async def block():
        with pytest.raises(DeadlockError, match="only this thread"):
            visit(writes)

    async with writes:
        await asyncio.create_task(block())
    with writes.acquire():
        granted = await start(visit_async(writes))
    await block()
    assert await granted
    assert occupancy(gate) == (0, 0)


def test_a_loop_run_inside_a_with_block_is_inside_it(shared):
    with shared:
        assert asyncio.run(is_inside_async(shared))


@pytest.mark.parametrize("finisher_is_inside", [False, True])
def test_a_generator_that_ends_on_another_thread_frees_its_own_owner(shared, finisher_is_inside):
    generator, step = holding(shared), threading.Barrier(2)

    def bystander():
        with shared:
            step.wait(PATIENCE)
            step.wait(PATIENCE)
            return is_inside(shared)

    def finish():
        with shared if finisher_is_inside else contextlib.nullcontext():
            generator.close()
            return is_inside(shared)

    older = spawn(bystander)
    step.wait(PATIENCE)
    next(generator)
    assert is_inside(shared)
    assert together(finish) == [finisher_is_inside]
    assert not is_inside(shared)
    step.wait(PATIENCE)
    assert older()


async def test_an_async_generator_finalized_by_another_task_frees_its_own_owner(shared):
    generator = holding_async(shared)

    async def finish():
        async with shared:
            await generator.aclose()
            return await is_inside_async(shared)

    await anext(generator)
    assert await is_inside_async(shared)
    assert await asyncio.create_task(finish())
    assert not await is_inside_async(shared)


async def test_a_new_task_is_not_taken_for_a_dead_one_that_left_a_block_open(shared):
    generators, addresses = [], set()

    async def leave_a_block_open():
        generators.append(holding_async(shared))
        await anext(generators[-1])
        addresses.add(id(asyncio.current_task()))

    # Until a task has had the address of an earlier one. Only a batch frees enough to be sure.
    while len(addresses) == len(generators):
        await asyncio.gather(*(leave_a_block_open() for _ in range(100)))
        await asyncio.sleep(0)
    for generator in generators:
        await generator.aclose()


@pytest.mark.parametrize("leaver", [0, 1, 2])
async def test_a_block_opened_by_a_wrapper_ends_for_its_own_task(shared, leaver):
    cues = [asyncio.Event() for _ in range(3)]

    async def hold(cue):
        async with Wrapper(shared):
            await cue.wait()
            assert await is_inside_async(shared)
        assert not await is_inside_async(shared)

    tasks = [await start(hold(cue)) for cue in cues]
    for index in (leaver, leaver - 1, leaver - 2):
        cues[index].set()
        await tasks[index]


def test_a_block_opened_by_a_wrapper_ends_for_its_own_thread():
    gate, cues = libgate.Gate(), [threading.Event() for _ in range(3)]
    reads, joins = gate.group("reads"), []

    def hold(cue):
        with Wrapper(reads):
            assert cue.wait(PATIENCE) and is_inside(reads)
        assert not is_inside(reads)

    for cue in cues:
        joins.append(spawn(hold, cue))
        until(lambda: gate.snapshot().inside == len(joins))
    for index in (1, 0, 2):
        cues[index].set()
        joins[index]()


async def test_an_exit_stack_may_be_closed_elsewhere(shared):
    stack = contextlib.ExitStack()
    stack.enter_context(shared)
    together(stack.close)
    assert not is_inside(shared)
    stack = contextlib.AsyncExitStack()
    await stack.enter_async_context(shared)
    await asyncio.create_task(stack.aclose())
    assert not await is_inside_async(shared)


async def test_leaving_without_entering_frees_nobody():
    gate, writes = seat()
    with writes.acquire():
        for leave in writes.__exit__, writes.__aexit__:
            with pytest.raises(libgate.InvalidArgumentError, match='cannot leave group "writes"'):
                leave(None, None, None)
        assert occupancy(gate) == (1, 0)


def test_making_an_entry_takes_nothing():
    gate, writes = seat()
    entry = writes.enter(timeout=0)
    assert occupancy(gate) == (0, 0)
    assert visit(entry) and visit(entry)


def test_async_with_needs_a_task():
    gate, writes = seat()
    with pytest.raises(RuntimeError, match="no asyncio task"):
        visit_async(writes).send(None)
    assert occupancy(gate) == (0, 0)


@pytest.mark.parametrize("kind", ["group", "key", "nested", "permit", "once", "update"])
async def test_a_request_that_is_cancelled_before_it_starts_takes_nothing(kind):
    (gate, writes), locks = seat(reentrant=True), libgate.KeyedLock()
    once, value = libgate.Once(int), libgate.Property(0)
    begin = {
        "key": locks.write(1).__aenter__,
        "permit": writes.acquire_async,
        "once": once.get_async,
        "update": lambda: value.update_async(str),
    }.get(kind, writes.__aenter__)
    async with writes if kind == "nested" else contextlib.nullcontext():
        # The traceback is kept, and with it the request.
        with pytest.raises(asyncio.TimeoutError) as _caught:
            await asyncio.wait_for(begin(), 0)
        begin().close()
    assert (occupancy(gate), len(locks)) == ((0, 0), 0)
    assert once.get(timeout=0) == value.swap(1, timeout=0) == 0


async def test_a_seat_that_wait_for_obtains_belongs_to_the_task_that_asked():
    gate, writes = seat()
    await asyncio.wait_for(writes.__aenter__(), PATIENCE)
    assert await is_inside_async(writes)
    await writes.__aexit__(None, None, None)
    assert occupancy(gate) == (0, 0)


async def test_the_async_methods_give_coroutines_as_the_stubs_say():
    _, writes = seat()
    assert isinstance(writes, contextlib.AbstractAsyncContextManager)
    for call in writes.__aenter__, lambda: writes.__aexit__(None, None, None):
        assert isinstance(step := call(), collections.abc.Coroutine)
        assert await asyncio.create_task(step) is None
