import asyncio
import itertools
import random
import sys
import threading
import time
from collections import Counter

import libgate
import pytest
from support import PATIENCE, Thing, occupancy, seat, spawn, together, until, visit


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.fixture
def detection():
    before = libgate.deadlock_detection()
    yield libgate.set_deadlock_detection
    libgate.set_deadlock_detection(before)


class Census:
    def __init__(self):
        self.lock = threading.Lock()
        self.inside = Counter()
        self.entries = 0

    def arrive(self, group, limit):
        with self.lock:
            self.inside[group] += 1
            self.entries += 1
            assert self.inside.total() == self.inside[group] <= limit

    def leave(self, group):
        with self.lock:
            self.inside[group] -= 1


@pytest.mark.parametrize("patience", [0, 0.001])
def test_g1_two_loops_and_plain_threads_share_a_gate(patience):
    gate, census = libgate.Gate(patience), Census()
    groups = [gate.group("a", limit=1), gate.group("b", limit=2), gate.group("c", limit=4)]

    def thread(seed):
        for group in random.Random(seed).choices(groups, k=60):
            with group:
                census.arrive(group, group.limit)
                time.sleep(0)
                census.leave(group)

    async def task(seed):
        for group in random.Random(seed).choices(groups, k=20):
            async with group:
                census.arrive(group, group.limit)
                await asyncio.sleep(0)
                census.leave(group)

    async def tasks(first):
        await asyncio.gather(*map(task, range(first, first + 6)))

    together(
        lambda: asyncio.run(tasks(10)),
        lambda: asyncio.run(tasks(20)),
        lambda: thread(1),
        lambda: thread(2),
    )
    assert census.entries == 2 * 6 * 20 + 2 * 60
    assert occupancy(gate) == (0, 0)


def test_g4_an_endless_overlapping_stream_does_not_starve_another_group():
    gate, stop = libgate.Gate(), threading.Event()
    reads = gate.group("reads")

    def stream():
        # The next seat is taken before the last is given up, for as long as the gate allows.
        held = reads.acquire()
        while not stop.is_set():
            following = reads.try_acquire()
            held.release()
            held = following or reads.acquire()
        held.release()

    join = spawn(stream)
    until(lambda: gate.snapshot().active == "reads")
    try:
        assert visit(gate.group("writes").enter(timeout=PATIENCE))
    finally:
        stop.set()
    join()


def test_g8_any_thread_may_release_a_permit():
    gate, writes = seat()
    permit = writes.acquire()
    waiter = spawn(visit, writes)
    until(lambda: occupancy(gate) == (1, 1))
    assert gate.snapshot().groups[0].longest_wait > 0
    together(permit.release, permit.release)
    assert waiter()
    assert occupancy(gate) == (0, 0)


def test_g9_close_wakes_blocked_threads():
    gate, writes = seat()
    with writes:
        waiter = spawn(visit, writes)
        until(lambda: occupancy(gate) == (1, 1))
        gate.close()
        with pytest.raises(libgate.ClosedError):
            waiter()


def test_x3_a_timeout_racing_a_grant_gives_one_or_the_other():
    gate, writes = seat()

    def contend():
        entered = 0
        for _ in range(1500):
            try:
                with writes.enter(timeout=1e-5):
                    assert gate.snapshot().inside == 1
                    entered += 1
            except libgate.GateTimeoutError:
                pass
        return entered

    assert sum(together(contend, contend, contend)) > 0
    assert occupancy(gate) == (0, 0)


def hold_group(name):
    group = libgate.Gate(name=name).group("only", limit=1)
    return lambda body: group(body)()


def hold_key(name):
    entry = libgate.KeyedLock(name=name).write(7)
    return lambda body: entry(body)()


def hold_once(name):
    return libgate.Once(name=name).get


def hold_property(name):
    value = libgate.Property(0, name=name)
    return lambda body: value.update(lambda _: body())


def cross(first, second):
    """Two threads each take one and then want the other. Gives their joins."""
    both_hold = threading.Barrier(2)

    def take(one, other):
        def body():
            both_hold.wait(PATIENCE)
            other(lambda: None)

        try:
            one(body)
        except libgate.GateError as error:
            return error

    return spawn(take, first, second), spawn(take, second, first)


@pytest.mark.parametrize("other", [hold_group, hold_key, hold_once, hold_property])
def test_a_deadlock_between_threads_fails_exactly_one(detection, other):
    detection(0.01)
    (error,) = filter(None, [join() for join in cross(hold_group("left"), other("right"))])
    assert isinstance(error, libgate.DeadlockError)
    assert '"left"' in str(error) and '"right"' in str(error)


def test_deadlock_detection_is_on_by_default_and_can_be_turned_off(detection):
    assert libgate.deadlock_detection() == 1
    detection(0)
    detection(None)
    assert libgate.deadlock_detection() is None
    gates = [libgate.Gate(), libgate.Gate()]
    groups = [gate.group("only", limit=1) for gate in gates]
    joins = cross(*(lambda body, group=group: group(body)() for group in groups))
    until(lambda: all(gate.snapshot().groups[0].longest_wait > 0.1 for gate in gates))
    gates[0].close()
    (error,) = filter(None, [join() for join in joins])
    assert isinstance(error, libgate.ClosedError)


def test_o1_threads_share_one_run_and_others_can_time_out():
    running, finish, runs = threading.Event(), threading.Event(), []

    def load():
        runs.append(Thing())
        running.set()
        assert finish.wait(PATIENCE)
        return runs[-1]

    once = libgate.Once(load)
    joins = [spawn(once.get) for _ in range(4)]
    assert running.wait(PATIENCE)
    with pytest.raises(libgate.GateTimeoutError):
        once.get(timeout=0.01)
    finish.set()
    assert [join() for join in joins] == runs * 4


def test_o5_a_reset_from_another_thread_keeps_the_run_from_being_stored():
    once = libgate.Once(lambda: together(once.reset) and "stale")
    assert once.get() == "stale"
    assert not once.is_set


def test_o7_each_key_is_made_once_and_blocks_no_other():
    every_key_running = threading.Barrier(3)

    def make(key):
        every_key_running.wait(PATIENCE)
        return Thing()

    edges = libgate.OnceMap(make)
    made = together(*(lambda n=n: edges.get((n % 3, "to", 9)) for n in range(9)))
    assert made == made[:3] * 3


def test_h3_finalizers_run_on_the_thread_that_ends_the_last_lease():
    handle, threads = libgate.Handle("file"), []
    handle.on_finalize(lambda _: threads.append(threading.get_ident()))
    lease = handle.lease()
    handle.close()
    assert threads == together(lambda: lease.release() or threading.get_ident())


def test_r3_a_broadcast_visits_each_stable_member_once_while_others_come_and_go():
    registry, stable, stop = libgate.Registry(), [Thing() for _ in range(50)], threading.Event()
    deaths = itertools.count()

    def churn():
        added = 0
        while not stop.is_set():
            members = [Thing() for _ in range(5)]
            added += len({registry.add(it, lambda _: next(deaths)) for it in members})
        return added

    joins = [spawn(churn), spawn(churn)]
    try:
        for member in stable:
            registry.add(member)
        for _ in range(100):
            seen = []
            registry.broadcast(lambda member: seen.append(member))  # noqa: B023
            assert [member for member in seen if member in stable] == stable
    finally:
        stop.set()
    seen.clear()
    assert sum(join() for join in joins) == next(deaths)
    assert list(registry) == stable


def test_p2_p4_racing_writers_lose_nothing_and_subscribers_see_every_version_in_order():
    count, early, late = libgate.Property(0), [], []
    count.subscribe(lambda value: early.append(value))

    def increment_by_comparing():
        while not count.compare_and_set(seen := count.get(), seen + 1):
            pass

    def write():
        for _ in range(200):
            count.add(1)
            count.update(lambda value: value + 1)
            increment_by_comparing()

    def subscribe_late():
        count.wait_changed(0)
        count.subscribe(late.append)

    together(subscribe_late, *[write] * 8)
    assert count.get() == count.version == 8 * 600
    assert early == list(range(1, 8 * 600 + 1))
    assert late == early[len(early) - len(late) :]


def test_k1_a_key_churning_between_idle_and_held_never_overlaps():
    locks, census = libgate.KeyedLock(), Census()

    def churn(seed):
        for access in random.Random(seed).choices(["read", "write"], k=300):
            with getattr(locks, access)("row"):
                census.arrive(access, 1 if access == "write" else 6)
                census.leave(access)

    together(*(lambda seed=seed: churn(seed) for seed in range(6)))
    assert (census.entries, len(locks)) == (1800, 0)
