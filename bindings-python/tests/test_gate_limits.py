"""G11 to G14 and G16: live limits, weights, caps on the queue, waiting for idle, and totals."""

import asyncio
import contextlib
import pickle
import random
import signal
import sys
import threading
from functools import partial

import libgate
import pytest
import trio
from libgate import (
    DeadlockError,
    GateCancelledError,
    GateFullError,
    GateTimeoutError,
    InvalidArgumentError,
    LimitExceededError,
)
from support import (
    PATIENCE,
    Oops,
    holding,
    holding_async,
    occupancy,
    seat,
    spawn,
    start,
    together,
    until,
    until_async,
    visit,
    visit_async,
)


def pool(limit=5, **options):
    gate = libgate.Gate(patience=0)
    return gate, gate.group("pool", limit=limit, **options)


async def test_g11_a_raised_limit_admits_threads_and_tasks_and_a_lowered_one_evicts_nobody():
    gate, group = pool(1)
    first, join = group.acquire(), spawn(group.acquire)
    task = await start(group.acquire_async())
    await until_async(lambda: occupancy(gate) == (1, 2))
    group.set_limit(3)
    with await task, join():
        group.set_limit(2)
        assert occupancy(gate) == (3, 0)
        first.release()
        assert group.try_acquire() is None
    assert gate.group("pool", limit=1) is gate.group("pool", limit=2) is group
    group.set_limit(None)
    assert group.limit is None


async def test_g12_every_way_in_takes_a_weight():
    gate, group = pool()
    heavy = group.enter(weight=3)

    def inside():
        return gate.snapshot().inside

    @heavy
    async def decorated():
        return inside()

    seen = [heavy(inside)(), await decorated()]
    for way_in in (
        lambda: heavy,
        lambda: heavy.enter(timeout=1),
        lambda: contextlib.contextmanager(holding)(heavy),
        heavy.acquire,
        heavy.try_acquire,
        partial(group.acquire, weight=3),
        partial(group.try_acquire, weight=3),
    ):
        with way_in():
            seen.append(inside())
    async with heavy:
        seen.append(inside())
    async with await group.acquire_async(weight=3):
        seen.append(inside())
    assert seen == [3] * 11 and inside() == 0
    assert repr(heavy).endswith(" weight=3>")


def test_g12_the_limit_bounds_the_sum_among_threads():
    (gate, group), lock, inside, sums = pool(), threading.Lock(), [], []

    def work(seed):
        for weight in random.Random(seed).choices(range(1, 6), k=200):
            with group.enter(weight=weight):
                with lock:
                    inside.append(weight)
                    sums.append(sum(inside))
                threading.Event().wait(0)
                with lock:
                    inside.remove(weight)

    with group.acquire(weight=5) as blocker:
        joins = [spawn(work, seed) for seed in range(6)]
        until(lambda: occupancy(gate) == (5, 6))
        blocker.release()
    together(*joins)
    assert (max(sums), len(sums), occupancy(gate)) == (5, 1200, (0, 0))


def test_g12_overlapping_blocks_each_give_back_their_own_weight():
    gate, group = pool()
    light, heavy = holding(group), holding(group.enter(weight=3))
    together(lambda: next(light), lambda: next(heavy))
    light.close()
    assert occupancy(gate) == (3, 0)
    heavy.close()
    assert occupancy(gate) == (0, 0)


async def test_g12_the_body_of_an_async_for_gets_deadlock_only_if_its_weight_can_never_fit():
    gate, group = pool()
    async for _ in holding_async(group.enter(weight=3)):
        assert await visit_async(group.enter(weight=2))
        with pytest.raises(DeadlockError):
            await visit_async(group.enter(PATIENCE, weight=3))
    assert occupancy(gate) == (0, 0)


@pytest.mark.parametrize(
    ("bad", "kind"),
    [
        (0, InvalidArgumentError),
        (-1, InvalidArgumentError),
        (-(10**30), InvalidArgumentError),
        (10**30, (InvalidArgumentError, LimitExceededError)),
        (1.5, TypeError),
        (2.0, TypeError),
        (True, TypeError),
        ("2", TypeError),
    ],
)
def test_a_bad_weight_limit_or_cap_is_named_and_changes_nothing(bad, kind):
    gate, group = pool()
    before = gate.snapshot(), gate.stats()
    for way_in in group.enter, group.acquire, group.try_acquire, group.acquire_async:
        with pytest.raises(kind, match="weight") as caught:
            way_in(weight=bad)
        assert str(2**64 - 1) not in str(caught.value)
    with pytest.raises(kind, match="limit"):
        group.set_limit(bad)
    with pytest.raises(kind, match="max_waiting"):
        gate.group("new", max_waiting=bad)
    assert (gate.snapshot(), gate.stats()) == before


def test_g12_a_weight_over_the_limit_or_on_a_key_is_refused():
    with pytest.raises(InvalidArgumentError, match="limit"):
        pool()[1].acquire(weight=6)
    with pytest.raises(InvalidArgumentError, match="no weight"):
        libgate.KeyedLock().read(1).acquire(weight=2)


async def test_g13_threads_and_tasks_share_the_cap():
    gate, group = seat(max_waiting=2)
    assert (group.max_waiting, seat()[1].max_waiting) == (2, None)
    with group.acquire():
        join, task = spawn(visit, group), await start(visit_async(group))
        await until_async(lambda: occupancy(gate) == (1, 2))
        with pytest.raises(GateFullError, match="writes"):
            visit(group)
        with pytest.raises(GateFullError):
            await visit_async(group)
        assert group.try_acquire() is None
    assert await task and await asyncio.to_thread(join)
    assert gate.stats().groups["writes"].rejected == 2


async def test_g14_a_closed_gate_is_idle_once_its_holders_leave():
    gate, group = seat()
    with group.acquire():
        gate.close()
        join, task = spawn(gate.wait_idle), await start(gate.wait_idle_async())
        with pytest.raises(GateTimeoutError):
            gate.wait_idle(0.001)
        with pytest.raises(GateTimeoutError, match="db"):
            await gate.wait_idle_async(0.001)
        assert not task.done()
    assert (await task, join()) == (None, None)


def test_g14_trio_waits_for_idle():
    gate, group = seat()

    async def main():
        async with trio.open_nursery() as nursery:
            with await group.acquire_async():
                with trio.move_on_after(0.001) as scope:
                    await gate.wait_idle_async()
                nursery.start_soon(gate.wait_idle_async)
                await trio.lowlevel.checkpoint()
        return scope.cancelled_caught

    assert trio.run(main)


@pytest.mark.parametrize("reentrant", [False, True])
async def test_g14_waiting_for_idle_from_inside_is_a_deadlock(reentrant):
    gate, group = seat(reentrant=reentrant)
    with group, pytest.raises(DeadlockError):
        gate.wait_idle(PATIENCE)
    async with group:
        with pytest.raises(DeadlockError):
            await gate.wait_idle_async(PATIENCE)
        other = await start(gate.wait_idle_async())
    await other


def test_g14_a_signal_ends_a_wait_for_idle():
    def interrupt(*_):
        raise Oops

    def wait():
        gate.wait_idle(PATIENCE)

    def send():
        until(lambda: sys._current_frames()[main].f_code is wait.__code__)
        signal.pthread_kill(main, signal.SIGUSR1)

    (gate, group), main = seat(), threading.get_ident()
    previous = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with group.acquire(), pytest.raises(Oops):
            spawn(send)
            wait()
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert visit(group)


async def test_g14_cancelled_waiters_get_an_ordinary_error_and_later_ones_are_served():
    gate, writes = seat()
    reads = gate.group("reads")
    with writes.acquire():
        join, tasks = spawn(visit, writes), [await start(visit_async(it)) for it in (writes, reads)]
        await until_async(lambda: occupancy(gate) == (1, 3))
        for foreign in "unknown", seat()[1]:
            with pytest.raises(InvalidArgumentError, match="no group"):
                gate.cancel_waiters(foreign)
        with pytest.raises(TypeError, match="Group or its name"):
            gate.cancel_waiters(1)
        assert [gate.cancel_waiters(it) for it in ("reads", reads, None)] == [1, 0, 2]
        later = await start(visit_async(writes))
    for task in tasks:
        with pytest.raises(GateCancelledError):
            await task
    with pytest.raises(GateCancelledError):
        join()
    assert await later


async def test_g16_timeouts_of_threads_and_tasks_are_counted_and_cancellations_are_not():
    gate, group = seat()
    assert visit(group) and await visit_async(group)
    assert gate.stats().groups == {"writes": libgate.GroupStats(0, 0.0, 0, 0)}
    with group.acquire():
        with pytest.raises(GateTimeoutError):
            group.acquire(0.01)
        for request in group.acquire_async(0.01), visit_async(group.enter(0.01)):
            with pytest.raises(GateTimeoutError):
                await request
        (task := await start(visit_async(group))).cancel()
        await asyncio.wait([task])
    stats = gate.stats()
    totals = stats.groups["writes"]
    assert (totals.waits, totals.timeouts, totals.rejected) == (4, 3, 0) and totals.waited > 0.01
    assert pickle.loads(pickle.dumps(stats)) == stats
