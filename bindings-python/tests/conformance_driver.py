"""The operations of conformance/README.md, each as a method named after it."""

import asyncio
import gc
import itertools
import re
import time
from collections import defaultdict

import libgate
from support import PATIENCE, ExceptionGroup, Oops

KINDS = {
    libgate.GateTimeoutError: "Timeout",
    asyncio.CancelledError: "Cancelled",
    libgate.GateCancelledError: "Cancelled",
    libgate.GateFullError: "Full",
    libgate.ClosedError: "Closed",
    libgate.DeadlockError: "Deadlock",
    libgate.FrozenError: "Frozen",
    libgate.InvalidArgumentError: "InvalidArgument",
    libgate.InvalidHandleError: "InvalidHandle",
    libgate.LimitExceededError: "LimitExceeded",
    Oops: "Failed",
}
REQUEST_STEPS = {
    *("gate.acquire", "gate.idle", "keys.acquire", "keys.acquire-all"),
    *("once.start", "once.finish", "property.wait"),
}
QUERIES = {
    *("log", "state", "held", "gate.snapshot", "gate.groups", "keys.len", "once.peek", "map.len"),
    *("gate.stats", "handle.closed", "registry.members", "property.get"),
}
SCOPED_TIMEOUT = 0.001


def text(word):
    match = re.fullmatch(r"(.+)\*(\d+)", word)
    return match[1] * int(match[2]) if match else word


def key(word):
    return int(word) if re.fullmatch(r"-?\d+", word) else text(word)


def option(name, word):
    if name == "ttl":
        return int(word) / 1000
    return word == "true" if word in ("true", "false") else key(word)


def show(result):
    if result is None:
        return "ok"
    if isinstance(result, bool):
        return str(result).lower()
    if isinstance(result, list):
        return " ".join(map(str, result)) or "-"
    return str(result)


def outcome(call, *arguments):
    try:
        return show(call(*arguments))
    except ExceptionGroup as group:
        assert all(isinstance(error, Oops) for error in group.exceptions)
        return "Failed"
    except tuple(KINDS) as error:
        return KINDS[type(error)]


def parse(step):
    call, _, expected = step.partition(" -> ")
    operation, *words = call.split(" ")
    return operation, words, expected or "ok"


class Request:
    def __init__(self, future):
        self.future = future
        self.factory_result = None

    def state(self):
        if not self.future.done():
            return "running" if self.factory_result else "waiting"
        return outcome(self._result)

    def _result(self):
        result = self.future.result()
        if isinstance(result, libgate.Permit):
            return "released" if result.released else "held"
        return result


class Driver:
    def __init__(self):
        self.objects = {}
        self.requests = {}
        self.entries = []
        self.stored = defaultdict(list)
        self.mismatches = []
        self.handle_ids = set()
        self.hook_results = {}

    def __getitem__(self, name):
        return self.objects[name]

    async def run(self, steps):
        for step in steps:
            if step.startswith("on "):
                _, entry, stored = step.split(" ", 2)
                self.stored[entry].append(stored)
            else:
                await self.step(step)
            assert not self.mismatches
        assert not self.stored, "some stored steps never ran"

    async def step(self, step):
        operation, words, expected = parse(step)
        if operation == "cancel":
            await self.cancel(*words)
            return
        if operation in REQUEST_STEPS:
            self.method(operation)(*words)
            await asyncio.sleep(0)
            operation, words = "state", words[:1]
        deadline = time.monotonic() + PATIENCE
        while (result := self.act(operation, words, expected)) != expected:
            assert operation in QUERIES and time.monotonic() < deadline, f"{step}: got {result}"
            await asyncio.sleep(0)

    def method(self, operation):
        method = getattr(self, re.sub("[.-]", "_", operation))

        def call(*words):
            pairs = [word.split("=") for word in words if "=" in word]
            options = {name: option(name, word) for name, word in pairs}
            return method(*(word for word in words if "=" not in word), **options)

        return call

    def act(self, operation, words, expected):
        result = outcome(self.method(operation), *words)
        if operation == "log" and result == expected:
            self.entries.clear()
        return result

    def called(self, *parts):
        entry = ":".join(map(str, parts))
        self.entries.append(entry)
        for step in self.stored.pop(entry, []):
            if step == "fail":
                raise Oops
            operation, words, expected = parse(step)
            try:
                result = self.act(operation, words, expected)
            except Exception as error:
                result = repr(error)
            if result != expected:
                self.mismatches.append(f"on {entry} {step}: got {result}")

    def returning(self, callback, value):
        def function(*given):
            self.called(callback, *given)
            return int(value)

        return function

    def start(self, name, call):
        async def request():
            return await call()

        self.requests[name] = Request(asyncio.ensure_future(request()))

    def log(self):
        return self.entries

    def state(self, *names):
        return [self.requests[name].state() for name in names]

    def held(self):
        return [name for name, request in self.requests.items() if request.state() == "held"]

    def release(self, name):
        self.requests[name].future.result().release()

    release_again = release

    async def cancel(self, name):
        request = self.requests[name]
        request.future.cancel()
        await asyncio.wait([request.future])
        if request.state() == "held":
            self.release(name)

    def sleep(self, milliseconds):
        time.sleep(int(milliseconds) / 1000)

    def drop(self, name):
        del self.objects[name]
        gc.collect()

    def gate_new(self, name, patience, hook=None, async_hook=None):
        def plain(previous, following):
            self.called(hook or async_hook, f"{'-' if previous is None else previous}>{following}")

        async def awaited(previous, following):
            result = self.hook_results[name] = asyncio.Future()
            plain(previous, following)
            await result

        on_switch = plain if hook else awaited if async_hook else None
        self.objects[name] = libgate.Gate(patience=int(patience) / 1000, on_switch=on_switch)

    def gate_finish(self, gate, word):
        result = self.hook_results.pop(gate)
        result.set_exception(Oops()) if word == "fail" else result.set_result(None)

    def gate_group(self, gate, name, limit, reentrant, **options):
        if limit != "-":
            options["limit"] = int(limit)
        if reentrant != "-":
            options["reentrant"] = reentrant == "true"
        self.objects[name] = self[gate].group(text(name), **options)

    def gate_limit(self, group, limit):
        self[group].set_limit(None if limit == "-" else int(limit))

    def gate_acquire(self, name, group, **options):
        self.start(name, lambda: self[group].acquire_async(**options))

    def gate_try(self, name, group, **options):
        if (permit := self[group].try_acquire(**options)) is None:
            return "-"
        self.requests[name] = Request(asyncio.Future())
        self.requests[name].future.set_result(permit)
        return "held"

    def gate_enter(self, group, callback, **options):
        with self[group].enter(timeout=SCOPED_TIMEOUT, **options):
            self.called(callback)

    def gate_idle(self, name, gate):
        self.start(name, self[gate].wait_idle_async)

    def gate_wait_idle(self, gate):
        self[gate].wait_idle(SCOPED_TIMEOUT)

    def gate_cancel(self, gate, group):
        return self[gate].cancel_waiters(None if group == "-" else self[group])

    def gate_stats(self, gate):
        stats = self[gate].stats()
        assert all(it.waits or not it.waited for it in stats.groups.values())
        groups = sorted(stats.groups.items())
        return [
            stats.switches,
            *(f"{n}:{it.waits}:{it.timeouts}:{it.rejected}" for n, it in groups),
        ]

    def gate_close(self, gate):
        self[gate].close()

    def gate_snapshot(self, gate):
        seen = self[gate].snapshot()
        return ["-" if seen.active is None else seen.active, seen.inside, seen.waiting]

    def gate_groups(self, gate):
        return [f"{it.name}:{it.limit or '-'}:{it.waiting}" for it in self[gate].snapshot().groups]

    def keys_new(self, name, patience, **options):
        self.objects[name] = libgate.KeyedLock(patience=int(patience) / 1000, **options)

    def keys_acquire(self, name, locks, access, word):
        self.start(name, getattr(self[locks], access)(key(word)).acquire_async)

    def keys_enter(self, locks, access, word, callback):
        with getattr(self[locks], access)(key(word), timeout=SCOPED_TIMEOUT):
            self.called(callback)

    def keys_acquire_all(self, name, locks, access, *words):
        lock_all = getattr(self[locks], f"{access}_all")
        self.start(name, lambda: lock_all(map(key, words)).acquire_async())

    def keys_enter_all(self, locks, access, callback, *words):
        with getattr(self[locks], f"{access}_all")(map(key, words), timeout=SCOPED_TIMEOUT):
            self.called(callback)

    def keys_len(self, name):
        return len(self[name])

    map_len = keys_len

    def once_new(self, name, cache, **options):
        self.objects[name] = libgate.Once(cache_errors=cache == "true", **options)

    def once_get(self, once, callback, value):
        return self[once].get(self.returning(callback, value))

    def once_start(self, name, once):
        async def factory():
            result = self.requests[name].factory_result = asyncio.Future()
            return await result

        self.start(name, lambda: self[once].get_async(factory))

    def once_finish(self, name, value):
        result = self.requests[name].factory_result
        result.set_exception(Oops()) if value == "fail" else result.set_result(int(value))

    def once_set(self, once, value):
        return self[once].set(int(value))

    def once_peek(self, once):
        assert self[once].is_set == (self[once].peek() is not None)
        return self[once].peek("-")

    def once_reset(self, once):
        self[once].reset()

    def once_abandon(self, once):
        self[once].abandon()

    def once_override(self, once, value, callback):
        with self[once].override(int(value)):
            self.called(callback)

    def map_new(self, name, cache, **options):
        calls = itertools.count(1)
        self.objects[name] = libgate.OnceMap(
            lambda word: self.returning(name, next(calls))(word),
            cache_errors=cache == "true",
            **options,
        )

    def map_get(self, name, word):
        return self[name].get(text(word))

    def map_reset(self, name, word):
        self[name].reset(text(word))

    def map_abandon(self, name, word):
        self[name].abandon(text(word))

    def map_clear(self, name):
        self[name].clear()

    def handle_new(self, name, value):
        self.objects[name] = libgate.Handle(int(value))
        assert self[name].id not in self.handle_ids
        self.handle_ids.add(self[name].id)

    def handle_finalizer(self, handle, callback):
        self[handle].on_finalize(lambda value: self.called(callback, value))

    def handle_lease(self, handle, callback):
        with self[handle].lease() as value:
            self.called(callback, value)

    def handle_close(self, handle):
        self[handle].close()

    def handle_closed(self, handle):
        return self[handle].closed

    def handle_pin(self, name, handle):
        self.objects[name] = self[handle].pin()

    def handle_unpin(self, name, token):
        self.objects[name] = libgate.Handle.unpin(self[token])

    def handle_weak(self, name, handle):
        self.objects[name] = self[handle].weak()

    def handle_upgrade(self, name, weak):
        if (handle := self[weak].upgrade()) is None:
            return "-"
        self.objects[name] = handle

    def registry_new(self, name):
        self.objects[name] = libgate.Registry()

    def registry_add(self, registry, handle, callback):
        def gone(given):
            self.called(callback if given == member_id else "wrong-id")

        member_id = self[registry].add(self[handle], None if callback == "-" else gone)

    def registry_remove(self, registry, handle):
        return self[registry].remove(self[handle])

    def registry_broadcast(self, registry, callback):
        # The lease that holds finalization off during the callback is the broadcast's own.
        self[registry].broadcast(lambda handle: self.called(callback, handle.lease().value))

    def registry_members(self, registry):
        values = [handle.lease().value for handle in self[registry]]
        assert len(values) == len(self[registry])
        return values

    def property_new(self, name, value):
        self.objects[name] = libgate.Property(int(value))

    def property_get(self, name):
        return [self[name].get(), self[name].version]

    def property_set(self, name, value):
        self[name].set(int(value))

    def property_swap(self, name, value):
        return self[name].swap(int(value))

    def property_cas(self, name, expected, value):
        return self[name].compare_and_set(int(expected), int(value))

    def property_add(self, name, amount):
        return self[name].add(int(amount))

    def property_update(self, name, callback, value):
        return self[name].update(self.returning(callback, value))

    def property_wait(self, request, name, version):
        async def wait():
            await self[name].wait_changed_async(int(version))

        self.start(request, wait)

    def property_subscribe(self, name, callback):
        self.objects[callback] = self[name].subscribe(lambda value: self.called(callback, value))

    def property_unsubscribe(self, callback):
        self[callback].cancel()

    def property_freeze(self, name):
        self[name].freeze()
