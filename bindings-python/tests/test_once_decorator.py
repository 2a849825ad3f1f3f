"""`@once` passes wherever the standard decorators do. Each check runs on those too."""

import abc
import asyncio
import copy
import dataclasses
import doctest
import functools
import gc
import inspect
import json
import pickle
import pydoc
import sys
import types
import typing
import weakref
from unittest import mock

import attrs
import libgate
import pydantic
import pytest
from support import Thing, seat, together

SOURCE = '''
import abc

@decorator
def model() -> "Later":
    """Documented.

    >>> 1
    1
    """
    return Later()

@decorator
async def connect():
    return Later()

class Later:
    pass

class Service:
    @decorator
    def client(self) -> int:
        """Documented."""
        return Later()

    @decorator
    async def session(self):
        return Later()

    @classmethod
    @decorator
    def table(cls):
        return [cls]

    @staticmethod
    @decorator
    def shared():
        return Later()

    @property
    @decorator
    def size(self):
        return Later()
'''


@pytest.fixture(params=[functools.cache, libgate.once], ids=["cache", "once"])
def decorator(request):
    return request.param


@pytest.fixture
def module(decorator, tmp_path, monkeypatch):
    path = tmp_path / "decorated.py"
    path.write_text(SOURCE)
    module = types.ModuleType("decorated")
    module.decorator, module.__file__ = decorator, str(path)
    monkeypatch.setitem(sys.modules, "decorated", module)
    exec(compile(SOURCE, path, "exec"), vars(module))
    return module


def forget(function):
    (getattr(function, "cache_clear", None) or function.reset)()


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickled])
def test_a_function_is_pickled_by_name_and_is_its_own_copy(module, clone):
    service = module.Service
    for function in module.model, module.connect, service.client, service.shared:
        assert clone(function) is function
    assert clone(service.table)() is service.table()
    instance = service()
    bound = clone(instance.client)
    assert bound() is bound.__self__.client()
    assert (bound() is instance.client()) == (clone is copy.copy)


def test_a_function_shows_as_itself_to_inspection(module):
    model = module.model
    assert (model.__name__, model.__qualname__, model.__module__) == ("model", "model", "decorated")
    assert inspect.getdoc(model).startswith("Documented.") and inspect.isroutine(model)
    assert str(inspect.signature(model)) == "() -> 'Later'"
    assert typing.get_type_hints(model) == {"return": module.Later}
    assert "def model()" in inspect.getsource(model)
    assert inspect.unwrap(model)() is not model() and weakref.ref(model)() is model
    assert "model() -> " in pydoc.render_doc(module, renderer=pydoc.plaintext)
    assert [it.name for it in doctest.DocTestFinder().find(module) if it.examples] == [
        "decorated.model"
    ]
    assert not inspect.iscoroutinefunction(model) and not hasattr(model, "missing")


def test_a_bound_method_is_an_ordinary_one(module):
    service = module.Service()
    client = service.client
    assert inspect.ismethod(client) and client.__self__ is service
    assert (client.__name__, client.__doc__) == ("client", "Documented.")
    assert client.__module__ == module.Service.client.__module__ == "decorated"
    assert client == service.client != module.Service().client
    assert hash(client) == hash(service.client)
    assert str(inspect.signature(client)) == "() -> int"
    assert str(inspect.signature(module.Service.client)) == "(self) -> int"
    assert weakref.WeakMethod(service.client)()() is client() is module.Service.client(service)
    assert dict(inspect.getmembers(service))["client"] == client


def test_it_goes_under_the_built_in_decorators_and_can_be_cleared_there(module):
    class Special(module.Service):
        pass

    service = module.Service()
    assert service.table() is module.Service.table() and Special.table() == [Special]
    for get, function in (
        (service.table, module.Service.table),
        (service.shared, module.Service.shared),
        (service.client, module.Service.client),
        (lambda: service.size, module.Service.size.fget),
    ):
        first = get()
        assert get() is first
        forget(function)
        assert get() is not first


def test_abstract_methods_stay_abstract(decorator):
    class Base(abc.ABC):
        @decorator
        @abc.abstractmethod
        def inner(self): ...

        @abc.abstractmethod
        @decorator
        def outer(self): ...

        @classmethod
        @decorator
        @abc.abstractmethod
        def of_class(cls): ...

        @decorator
        def concrete(self):
            return 1

    assert Base.__abstractmethods__ == {"inner", "outer", "of_class"}


def test_marks_on_the_function_are_kept_and_decorators_stack(decorator):
    def function():
        return Thing()

    function.mark = 1
    twice = decorator(decorator(function))
    assert twice.mark == 1 and twice() is twice()
    assert decorator(Thing)().__class__ is Thing


def test_autospec(module):
    service = mock.create_autospec(module.Service, instance=True)
    for method in service.client, service.table, service.shared:
        method.return_value = "fake"
        assert method() == "fake"
        method.assert_called_once_with()
    with mock.patch("decorated.model", autospec=True, return_value="fake"):
        assert module.model() == "fake"
        forget(module.model)
    for name in "client", "table", "shared":
        with mock.patch.object(module.Service, name, autospec=True, return_value="fake"):
            assert getattr(module.Service(), name)() == "fake"
    instance = module.Service()
    with mock.patch.object(instance, "client", autospec=True, return_value="fake"):
        assert instance.client() == "fake"
    assert isinstance(instance.client(), module.Later)


@pytest.mark.parametrize("decorator", [lambda it: it, libgate.once], ids=["plain", "once"])
@pytest.mark.parametrize("autospec", [None, True])
async def test_an_async_function_is_a_coroutine_function(module, decorator, autospec):
    service = module.Service()
    partial = decorator(functools.partial(asyncio.sleep, 0))
    for function in module.connect, module.Service.session, service.session, partial:
        assert inspect.iscoroutinefunction(function)
    with mock.patch("decorated.connect", autospec=autospec, return_value="fake"):
        assert await module.connect() == "fake"
    for target in module.Service, service:
        with mock.patch.object(target, "session", autospec=autospec, return_value="fake"):
            assert await service.session() == "fake"
    assert await mock.create_autospec(module.Service, instance=True).session() is not None


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from 3.14")
def test_annotations_may_name_what_is_not_defined_yet(decorator):
    @decorator
    def model() -> Later:  # noqa: F821
        return Later()

    class Node:
        @decorator
        def parent(self) -> Node:  # noqa: F821
            return Node()

        @seat()[1]
        @decorator
        async def load(self) -> Later: ...  # noqa: F821

    class Later:
        pass

    assert model() is model() and typing.get_type_hints(model) == {"return": Later}
    assert inspect.get_annotations(model) == {"return": Later}
    assert inspect.signature(Node().parent).return_annotation is Node


def double(value):
    return value.double() if callable(value.double) else value.double


def value_class(kind, cached):
    class Plain:
        x: int

        @cached
        def double(self):
            return [2 * self.x]

    return kind(Plain)


def model_class(**config):
    def define(plain):
        body = {"double": vars(plain)["double"], "__annotations__": {"x": int}}
        return type("Model", (pydantic.BaseModel,), {**body, "model_config": config})

    return define


def named_tuple(plain):
    class Point(typing.NamedTuple):
        x: int
        double = vars(plain)["double"]

    return Point


# Each with a standard decorator that works there.
KINDS = {
    "dataclass": (dataclasses.dataclass, functools.cached_property),
    "frozen": (dataclasses.dataclass(frozen=True), functools.cached_property),
    "frozen slots": (dataclasses.dataclass(frozen=True, slots=True), functools.cache),
    "named tuple": (named_tuple, functools.cache),
    "attrs": (attrs.define, functools.cached_property),
    "attrs frozen": (attrs.frozen, functools.cached_property),
    "pydantic": (model_class(extra="forbid"), functools.cached_property),
    "pydantic frozen": (model_class(frozen=True), functools.cached_property),
}


@pytest.mark.parametrize("is_standard", [True, False], ids=["standard", "once"])
@pytest.mark.parametrize(("kind", "standard"), KINDS.values(), ids=KINDS)
def test_a_value_keeps_its_equality_hash_and_repr(kind, standard, is_standard):
    cls = value_class(kind, standard if is_standard else libgate.once)
    used, unused = cls(x=1), cls(x=1)
    assert double(used) is double(used) and double(used) == [2] and double(cls(x=2)) == [4]
    assert used == unused == copy.copy(used) == copy.deepcopy(used) and repr(used) == repr(unused)
    assert cls.__hash__ is None or hash(used) == hash(unused)


def test_a_pydantic_model_has_no_field_for_it(decorator):
    class Model(pydantic.BaseModel, frozen=True, extra="forbid"):
        x: int

        @decorator
        def double(self):
            return [2 * self.x]

        @decorator
        async def load(self): ...

    model = Model(x=1)
    assert model.double() is model.double()
    assert model.model_dump() == dict(model) == json.loads(model.model_dump_json()) == {"x": 1}
    assert model.model_copy(update={"x": 2}).double() == [4]


def test_super_works_in_a_class_that_attrs_rebuilds():
    class Base:
        def name(self):
            return "base"

    @attrs.define
    class Derived(Base):
        @libgate.once
        def name(self):
            return super().name()

    assert Derived().name() == "base"


def test_the_attributes_of_an_instance_can_be_compared_and_serialized(module):
    one, other = module.Service(), module.Service()
    one.client(), other.client()
    assert vars(one) == vars(other) and json.dumps(vars(one)) == json.dumps(vars(other))
    assert b"libgate._" not in pickle.dumps(one)


def test_an_instance_that_the_first_release_pickled_still_loads():
    released = b"(d(V_libgate_once\nclibgate._once\n_Onces\n(tRu."
    instance = value_class(lambda it: it, libgate.once)()
    vars(instance).update(pickle.loads(released), x=1)
    assert instance.double() == [2]


@pytest.mark.parametrize("name", ["attrs", "frozen slots", "named tuple"])
def test_the_results_of_slotted_instances_are_freed_and_those_in_use_are_not(name):
    class Plain:
        x: int

        @libgate.once
        def double(self):
            return Thing()

    cls = KINDS[name][0](Plain)
    kept = cls(x=0)
    (result,) = set(together(kept.double, kept.double))
    results = weakref.WeakSet(cls(x=number).double() for number in range(2000))
    gc.collect()
    assert len(results) <= 128 and kept.double() is result


def test_once_goes_over_the_built_in_decorators_too():
    class Base(pydantic.BaseModel):
        @libgate.once
        @classmethod
        def schema_of(cls):
            return [cls]

        @libgate.once
        @staticmethod
        def shared():
            return Thing()

    class Derived(Base):
        pass

    with Derived.schema_of.override("fake"), Base.shared.override("fake"):
        assert Derived().schema_of() == Derived().shared() == "fake"
        assert Base.schema_of() == [Base] and Base.schema_of.is_set
