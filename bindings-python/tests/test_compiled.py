"""G7 in code that Cython has compiled."""

import asyncio
import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import libgate
import pytest
from libgate import DeadlockError, GateTimeoutError
from support import Crowd, Wrapper, holding, holding_async, occupancy, seat, start, visit


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    source = shutil.copy(Path(__file__).with_name("compiled_cases.pyx"), folder)
    command = [sys.executable, "-I", "-m", "Cython.Build.Cythonize", "-3iq", source]
    subprocess.run(command, check=True, cwd=folder, env={**os.environ, "CFLAGS": "-O0"})
    spec = importlib.util.spec_from_file_location("compiled_cases", next(folder.glob("*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_compiled_code_nests(compiled):
    gate, writes = seat(reentrant=True)
    entry = writes.enter(timeout=0)
    assert compiled.nest(entry, lambda: visit(entry))
    for generator in holding, compiled.holding:
        manager = contextlib.contextmanager(generator)(entry)
        assert compiled.call_inside(manager, lambda: compiled.nest(entry, lambda: True))
    assert compiled.call_inside(Wrapper(entry), lambda: visit(entry))
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(compiled.nest, entry, lambda: True).result()
    with pytest.raises(DeadlockError):
        compiled.nest(seat()[1].enter(timeout=0), bool)
    assert occupancy(gate) == (0, 0)


def test_compiled_generators_that_a_pool_steps_each_take_a_seat(compiled):
    entry = seat(reentrant=True)[1].enter(timeout=0)
    first = compiled.holding(entry)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(next, first).result()
        with pytest.raises(GateTimeoutError):
            pool.submit(next, compiled.holding(entry)).result()
    first.close()
    assert visit(entry)


@pytest.mark.parametrize("enter", [lambda it: it, contextlib.asynccontextmanager(holding_async)])
async def test_compiled_coroutines_nest_and_leave_their_own_blocks(compiled, enter):
    gate = libgate.Gate()
    entry = gate.group("jobs", limit=3, reentrant=True).enter(timeout=0)
    cues = [asyncio.Event() for _ in range(3)]
    tasks = [await start(compiled.nest_async(enter(entry), entry, cue)) for cue in cues]
    assert occupancy(gate) == (3, 0)
    with contextlib.ExitStack() as seats:
        for index in 0, 2, 1:
            cues[index].set()
            assert await tasks[index]
            seats.enter_context(entry.acquire())


async def test_compiled_with_blocks_that_span_an_await_each_take_a_seat(compiled):
    gate, cue = libgate.Gate(), asyncio.Event()
    group = gate.group("jobs", limit=2, reentrant=True)
    tasks = [await start(compiled.hold_across_await(group, cue)) for _ in range(2)]
    assert occupancy(gate) == (2, 0)
    cue.set()
    await asyncio.gather(*tasks)


def test_compiled_tasks_of_a_loop_inside_a_block_keep_to_the_limit(compiled):
    group, crowd = libgate.Gate().group("jobs", limit=2, reentrant=True), Crowd()

    def run():
        asyncio.run(compiled.gather([compiled.work(group, crowd) for _ in range(10)]))

    group(run)()
    compiled.call_inside(group, run)
    assert (crowd.most, crowd.visits) == (2, 20)
