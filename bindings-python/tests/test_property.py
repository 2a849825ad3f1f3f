"""Comparing, and subscribers that fall behind."""

import array
import decimal
import threading
import time

import libgate
import pytest
from support import PATIENCE, fail, spawn, together, until

BACKLOG = 1024


class Elementwise:
    """Compares as an array of numpy does: the answer has no truth value."""

    __bool__ = fail

    def __eq__(self, _):
        return self


@pytest.mark.parametrize(
    "odd",
    [
        float("nan"),
        complex("nan"),
        decimal.Decimal("sNaN"),
        array.array("d", [float("nan")]),
        Elementwise(),
    ],
    ids=lambda it: type(it).__name__,
)
def test_p2_the_very_object_that_is_stored_matches(odd):
    value = libgate.Property(odd)
    assert value.compare_and_set(value.get(), 1.0) and value.get() == 1.0


def test_p2_another_nan_does_not_match():
    assert not libgate.Property(float("nan")).compare_and_set(float("nan"), 1.0)


def stalled(value, **options):
    """Leaves a thread in a subscriber. Gives what that has seen, and a function that frees it."""
    seen, go_on = [], threading.Event()
    value.subscribe(lambda new: (seen.append(new), go_on.wait(PATIENCE)), **options)
    join = spawn(value.set, 1)
    until(lambda: seen)
    return seen, lambda: (go_on.set(), join())


def fill_backlog(value):
    with pytest.raises(libgate.GateTimeoutError):
        for _ in range(2 * BACKLOG):
            value.add(1, timeout=0)


def test_p4_a_full_backlog_holds_writers_up_and_loses_nothing():
    value = libgate.Property(0)
    seen, resume = stalled(value)
    fill_backlog(value)
    full = value.get()
    assert BACKLOG <= full <= BACKLOG + 2
    join = spawn(value.add, 1)
    with pytest.raises(libgate.GateTimeoutError):
        value.set(0, timeout=0.05)
    assert value.get() == full
    resume()
    assert join() == full + 1
    assert seen == list(range(1, full + 2))


async def test_p4_an_async_update_waits_for_room_without_blocking_its_loop():
    value = libgate.Property(0)
    seen, resume = stalled(value)
    fill_backlog(value)
    with pytest.raises(libgate.GateTimeoutError):
        await value.update_async(fail, timeout=0.01)
    join = spawn(resume)
    last = await value.update_async(lambda old: old + 1)
    join()
    assert seen == list(range(1, last + 1))


def test_p4_latest_skips_to_the_newest_and_holds_nobody_up():
    value = libgate.Property(0)
    seen, resume = stalled(value, latest=True)
    for number in range(2, 3 * BACKLOG + 1):
        value.set(number, timeout=0)
    resume()
    assert seen == [1, 3 * BACKLOG]


def test_p4_every_write_returns_while_another_thread_outpaces_the_subscriber():
    value, delivered, lags = libgate.Property(b""), [], []
    first_returned = threading.Event()

    def slow(_):
        delivered.append(None)
        lags.append(value.version - len(delivered))
        until(lambda: value.version > 1)
        time.sleep(0.0001)

    def first():
        value.set(b"first")
        first_returned.set()

    def flood():
        until(lambda: delivered)
        for _ in range(20 * BACKLOG):
            if first_returned.is_set() and value.version > 2 * BACKLOG:
                return True
            value.set(bytes(65536))

    value.subscribe(slow)
    assert together(first, flood) == [None, True]
    assert len(delivered) == value.version and max(lags) <= BACKLOG + 1
