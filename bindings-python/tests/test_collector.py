import contextlib
import gc
import sys
import warnings
import weakref

import libgate
import pytest
from support import ExceptionGroup, Oops, Thing, fail, occupancy, seat, start, visit_async


@pytest.fixture
def unraisable(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda it: seen.append(it.exc_type))
    return seen


def cached_error(tool, *cycle):
    def factory():
        raise Oops(tool, cycle)

    with contextlib.suppress(Oops):
        tool.get(factory)


def frozen(tool, *cycle):
    tool.set((tool, cycle))
    tool.freeze()


def overridden(tool, *cycle):
    holder = [tool, cycle]
    holder.append(tool.override(holder))
    holder[-1].__enter__()


def in_handle(_, *cycle):
    value = [cycle]
    handle = libgate.Handle(value)
    value += handle, handle.lease(), handle.weak()


def own_factory(kind, *cycle):
    tool = kind(lambda *_: (tool, cycle))


def iterated(tool, *cycle):
    iterator = iter(tool)
    tool.add(Thing, lambda _: (iterator, cycle))


# Tuples cannot be cleared, so where a cycle has only those, the tool itself must break it.
CYCLES = {
    "once value": (libgate.Once, lambda tool, it: tool.set((tool, it))),
    "once factory": (lambda: libgate.Once, own_factory),
    "once error": (lambda: libgate.Once(cache_errors=True), cached_error),
    "once override": (libgate.Once, overridden),
    "map key": (libgate.OnceMap, lambda tool, it: tool.set((tool, it), 1)),
    "map value": (libgate.OnceMap, lambda tool, it: tool.set(1, (tool, it))),
    "map factory": (lambda: libgate.OnceMap, own_factory),
    "handle and lease": (Thing, in_handle),
    "finalizer": (
        lambda: libgate.Handle(1),
        lambda tool, it: tool.on_finalize(lambda _: (tool, it)),
    ),
    "registry callback": (libgate.Registry, lambda tool, it: tool.add(Thing, lambda _: (tool, it))),
    "registry iterator": (libgate.Registry, iterated),
    "frozen property": (lambda: libgate.Property(0), frozen),
    "subscriber": (lambda: libgate.Property(0), lambda tool, it: tool.subscribe((tool, it).count)),
}


@pytest.mark.parametrize(("make", "tie"), CYCLES.values(), ids=CYCLES)
def test_a_cycle_through_a_tool_is_freed(make, tie):
    # A weak reference would be cleared even if the cycle were then left whole.
    canary = Thing()
    before = sys.getrefcount(canary)
    tie(make(), canary)
    gc.collect()
    assert sys.getrefcount(canary) == before


def test_the_collector_leaves_alone_what_a_live_tool_holds():
    value = ["intact"]
    value.append(value)
    once, onces, prop = libgate.Once(), libgate.OnceMap(), libgate.Property(value)
    handle = libgate.Handle(value)
    once.set(value), onces.set(1, value)
    with once.override(value), onces.override(2, value), handle.lease():
        del value
        held = sys.getrefcount(prop.get())
        tools = gc.get_referrers(prop.get())
        reported = sum(it is prop.get() for tool in tools for it in gc.get_referents(tool))
        # One more is the argument of getrefcount.
        assert reported == held - 1
        gc.collect()
    assert once.get()[0] == "intact"


@pytest.mark.parametrize("leased", [False, True])
def test_h4_a_finalizer_in_a_cycle_finds_its_value_intact(leased):
    seen, owner = [], Thing()
    owner.name, owner.handle = "player", libgate.Handle(owner)
    owner.lease = owner.handle.lease() if leased else None
    owner.handle.on_finalize(lambda value: seen.append((value.name, value.handle.closed)))
    del owner
    gc.collect()
    assert seen == [("player", True)]


def test_h2_a_lease_keeps_a_handle_that_is_closed_and_forgotten():
    seen, handle = [], libgate.Handle("file")
    handle.on_finalize(seen.append)
    with handle.lease():
        handle.close()
        del handle
        gc.collect()
        assert not seen
    assert seen == ["file"]


def test_h5_a_pinned_callback_survives_until_it_is_triggered():
    handle = libgate.Handle(lambda: "played")
    callback, token = weakref.ref(handle.lease().value), handle.pin()
    del handle
    gc.collect()
    assert libgate.Handle.unpin(token).lease().value() == "played"
    assert callback() is None


def stored(tool, *arguments):
    tool.set(*arguments)
    return tool


LINKS = {
    "handle": libgate.Handle,
    "property": libgate.Property,
    "once": lambda value: stored(libgate.Once(), value),
    "map": lambda value: stored(libgate.OnceMap(), 1, value),
    "list": lambda value: stored(libgate.Once(), [value]),
}


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_a_long_chain_of_tools_is_freed_without_overflowing_the_stack(link):
    canary = Thing()
    gone, chain = weakref.ref(canary), link(canary)
    for _ in range(100_000):
        chain = link(chain)
    del canary, chain
    assert gone() is None


def test_r1_r2_members_are_known_by_identity_and_leave_when_they_die():
    class Unhashable:
        def __eq__(self, _):
            return True

    registry, deaths = libgate.Registry(), []
    members = [Unhashable() for _ in range(3)]
    ids = [registry.add(member, deaths.append) for member in members]
    members[1].cycle = members[1]
    assert registry.add(members[0]) == ids[0] and Unhashable() not in registry
    assert members[2] in registry and registry.remove(members[2])
    members.clear()
    gc.collect()
    assert (deaths, len(registry)) == (ids[:2], 0)


def test_r1_a_death_at_the_recursion_limit_does_not_pass_its_membership_on(monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", id)
    registry, members = libgate.Registry(), [Thing() for _ in range(100)]
    addresses = {id(member) for member in members if registry.add(member)}

    def dive():
        try:
            dive()
        except RecursionError:
            del members[:]

    dive()
    members += [Thing() for _ in range(10_000)]
    assert addresses & set(map(id, members)), "no address was reused, so nothing was tested"
    assert not any(member in registry for member in members)


def test_a_dropped_registry_lets_go_of_its_callbacks():
    member, registry = Thing(), libgate.Registry()
    registry.add(member, fail)
    del registry
    assert weakref.getweakrefcount(member) == 0


def test_errors_with_no_caller_go_to_the_unraisable_hook(unraisable):
    libgate.Handle(1).on_finalize(fail)
    registry, value, seen = libgate.Registry(), libgate.Property(0), []
    registry.add(Thing(), fail)
    value.subscribe(fail), value.subscribe(seen.append)
    value.set(1)
    assert (unraisable, seen) == ([Oops] * 3, [1])


async def test_destructors_leave_an_exception_in_flight_alone():
    gate, writes = seat()
    finalized, waiters = [], []

    def handle():
        handle = libgate.Handle("file")
        handle.on_finalize(lambda value: finalized.append(value))
        return handle

    async def awaited(permit):
        waiters.append(await start(visit_async(writes)))
        return permit

    with pytest.warns(libgate.UnreleasedPermitWarning), pytest.raises(Oops):
        print(handle(), await awaited(writes.acquire()), fail())
    assert await waiters[0]
    assert (finalized, occupancy(gate)) == (["file"], (0, 0))


def test_g8_a_dropped_permit_frees_its_seat_even_if_warnings_are_errors(unraisable):
    gate, writes = seat()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        writes.acquire().release()
        assert not unraisable
        writes.acquire()
    assert (unraisable, occupancy(gate)) == ([libgate.UnreleasedPermitWarning], (0, 0))


def test_x1_a_destructor_may_collect_and_use_the_tool_that_dropped_it():
    touched = []

    class Meddler:
        def __init__(self, touch):
            self.touch = touch

        def __call__(self, _):
            pass

        def __del__(self):
            gc.collect(0)
            touched.append(self.touch())

    value, once, onces = libgate.Property(0), libgate.Once(), libgate.OnceMap()
    registry, member = libgate.Registry(), Thing()
    value.set(Meddler(lambda: value.swap(2)))
    value.set(1)
    value.subscribe(Meddler(lambda: value.subscribe(print) and 2)).cancel()
    once.set(Meddler(lambda: once.get(lambda: 3)))
    once.reset()
    onces.set(Meddler(lambda: len(onces) + 4), "value")
    onces.clear()
    registry.add(member, Meddler(lambda: len(registry) + 5))
    registry.remove(member)
    assert touched == [1, 2, 3, 4, 5]


def test_errors_of_callbacks_are_raised_together_but_an_interrupt_is_raised_alone():
    def interrupt(_):
        raise KeyboardInterrupt

    registry, members, visited = libgate.Registry(), [Thing(), Thing()], []
    list(map(registry.add, members))
    with pytest.raises(ExceptionGroup) as caught:
        registry.broadcast(fail)
    assert list(map(type, caught.value.exceptions)) == [Oops, Oops]
    with pytest.raises(KeyboardInterrupt):
        registry.broadcast(lambda member: interrupt(visited.append(member)))
    assert visited == members[:1]

    with pytest.raises(KeyboardInterrupt) as caught, libgate.Handle(1) as handle:
        handle.on_finalize(fail), handle.on_finalize(interrupt)
    assert isinstance(caught.value.__context__, ExceptionGroup)
