"""Sleeping and waking under gevent and eventlet. Neither is imported unless the program has."""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

from . import _asyncio, _trio

# gevent raises LoopExit when nothing is scheduled, but a real thread may yet wake a parker.
_LONGEST_SLEEP = 3600.0


class _GeventParker:
    def __init__(self, hub: Any) -> None:
        self._loop, self._woken = hub.loop, import_module("gevent.event").Event()

    def sleep(self, seconds: float | None) -> None:
        self._woken.wait(_LONGEST_SLEEP if seconds is None else min(seconds, _LONGEST_SLEEP))
        self._woken.clear()

    def wake(self) -> None:
        self._loop.run_callback_threadsafe(self._woken.set)

    def close(self) -> None:
        pass


class _Inbox:
    """Lets any thread call into an eventlet hub, which has no way of its own.

    The parkers of one hub share it, and it lasts until they and their wakers are gone.
    """

    def __init__(self, hub: Any) -> None:
        # The patched `read` and `write` may switch greenlets.
        self._os = sys.modules["eventlet.patcher"].original("os")
        self._pipe: tuple[int, int] = self._os.pipe()
        for end in self._pipe:
            os.set_blocking(end, False)
        self._calls: deque[Callable[[], object]] = deque()
        self._key, self._parkers = (os.getpid(), hub), 0
        self._listener = hub.add(hub.READ, self._pipe[0], self._run, _ignore, _ignore)

    @classmethod
    def join(cls, hub: Any) -> _Inbox:
        key = os.getpid(), hub
        inbox = _inboxes.get(key) or _inboxes.setdefault(key, cls(hub))
        inbox._parkers += 1
        return inbox

    def leave(self) -> None:
        self._parkers -= 1
        if not self._parkers:
            self._stop_listening()

    def _stop_listening(self) -> None:
        if _inboxes.pop(self._key, None):
            self._key[1].remove(self._listener)
            self._listener = None

    def post(self, call: Callable[[], object]) -> None:
        self._calls.append(call)
        try:
            self._os.write(self._pipe[1], b"\0")
        except BlockingIOError:  # It is full, so the hub is going to wake.
            pass

    def _run(self, _descriptor: int) -> None:
        if self._key[0] != os.getpid():  # What is in the pipe is the parent's.
            self._stop_listening()
            return
        try:
            self._os.read(self._pipe[0], 65536)
        except BlockingIOError:
            pass
        while self._calls:
            self._calls.popleft()()

    def __del__(self) -> None:
        for end in getattr(self, "_pipe", ()):
            self._os.close(end)


def _ignore(*_: object) -> None:
    pass


# By process and hub.
_inboxes: dict[tuple[int, object], _Inbox] = {}


class _EventletParker:
    def __init__(self, hub: Any) -> None:
        self._woken = sys.modules["eventlet.semaphore"].Semaphore(0)
        self._inbox = _Inbox.join(hub)

    def sleep(self, seconds: float | None) -> None:
        self._woken.acquire(timeout=seconds)

    def wake(self) -> None:
        self._inbox.post(self._woken.release)

    def close(self) -> None:
        self._inbox.leave()


def _gevent_hub() -> Any:
    look_up = getattr(sys.modules.get("gevent._hub_local"), "get_hub_if_exists", None)
    return look_up() if look_up else None


def _eventlet_hub() -> Any:
    return getattr(getattr(sys.modules.get("eventlet.hubs"), "_threadlocal", None), "hub", None)


def has_hub() -> bool:
    """Whether this thread has a hub, the greenlet that schedules the others."""
    return _gevent_hub() is not None or _eventlet_hub() is not None


def _is_patched() -> bool:
    gevent, eventlet = sys.modules.get("gevent.monkey"), sys.modules.get("eventlet.patcher")
    return bool(
        (gevent and gevent.is_anything_patched()) or (eventlet and eventlet.already_patched)
    )


def _is_in_event_loop() -> bool:
    return bool(_asyncio.running_loop() or ("trio" in sys.modules and _trio.current_task()))


def greenlet_parker() -> _GeventParker | _EventletParker | None:
    """Gives None on a thread that has no hub, and in the hub itself, which cannot switch away."""
    # An event loop that is not patched keeps the hub from running, so the thread is the loop's.
    if not has_hub() or (_is_in_event_loop() and not _is_patched()):
        return None
    current, gevent_hub = sys.modules["greenlet"].getcurrent(), _gevent_hub()
    if gevent_hub is not None:
        return None if current is gevent_hub else _GeventParker(gevent_hub)
    hub = _eventlet_hub()
    return None if current is hub.greenlet else _EventletParker(hub)
