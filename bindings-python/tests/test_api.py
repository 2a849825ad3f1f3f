"""Arguments, errors, reprs and the shape of the package."""

import asyncio
import copy
import inspect
import math
import pickle
import re
from importlib.metadata import version

import libgate
import pytest
from libgate import InvalidArgumentError, InvalidHandleError, LimitExceededError
from support import ROOT, Oops, Thing, fail, seat, visit


def test_the_version_is_that_of_the_workspace():
    written = re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)
    assert libgate.__version__ == version("libgate") == written[1]


def test_everything_public_is_listed_and_documented():
    public = {name for name in vars(libgate) if not name.startswith("_")}
    assert public == set(libgate.__all__) - {"__version__"}
    for name in public:
        it = getattr(libgate, name)
        members = (
            [it for key, it in vars(it).items() if key[0] != "_"] if inspect.isclass(it) else []
        )
        assert it.__doc__
        assert "Snapshot" in name or all(member.__doc__ for member in members), name


def test_errors_fit_both_hierarchies_and_can_be_pickled():
    for name in libgate.__all__:
        if name.endswith("Error"):
            assert isinstance(
                pickle.loads(pickle.dumps(getattr(libgate, name)())), libgate.GateError
            )
    assert issubclass(libgate.GateTimeoutError, TimeoutError)
    for kind in InvalidArgumentError, InvalidHandleError, LimitExceededError:
        assert issubclass(kind, ValueError)


def test_reprs_are_useful_and_no_tool_can_be_copied_or_pickled():
    gate, writes = seat()
    handle, locks = libgate.Handle(1), libgate.KeyedLock(name="rows")
    with writes.acquire() as permit:
        for tool, shown in {
            gate: "Gate 'db' inside=1 waiting=0",
            writes: "Group 'writes' limit=1",
            writes.enter(2): 'Entry to group "writes" of gate "db" timeout=2',
            permit: 'Permit for group "writes" of gate "db", held',
            locks: "KeyedLock 'rows' keys=0",
            locks.read(7): "Entry to the read lock on key 7 of KeyedLock 'rows'",
            libgate.Once(name="model"): "Once 'model' empty",
            libgate.OnceMap(): "OnceMap keys=0",
            handle: f"Handle {handle.id} open",
            handle.lease(): f"Lease of handle {handle.id}, held",
            handle.weak(): f"WeakHandle to handle {handle.id}",
            libgate.Registry(): "Registry members=0",
            libgate.Property(0): "Property version=0",
        }.items():
            assert repr(tool) == f"<libgate.{shown}>"
            for clone in copy.copy, copy.deepcopy, pickle.dumps:
                with pytest.raises(TypeError, match="cannot pickle or copy <libgate"):
                    clone(tool)
        assert pickle.loads(pickle.dumps(gate.snapshot())) == gate.snapshot()


def test_a_group_is_always_the_same_object():
    gate, writes = seat(reentrant=True)
    assert gate.group("writes") is writes
    assert (writes.name, writes.limit, writes.reentrant) == ("writes", 1, True)
    assert (gate.name, libgate.Gate().patience) == ("db", 0.001)


def test_generic_classes_can_be_subscripted_at_run_time():
    assert libgate.Once[int](lambda: 1).get() == libgate.OnceMap[str, int](len).get("a")
    assert libgate.Property[int](1).get() == libgate.Handle[int](1).lease().value


@pytest.mark.parametrize(
    "takes_seconds",
    [
        libgate.Gate,
        libgate.KeyedLock,
        libgate.set_deadlock_detection,
        seat()[1].enter,
        seat()[1].acquire,
        seat()[1].acquire_async,
        lambda it: libgate.KeyedLock().read(1, it),
        lambda it: libgate.Once(int).get(timeout=it),
        lambda it: libgate.Property(0).wait_changed(1, it),
    ],
)
def test_x2_bad_times_are_refused(takes_seconds):
    for bad in -1, -1e-9, math.nan, -math.inf, -(10**400):
        with pytest.raises(InvalidArgumentError, match="zero or more"):
            takes_seconds(bad)
    for bad in "1", True, False:
        with pytest.raises(TypeError, match="number of seconds"):
            takes_seconds(bad)


@pytest.mark.parametrize("huge", [1e300, math.inf, 10**400], ids=["float", "inf", "int"])
def test_x2_a_time_too_long_to_represent_is_forever(huge):
    gate = libgate.Gate(patience=huge)
    assert gate.patience == math.inf
    assert visit(gate.group("a").enter(huge))


def registering_a_bound_method():
    member = Oops()
    libgate.Registry().add(member, member.with_traceback)


@pytest.mark.parametrize(
    ("kind", "remedy", "misuse"),
    [
        (InvalidArgumentError, "at least 1", lambda: libgate.Gate().group("a", limit=-1)),
        (LimitExceededError, "leave it out", lambda: libgate.Gate().group("a", limit=10**30)),
        (TypeError, "integer", lambda: libgate.Gate().group("a", limit=1.5)),
        (TypeError, "reentrant=", lambda: libgate.Gate().group("a", True)),
        (InvalidArgumentError, "its version", lambda: libgate.Property(0).wait_changed(-1)),
        (
            InvalidArgumentError,
            "its version",
            lambda: libgate.Property(0).wait_changed_async(2**64),
        ),
        (ValueError, "surrogates", lambda: libgate.Gate().group("\ud800")),
        (TypeError, "int or a str, not tuple", lambda: libgate.KeyedLock().read((1, 2))),
        (TypeError, "int or a str, not float", lambda: libgate.KeyedLock().read(1.0)),
        (LimitExceededError, "hex", lambda: libgate.KeyedLock().read(2**127)),
        (TypeError, "the function itself", lambda: libgate.Once(3)),
        (InvalidArgumentError, "no factory", lambda: libgate.Once().get()),
        (InvalidArgumentError, "no factory", lambda: asyncio.run(libgate.OnceMap().get_async(1))),
        (TypeError, "unhashable", lambda: libgate.OnceMap(len).get([])),
        (InvalidHandleError, "pin", lambda: libgate.Handle.unpin(-1)),
        (InvalidHandleError, "pin", lambda: libgate.Handle.unpin(12345)),
        (TypeError, "wrap it in a Handle", lambda: libgate.Registry().add(3)),
        (InvalidArgumentError, "keep it alive", registering_a_bound_method),
        (TypeError, "plain function", lambda: libgate.Handle(1).on_finalize(asyncio.sleep)),
        (TypeError, "plain function", lambda: libgate.Registry().add(Thing, asyncio.sleep)),
        (TypeError, "plain function", lambda: libgate.Property(0).subscribe(asyncio.sleep)),
        (TypeError, "update_async", lambda: libgate.Property(0).update(asyncio.sleep)),
        (TypeError, "use update", lambda: libgate.Property("a").add("b")),
        (OverflowError, "unchanged", lambda: libgate.Property(1e308).add(1e308)),
        (OverflowError, "unchanged", lambda: libgate.Property(0).add(2**64)),
    ],
)
def test_x5_misuse_names_a_remedy(kind, remedy, misuse):
    with pytest.raises(kind, match=remedy):
        misuse()


def test_none_is_a_value_like_any_other():
    once, onces = libgate.Once(lambda: None), libgate.OnceMap(lambda _: None)
    assert once.peek("empty") == onces.peek(None, "empty") == "empty"
    assert once.get() is onces.get(None) is once.peek("empty") is onces.peek(None, "empty") is None
    assert onces.is_set(None) and not onces.is_set(1)
    assert once.is_set and None in onces and 1 not in onces and not onces.set(None, 1)


def test_keys_of_a_once_map_are_compared_as_in_a_dict():
    class Clashing:
        def __hash__(self):
            return 1

        def __eq__(self, _):
            onces.get(2)
            raise Oops

    onces = libgate.OnceMap(lambda _: Thing())
    assert onces.get(1) is onces.get(1.0) is not onces.get("1")
    assert onces.get(-1) is not onces.get(-2)
    assert onces.get(math.nan) is onces.get(math.nan)
    with pytest.raises(Oops):
        onces.get(Clashing())
    with onces.override("new", "fake") as given:
        assert onces.get("new") == given == "fake"
    assert len(onces) == 6


def test_p2_numbers_add_and_compare_as_in_python():
    class Incomparable:
        __eq__ = fail

    value = libgate.Property(1)
    assert type(value.add(1)) is int and value.add(0.5) == 2.5
    assert value.compare_and_set(2.5, [1]) and value.compare_and_set([1.0], Incomparable())
    with pytest.raises(Oops):
        value.compare_and_set(1, 2)
    assert value.version == 4


def test_a_subscription_lasts_until_it_is_cancelled_and_cancels_only_itself():
    value, seen = libgate.Property(0), []
    with value.subscribe(seen.append) as first:
        value.set(1)
    value.set(2)
    value.subscribe(seen.append)
    first.cancel()
    value.set(3)
    assert seen == [1, 3]


def test_an_ended_lease_gives_no_value():
    lease = libgate.Handle(1).lease()
    lease.release(), lease.release()
    with pytest.raises(libgate.ClosedError, match="take a new one"):
        visit(lease)


async def test_whatever_has_with_has_async_with():
    (gate, writes), once, value, seen = seat(), libgate.Once(), libgate.Property(0), []
    async with (
        await writes.acquire_async() as permit,
        libgate.Handle((1, 2)) as handle,
        handle.lease() as leased,
        once.override(StopIteration()) as fake,
        value.subscribe(seen.append) as subscription,
    ):
        handle.on_finalize(seen.append)
        value.set(1)
        assert not permit.released and leased == (1, 2) and once.get() is fake
        assert isinstance(subscription, libgate.Subscription)
    value.set(2)
    assert (gate.snapshot().inside, once.is_set, seen) == (0, False, [1, (1, 2)])


async def test_async_with_passes_errors_on_and_a_cancelled_entry_overrides_nothing():
    permit, once = seat()[1].acquire(), libgate.Once()
    with pytest.raises(Oops):
        async with permit:
            raise Oops
    with pytest.raises(asyncio.TimeoutError):
        await asyncio.wait_for(once.override(1).__aenter__(), 0)
    assert permit.released and not once.is_set
