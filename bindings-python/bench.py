"""Uncontended costs beside their peers, as one JSON object a line."""

import asyncio
import functools
import json
import statistics
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AbstractContextManager
from importlib.metadata import version
from itertools import repeat
from typing import Any, NamedTuple

import aiologic
import libgate

ROUNDS = 41
SECONDS_A_SAMPLE = 0.005

# Does the work this many times.
Work = Callable[[int], object]


class Row(NamedTuple):
    name: str
    work: Work
    peer: str | None = None
    at_most: float | None = None


class Recipe:
    """The usual hand-made gate: a condition around the active group, then a semaphore for each."""

    def __init__(self, limit: int) -> None:
        self.changed = threading.Condition()
        self.active: object = None
        self.inside = 0
        self.seats = threading.Semaphore(limit)

    def __enter__(self) -> None:
        with self.changed:
            while self.inside and self.active is not self:
                self.changed.wait()
            self.active = self
            self.inside += 1
        self.seats.acquire()

    def __exit__(self, *_: object) -> None:
        self.seats.release()
        with self.changed:
            self.inside -= 1
            if not self.inside:
                self.changed.notify_all()


def entering(lock: AbstractContextManager[Any]) -> Work:
    def work(times: int) -> None:
        for _ in repeat(None, times):
            with lock:
                pass

    return work


def entering_in_calls(lock: AbstractContextManager[Any]) -> Work:
    def enter() -> None:
        with lock:
            pass

    return calling(enter)


def entering_async(lock: AbstractAsyncContextManager[Any], loop: asyncio.AbstractEventLoop) -> Work:
    async def work(times: int) -> None:
        for _ in repeat(None, times):
            async with lock:
                pass

    return lambda times: loop.run_until_complete(work(times))


def calling(function: Callable[[], object]) -> Work:
    def work(times: int) -> None:
        for _ in repeat(None, times):
            function()

    return work


def getting(source: libgate.Once[Any] | libgate.Property[Any]) -> Work:
    def work(times: int) -> None:
        for _ in repeat(None, times):
            source.get()

    return work


def seconds_each(work: Work, times: int) -> float:
    start = time.perf_counter()
    work(times)
    return (time.perf_counter() - start) / times


def report(title: str, *rows: Row) -> None:
    table = f"Python {sys.version_info.major}.{sys.version_info.minor}, {title}"
    fastest = [min(seconds_each(row.work, 1000) for _ in range(3)) for row in rows]
    sizes = [int(SECONDS_A_SAMPLE / each) + 1 for each in fastest]
    rounds = [
        [seconds_each(row.work, size) for row, size in zip(rows, sizes, strict=True)]
        for _ in range(ROUNDS)
    ]
    for row, samples in zip(rows, zip(*rounds, strict=True), strict=True):
        value = round(statistics.median(samples) * 1e9, 1)
        line = {"table": table, "value": value, "unit": "ns", **row._asdict(), "work": None}
        print(json.dumps({key: it for key, it in line.items() if it is not None}))


def group() -> libgate.Group:
    return libgate.Gate().group("reads", limit=3)


def main() -> None:
    rlock, semaphore, cache = "threading.RLock", "asyncio.Semaphore", "functools.cache hit"
    aiologic_semaphore = f"aiologic {version('aiologic')} Semaphore"
    report(
        "uncontended enter and leave",
        Row("with group", entering(group()), rlock, 1.0),
        Row(rlock, entering(threading.RLock())),
        Row("threading.Semaphore", entering(threading.Semaphore(3)), rlock),
        Row(aiologic_semaphore, entering(aiologic.Semaphore(3)), rlock),
        Row("the recipe", entering(Recipe(3)), rlock),
    )
    report(
        "the same, as the body of a function",
        Row("with group", entering_in_calls(group()), rlock),
        Row(rlock, entering_in_calls(threading.RLock())),
    )
    loop = asyncio.new_event_loop()
    report(
        "uncontended async enter and leave",
        Row("async with group", entering_async(group(), loop), semaphore, 0.8),
        Row(semaphore, entering_async(asyncio.Semaphore(3), loop)),
        Row(aiologic_semaphore, entering_async(aiologic.Semaphore(3), loop), semaphore),
    )
    loop.close()
    report(
        "reading a value that is ready",
        Row("Once.get()", getting(libgate.Once(object)), cache, 1.5),
        Row("Property.get()", getting(libgate.Property(0)), cache),
        Row("@once function", calling(libgate.once(object)), cache),
        Row(cache, calling(functools.cache(object))),
    )


if __name__ == "__main__":
    main()
