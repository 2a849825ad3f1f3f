"""What test_green.py checks, in a process of its own: green_cases.py LIBRARY PATCHING."""

import _thread
import importlib
import os
import signal
import sys
import time
import warnings
from pathlib import Path

LIBRARY, PATCHING = sys.argv[1:]
start_real_thread, real_sleep = _thread.start_new_thread, time.sleep
MAIN_THREAD = _thread.get_ident()
sys.path.insert(0, str(Path(__file__).parent))
# eventlet calls itself deprecated, and Python warns of forking with threads.
warnings.filterwarnings("ignore", r"(?s).*(Eventlet is deprecated|use of fork)")


def patch():
    if LIBRARY == "gevent":
        importlib.import_module("gevent.monkey").patch_all()
    else:
        importlib.import_module("eventlet").monkey_patch()


if PATCHING == "before":
    patch()
libgate = importlib.import_module("libgate")
if PATCHING == "after":
    patch()
green, support = importlib.import_module(LIBRARY), importlib.import_module("support")
occupancy, seat, visit = support.occupancy, support.seat, support.visit


def join(greenlet):
    return greenlet.get() if LIBRARY == "gevent" else greenlet.wait()


def until(condition):
    deadline = time.monotonic() + support.PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        green.sleep(0.001)


def raised_by(function):
    try:
        function()
    except BaseException as error:
        return type(error)


def soon_on_a_real_thread(gate, action):
    def run():
        while not occupancy(gate)[1]:
            real_sleep(0.001)
        action()

    start_real_thread(run, ())


def check_greenlets_take_turns():
    def acquiring(body):
        with writes.acquire():
            body()

    (_, writes), value = seat(), libgate.Property(0)
    (_, nesting), locks = seat(reentrant=True), libgate.KeyedLock()
    for guard in (
        lambda body: writes(body)(),
        lambda body: nesting(nesting(body))(),
        lambda body: locks.write(1)(body)(),
        lambda body: value.update(lambda _: body()),
        acquiring,
    ):
        crowd = support.Crowd()

        def body(crowd=crowd):
            with crowd:
                green.sleep(0.001)

        for greenlet in [green.spawn(guard, body) for _ in range(5)]:
            join(greenlet)
        assert (crowd.most, crowd.visits) == (1, 5)


def check_greenlets_share_one_run():
    def make(*_):
        runs.append(green.sleep(0.001))
        return len(runs)

    for get, *key in (libgate.Once(make).get,), (libgate.OnceMap(make).get, "key"):
        runs = []
        assert [join(it) for it in [green.spawn(get, *key) for _ in range(5)]] == [1] * 5


def check_a_greenlet_that_comes_back_in_gets_deadlock():
    (_, writes), once, value = seat(), libgate.Once(), libgate.Property(0)
    for nest in (
        writes(lambda: visit(writes)),
        lambda: once.get(once.get),
        lambda: value.update(value.set),
        lambda: value.update(value.wait_changed),
    ):
        assert join(green.spawn(raised_by, nest)) is libgate.DeadlockError


def check_wait_changed_lets_the_writer_run():
    value = libgate.Property(0)
    green.spawn(value.set, 1)
    assert value.wait_changed(0) == 1


def check_a_wait_ends_without_a_trace():
    gate, writes = seat()

    def with_green_timeout():
        with green.Timeout(0.01):
            visit(writes)

    with writes.acquire():
        assert raised_by(with_green_timeout) is green.Timeout
        assert raised_by(lambda: writes.acquire(0.01)) is libgate.GateTimeoutError
        waiter = green.spawn(visit, writes)
        until(lambda: occupancy(gate) == (1, 1))
        waiter.kill()
        assert occupancy(gate) == (1, 0)
        waiter = green.spawn(visit, writes)
        until(lambda: occupancy(gate) == (1, 1))
        if LIBRARY == "gevent":
            waiter.kill(block=False)
    # It has been granted the seat, and is killed before it runs.
    waiter.kill()
    assert occupancy(gate) == (0, 0)


def check_ctrl_c_ends_a_wait():
    gate, writes = seat()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with writes.acquire():
        soon_on_a_real_thread(gate, lambda: signal.pthread_kill(MAIN_THREAD, signal.SIGINT))
        assert raised_by(lambda: visit(writes)) is KeyboardInterrupt
        assert occupancy(gate) == (1, 0)


def check_a_real_thread_wakes_a_greenlet():
    descriptors = len(os.listdir("/proc/self/fd"))
    for _ in range(20):
        gate, writes = seat()
        soon_on_a_real_thread(gate, writes.acquire().release)
        assert visit(writes)
    until(lambda: len(os.listdir("/proc/self/fd")) <= descriptors)


def check_writers_wait_for_a_subscriber_that_yields():
    value, seen = libgate.Property(0), []
    value.subscribe(lambda new: seen.append(new) or green.sleep(0))

    def write():
        for _ in range(1500):
            value.add(1)
            assert value.version - len(seen) < 1100

    for writer in [green.spawn(write) for _ in range(2)]:
        join(writer)
    assert seen == list(range(1, 3001))


def check_a_child_does_not_hang_on_an_inherited_seat():
    _, writes = seat()
    with writes.acquire():
        if (child := os.fork()) == 0:
            signal.alarm(support.PATIENCE)
            os._exit(raised_by(lambda: visit(writes)) is not libgate.ForkedError)
        assert os.waitpid(child, 0)[1] == 0


# First while the thread may have no hub yet, and so blocks.
check_ctrl_c_ends_a_wait()
if LIBRARY == "gevent":  # Its hub would print the interrupt as it passes it on.
    green.get_hub().NOT_ERROR += (KeyboardInterrupt,)
for name, check in list(globals().items()):
    if name.startswith("check_"):
        check()
        print(name)

# X7: the process exits quietly with a greenlet still waiting.
green.spawn(libgate.Property(0).wait_changed, 0)
green.sleep(0)
