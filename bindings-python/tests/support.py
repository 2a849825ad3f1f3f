import asyncio
import builtins
import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import libgate

ROOT = Path(__file__).parents[2]
# Seconds for which a test waits for something that ought to happen.
PATIENCE = 10

if sys.version_info < (3, 11):
    from exceptiongroup import ExceptionGroup
else:
    ExceptionGroup = builtins.ExceptionGroup


class Oops(Exception):
    pass


class Thing:
    pass


def fail(*_):
    raise Oops


def seat(**options):
    """A gate in exact order, and its one group of one seat."""
    gate = libgate.Gate(patience=0, name="db")
    return gate, gate.group("writes", limit=1, **options)


def occupancy(gate):
    snapshot = gate.snapshot()
    return snapshot.inside, snapshot.waiting


def spawn(function, *args):
    """Runs it on a thread, and gives a function that joins that and returns the result."""
    future = Future()

    def run():
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return lambda: future.result(2 * PATIENCE)


def together(*functions):
    return [join() for join in [spawn(function) for function in functions]]


def _tries(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        yield 0.001


def until(condition):
    for pause in _tries(condition):
        time.sleep(pause)


async def until_async(condition):
    for pause in _tries(condition):
        await asyncio.sleep(pause)


async def start(coroutine):
    """Gives its task, which has run up to its first wait."""
    task = asyncio.ensure_future(coroutine)
    await asyncio.sleep(0)
    return task


def visit(entry):
    with entry:
        return True


async def visit_async(entry):
    async with entry:
        return True


def holding(entry):
    with entry:
        yield


async def holding_async(entry):
    async with entry:
        yield


class Wrapper:
    """Its methods have one shape, so an exit's frame gets the address that an entry's had."""

    def __init__(self, entry):
        self.entry = entry

    def __enter__(self, *arguments):
        self.entry.__enter__(*arguments)

    def __exit__(self, *arguments):
        self.entry.__exit__(*arguments)

    async def __aenter__(self, *arguments):
        await self.entry.__aenter__(*arguments)

    async def __aexit__(self, *arguments):
        await self.entry.__aexit__(*arguments)


class Crowd:
    """Counts those who are in its `with` block at once."""

    def __init__(self):
        self.lock = threading.Lock()
        self.inside = self.most = self.visits = 0

    def __enter__(self):
        with self.lock:
            self.inside += 1
            self.visits += 1
            self.most = max(self.most, self.inside)

    def __exit__(self, *_):
        with self.lock:
            self.inside -= 1


def signal_when_waiting(gate, number):
    def send():
        until(lambda: gate.snapshot().waiting)
        os.kill(os.getpid(), number)

    spawn(send)


def run_python(*arguments):
    """Gives the output of a process that must succeed, with nothing on stderr."""
    done = subprocess.run(
        [sys.executable, "-I", *arguments], capture_output=True, text=True, timeout=3 * PATIENCE
    )
    assert (done.returncode, done.stderr) == (0, ""), f"{done.returncode}: {done.stderr}"
    return done.stdout


def run_script(source):
    prelude = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "import asyncio, os, signal, threading, time, libgate\n"
        "from support import *\n"
    )
    return run_python("-c", prelude + textwrap.dedent(source))
