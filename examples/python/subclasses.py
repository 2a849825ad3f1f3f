"""Up to N threads may be in one subclass's method, and never two subclasses at once."""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import libgate

gate = libgate.Gate(name="jobs")


class Job(ABC):
    group: libgate.Group

    def __init_subclass__(cls, limit: int) -> None:
        cls.group = gate.group(cls.__name__, limit=limit)

    def run(self) -> None:
        with self.group:
            self.work()

    @abstractmethod
    def work(self) -> None: ...


class Migrate(Job, limit=1):
    def work(self) -> None:
        observe(self)


class Export(Job, limit=2):
    def work(self) -> None:
        observe(self)


class Query(Job, limit=4):
    def work(self) -> None:
        observe(self)


# The check keeps its own count, and does not take the gate's word for anything.
counting = threading.Lock()
inside: Counter[str] = Counter()
peaks: Counter[str] = Counter()


def observe(job: Job) -> None:
    name = type(job).__name__
    with counting:
        inside[name] += 1
        peaks[name] = max(peaks[name], inside[name])
        assert inside.total() == inside[name], f"subclasses overlapped: {inside}"
    time.sleep(0.001)
    with counting:
        inside[name] -= 1


with ThreadPoolExecutor(16) as pool:
    list(pool.map(Job.run, [Migrate(), Export(), Query()] * 40))

assert peaks["Migrate"] == 1 and 1 <= peaks["Export"] <= 2 and 1 <= peaks["Query"] <= 4
print("most threads inside at once:", dict(peaks))
