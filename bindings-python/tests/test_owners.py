"""G7 where one thread runs many flows of control: pools, generators, greenlets and event loops."""

import asyncio
import contextlib
import contextvars
import gc
import queue
import sys
import threading
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import greenlet
import libgate
import pytest
from libgate import DeadlockError, GateTimeoutError
from support import (
    PATIENCE,
    Crowd,
    Thing,
    Wrapper,
    holding,
    holding_async,
    occupancy,
    seat,
    spawn,
    start,
    until,
    visit,
    visit_async,
)


def holding_in_a_stack(entry):
    with contextlib.ExitStack() as stack:
        stack.enter_context(entry)
        yield


def holding_through_a_manager(entry):
    with contextlib.contextmanager(holding)(entry):
        yield


def holding_through_a_wrapper(entry):
    with Wrapper(entry):
        yield


GENERATORS = holding, holding_in_a_stack, holding_through_a_manager, holding_through_a_wrapper


@contextlib.contextmanager
def executor():
    with ThreadPoolExecutor(1) as pool:
        yield lambda *job: pool.submit(*job).result(PATIENCE)


@contextlib.contextmanager
def thread_pool():
    """Unlike an executor's, its worker calls every job from the same frame."""
    with ThreadPool(1) as pool:
        yield lambda function, *args: pool.apply_async(function, args).get(PATIENCE)


@contextlib.contextmanager
def queue_worker():
    jobs = queue.SimpleQueue()

    def work():
        for function, argument, result in iter(jobs.get, None):
            try:
                result.set_result(function(argument) if argument else function())
            except BaseException as error:
                result.set_exception(error)

    def run(function, argument=None):
        jobs.put((function, argument, result := Future()))
        return result.result(PATIENCE)

    join = spawn(work)
    try:
        yield run
    finally:
        jobs.put(None)
        join()


@pytest.fixture(params=[executor, thread_pool, queue_worker])
def run(request):
    """Runs a job on a pool's only thread."""
    with request.param() as run:
        yield run


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("generator", GENERATORS)
def test_generators_that_a_pool_steps_each_take_a_seat(run, generator, reentrant):
    gate = libgate.Gate()
    entry = gate.group("jobs", limit=3, reentrant=reentrant).enter(timeout=0)
    first, second = generator(entry), generator(entry)
    manager = contextlib.contextmanager(generator)(entry)
    run(next, first), run(next, second), run(manager.__enter__)
    assert occupancy(gate) == (3, 0)
    for job in (next, generator(entry)), (visit, entry):
        with pytest.raises(GateTimeoutError):
            run(*job)
    run(first.close), second.close(), manager.__exit__(None, None, None)
    assert occupancy(gate) == (0, 0)


def test_a_pool_that_is_handed_enter_itself_is_not_the_owner(run):
    gate, writes = seat(reentrant=True)
    entry = writes.enter(timeout=0)
    run(entry.__enter__)
    for job in (entry.__enter__,), (visit, entry):
        with pytest.raises(GateTimeoutError):
            run(*job)
    entry.__exit__(None, None, None)
    assert occupancy(gate) == (0, 0)


@pytest.mark.skipif(sys.gettrace() is not None, reason="a traced frame is known only by address")
def test_a_later_job_is_not_taken_for_an_earlier_run_of_its_function(run):
    _, writes = seat(reentrant=True)
    generator = holding(writes)

    def job(step):
        if step == "hold":
            return next(generator)
        return visit(writes.enter(timeout=0))

    run(job, "hold")
    for _ in range(5):
        with pytest.raises(GateTimeoutError):
            run(job, "visit")
    generator.close()


def test_a_key_held_by_a_generator_keeps_the_next_job_waiting(run):
    locks = libgate.KeyedLock()
    generator = holding(locks.write(1))
    run(next, generator)
    with pytest.raises(GateTimeoutError):
        run(visit, locks.read(1, timeout=0))
    generator.close()
    assert len(locks) == 0


def test_a_pool_thread_waits_for_a_generator_that_it_stepped(run):
    gate, writes = seat()
    generator = holding(writes)
    run(next, generator)
    join = spawn(run, visit, writes)
    # Longer than a thread takes to find that it waits for itself.
    until(lambda: gate.snapshot().groups[0].longest_wait > 0.15)
    generator.close()
    assert join()


@pytest.mark.parametrize("enter", [lambda it: it, Wrapper, contextlib.contextmanager(holding)])
def test_a_generator_is_inside_its_own_block_on_whichever_thread(run, enter):
    gate, writes = seat(reentrant=True)

    def steps():
        with enter(writes):
            yield
            yield visit(writes.enter(timeout=0))

    generator = steps()
    next(generator)
    assert run(next, generator)
    generator.close()
    assert occupancy(gate) == (0, 0)


def in_a_manager(entry, body):
    with contextlib.contextmanager(holding_through_a_manager)(entry):
        return body()


def in_a_wrapper(entry, body):
    with Wrapper(Wrapper(entry)):
        return body()


def in_a_stack(entry, body):
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.contextmanager(holding)(entry))
        return body()


def in_a_stack_from_a_helper(entry, body):
    def open_it():
        with contextlib.ExitStack() as stack:
            stack.enter_context(entry)
            return stack.pop_all()

    with open_it():
        return body()


def in_a_loop_over_a_generator(entry, body):
    for _ in holding(entry):
        result = body()
    return result


def after_stepping_a_generator(entry, body):
    with contextlib.closing(holding(entry)) as generator:
        next(generator)
        return body()


def after_a_local_helper(entry, body):
    def begin():
        stack.enter_context(entry)

    with contextlib.ExitStack() as stack:
        begin()
        return body()


def in_a_copied_context(entry, body):
    return in_a_manager(entry, lambda: contextvars.copy_context().run(body))


def in_a_decorator(entry, body):
    return entry(body)()


NESTINGS = [
    in_a_manager,
    in_a_wrapper,
    in_a_stack,
    in_a_stack_from_a_helper,
    in_a_loop_over_a_generator,
    after_stepping_a_generator,
    after_a_local_helper,
    in_a_copied_context,
    in_a_decorator,
]


async def call_async(function):
    return function()


@pytest.mark.parametrize("outer", NESTINGS)
@pytest.mark.parametrize(
    "host",
    [
        lambda it: it(),
        lambda it: asyncio.run(call_async(it)),
        lambda it: greenlet.greenlet(it).switch(),
        lambda it: traced()(it)(),
    ],
    ids=["thread", "task", "greenlet", "traced"],
)
def test_real_nesting_is_seen_however_it_is_written(outer, host):
    gate, writes = seat(reentrant=True)
    entry, exclusive = writes.enter(timeout=0), seat()[1].enter(timeout=0)

    def nest():
        for inner in NESTINGS:
            assert outer(entry, lambda it=inner: it(entry, lambda: occupancy(gate))) == (1, 0)
            with pytest.raises(DeadlockError):
                outer(exclusive, lambda it=inner: it(exclusive, lambda: None))

    host(nest)
    assert occupancy(gate) == (0, 0) and visit(exclusive)


@pytest.mark.parametrize("enter", [lambda it: it, Wrapper, contextlib.contextmanager(holding)])
def test_a_loop_that_fills_an_exit_stack_is_one_owner(enter):
    locks = libgate.KeyedLock()
    with pytest.raises(DeadlockError), contextlib.ExitStack() as stack:
        for key in 1, 2, 1:
            stack.enter_context(enter(locks.write(key, timeout=0)))
    assert len(locks) == 0


def test_nested_loops_over_generators_share_a_reentrant_seat():
    gate, writes = seat(reentrant=True)
    entry = writes.enter(timeout=0)
    assert [occupancy(gate) for _ in holding(entry) for _ in holding(entry)] == [(1, 0)]


@pytest.mark.parametrize("reentrant", [False, True])
def test_generators_that_are_stepped_side_by_side_each_take_a_seat(reentrant):
    gate = libgate.Gate()
    entry = gate.group("jobs", limit=2, reentrant=reentrant)
    first, second = holding(entry), holding(entry)
    next(first)
    next(second)
    assert occupancy(gate) == (2, 0)


def test_an_open_block_keeps_no_variable_of_its_callers_alive():
    gate, writes = seat()

    def begin(generator, _thing):
        next(generator)
        return generator

    thing = Thing()
    generator, watched = begin(holding_in_a_stack(writes), thing), weakref.ref(thing)
    del thing
    assert watched() is None and occupancy(gate) == (1, 0)
    del generator
    gc.collect()
    assert occupancy(gate) == (0, 0)


@contextlib.contextmanager
def traced():
    """As under a debugger or a coverage tool."""

    def tracer(*_):
        return tracer

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        yield
    finally:
        sys.settrace(before)


def test_nesting_is_seen_when_tracing_starts_inside_a_block():
    entry = seat(reentrant=True)[1].enter(timeout=0)
    assert in_a_stack(entry, traced()(lambda: in_a_stack(entry, lambda: visit(entry))))


def test_a_traced_loop_that_fills_an_exit_stack_is_one_owner():
    entry = seat()[1].enter(timeout=0)
    with traced(), pytest.raises(DeadlockError), contextlib.ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(contextlib.contextmanager(holding)(entry))


@pytest.mark.parametrize("outer", NESTINGS)
def test_a_deadlock_between_threads_is_found_however_they_entered(outer):
    left, right, both_hold = seat()[1], seat()[1], threading.Barrier(2)

    def take(one, other):
        try:
            return outer(one, lambda: (both_hold.wait(PATIENCE), visit(other))[1])
        except DeadlockError:
            return False

    before = libgate.deadlock_detection()
    libgate.set_deadlock_detection(0.01)
    try:
        joins = spawn(take, left, right), spawn(take, right, left)
        assert sorted(join() for join in joins) == [False, True]
    finally:
        libgate.set_deadlock_detection(before)


@pytest.mark.parametrize("limit", [1, 10])
@pytest.mark.parametrize("reentrant", [False, True])
async def test_a_task_that_breaks_out_of_an_async_generator_is_not_inside(limit, reentrant):
    gate = libgate.Gate()
    group = gate.group("rows", limit=limit, reentrant=reentrant)
    for _ in range(3):
        async for _ in holding_async(group):
            break
    assert await visit_async(group)
    await anext(holding_async(group))
    assert await visit_async(gate.group("other"))


async def test_an_async_generator_that_is_kept_after_a_break_leaves_room_for_another():
    group = libgate.Gate().group("rows", limit=10)
    kept = holding_async(group)
    async for _ in kept:
        break
    assert [True async for _ in holding_async(group)] and await visit_async(group)
    await kept.aclose()


async def test_the_body_of_an_async_for_nests_or_gets_deadlock_and_does_not_hang():
    (gate, reentrant), (_, exclusive) = seat(reentrant=True), seat()
    async for _ in holding_async(reentrant):
        assert await visit_async(reentrant) and occupancy(gate) == (1, 0)
    async for _ in holding_async(exclusive):
        with pytest.raises(DeadlockError):
            await visit_async(exclusive)


async def test_real_nesting_in_a_task_is_seen_through_async_wrappers():
    gate, writes = seat(reentrant=True)
    entry, manager = writes.enter(timeout=0), contextlib.asynccontextmanager(holding_async)
    for enter in manager, Wrapper:
        async with enter(entry):
            await asyncio.sleep(0)
            assert await visit_async(entry) and visit(entry)
        async with contextlib.AsyncExitStack() as stack:
            for _ in range(3):
                await stack.enter_async_context(enter(entry))
                await asyncio.sleep(0)
            assert await visit_async(entry) and occupancy(gate) == (1, 0)
    assert occupancy(gate) == (0, 0)


@pytest.mark.parametrize("outer", [in_a_decorator, in_a_manager, in_a_stack])
@pytest.mark.parametrize(
    ("limit", "reentrant", "most"), [(2, True, 2), (1, True, 1), (3, False, 2)]
)
def test_tasks_of_a_loop_that_runs_inside_a_block_keep_to_the_limit(outer, limit, reentrant, most):
    gate, crowd = libgate.Gate(), Crowd()
    group = gate.group("jobs", limit=limit, reentrant=reentrant)

    async def work():
        async with group:
            with crowd:
                await asyncio.sleep(0)

    async def main():
        await asyncio.gather(*(work() for _ in range(10)))

    outer(group, lambda: asyncio.run(main()))
    assert (crowd.most, crowd.visits, occupancy(gate)) == (most, 10, (0, 0))


def test_tasks_of_a_loop_inside_a_block_finish_while_another_group_waits():
    gate, writes = seat(reentrant=True)

    async def main():
        return await asyncio.gather(*(visit_async(writes) for _ in range(3)))

    with writes:
        join = spawn(visit, gate.group("reads"))
        until(lambda: occupancy(gate) == (1, 1))
        assert all(asyncio.run(main()))
    assert join()


def test_a_task_gets_deadlock_for_a_seat_that_the_block_around_its_loop_keeps():
    gate, writes = seat()

    async def main(entry):
        await asyncio.create_task(visit_async(entry))

    for entry in writes, gate.group("reads"):
        with writes, pytest.raises(DeadlockError):
            asyncio.run(main(entry))


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("outer", [in_a_decorator, in_a_manager, in_a_stack])
async def test_with_blocks_that_span_an_await_each_take_a_seat(outer, reentrant):
    gate, leave = libgate.Gate(), asyncio.Event()
    group = gate.group("jobs", limit=2, reentrant=reentrant)

    async def hold():
        with group:
            await leave.wait()

    tasks = [await start(hold()), await start(hold())]
    assert occupancy(gate) == (2, 0)
    with pytest.raises(DeadlockError, match="only this thread"):
        outer(group, lambda: None)
    leave.set()
    await asyncio.gather(*tasks)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("outer", [in_a_decorator, in_a_manager, in_a_stack])
def test_bare_greenlets_each_take_a_seat(outer, reentrant):
    gate, main = libgate.Gate(), greenlet.getcurrent()
    group = gate.group("jobs", limit=2, reentrant=reentrant)
    holders = [greenlet.greenlet(outer) for _ in range(2)]
    for holder in holders:
        holder.switch(group, main.switch)
    assert occupancy(gate) == (2, 0)
    with pytest.raises(GateTimeoutError):
        visit(group.enter(timeout=0))
    for holder in holders:
        holder.switch()
    assert occupancy(gate) == (0, 0)


def test_a_bare_greenlet_does_not_own_the_factory_or_update_of_another():
    once, value, main = libgate.Once(), libgate.Property(0), greenlet.getcurrent()
    holder = greenlet.greenlet(once.get)
    holder.switch(lambda: value.update(lambda _: main.switch()))
    for call in lambda it: once.get(timeout=it), lambda it: value.set(1, timeout=it):
        with pytest.raises(GateTimeoutError):
            call(0)
        # With no hub, nothing could switch back to the holder.
        with pytest.raises(DeadlockError, match="only this thread"):
            call(None)
    holder.switch(7)
    assert once.get() == value.get() == 7


async def test_a_greenlet_that_a_task_switches_to_is_inside_the_tasks_block():
    _, writes = seat(reentrant=True)
    async with writes:
        assert greenlet.greenlet(visit).switch(writes.enter(timeout=0))


@pytest.fixture
def entered_by_a_fixture():
    with (entry := seat(reentrant=True)[1].enter(timeout=0)):
        yield entry


def test_a_test_is_inside_the_block_of_its_fixture(entered_by_a_fixture):
    assert visit(entered_by_a_fixture)


def test_nesting_is_seen_at_the_top_of_a_long_module():
    entry = seat(reentrant=True)[1].enter(timeout=0)
    padding = "".join(f"x{n} = {n}.5\n" for n in range(12_000))
    source = "with entry, Wrapper(entry), Stack() as s: s.enter_context(entry); ok = visit(entry)"
    names = {"entry": entry, "visit": visit, "Wrapper": Wrapper, "Stack": contextlib.ExitStack}
    exec(padding + source, names)
    assert names["ok"]
