"""Bound methods as members."""

import gc

import libgate
import pytest


class Listener:
    __hash__ = None

    def __eq__(self, _):
        return True

    def heard(self):
        return self

    def closed(self, _):
        pass

    @libgate.once
    def client(self):
        return self


@pytest.mark.parametrize("name", ["heard", "client"])
def test_a_bound_method_is_a_member_for_as_long_as_its_object_lives(name):
    registry, one, other, finalized = libgate.Registry(), Listener(), Listener(), []
    membership = registry.add(getattr(one, name), finalized.append)
    assert registry.add(getattr(one, name)) == membership != registry.add(getattr(other, name))
    assert getattr(one, name) in registry and one.closed not in registry and one not in registry
    assert [id(method()) for method in registry] == [id(one), id(other)]
    del one
    gc.collect()
    assert (len(registry), finalized) == (1, [membership])
    registry.broadcast(lambda method: finalized.append(method() is other))
    assert finalized == [membership, True]
    assert registry.remove(getattr(other, name)) and not registry.remove(getattr(other, name))


def test_a_method_that_could_not_stay_or_could_never_leave_is_refused():
    class Slotted:
        __slots__ = ()
        heard = Listener.heard

    registry, listener = libgate.Registry(), Listener()
    with pytest.raises(TypeError, match="add its object"):
        registry.add([].append)
    with pytest.raises(TypeError, match="__weakref__"):
        registry.add(Slotted().heard)
    with pytest.raises(libgate.InvalidArgumentError, match="keep it alive"):
        registry.add(listener.heard, listener.closed)
    registry.add(print)
    assert list(registry) == [print] and Slotted().heard not in registry
