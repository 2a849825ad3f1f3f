"""G7 where a block outlives the call that entered it: is the caller its owner, or a worker?"""

import asyncio
import contextlib
import io
import pdb
import queue
import sys
import types
import unittest
from concurrent.futures import Future

import pytest
import uvloop
from libgate import GateTimeoutError
from support import holding, occupancy, run_python, run_script, seat, spawn, visit


def through_map(entry):
    return all(map(lambda _: visit(entry), holding(entry)))


def through_zip(entry):
    return len(list(zip(holding(entry), holding(entry), strict=True))) == 1


def in_a_generator_expression(entry):
    rows = holding(entry)
    next(rows)
    return all(visit(entry) for _ in range(2))


def after_send(entry):
    rows, action = holding(entry), entry(lambda: True)
    rows.send(None)
    return action()


class Cursor:
    def __init__(self, entry):
        self.entry, self.rows = entry, holding(entry)

    def __iter__(self):
        return self

    def __next__(self):
        return next(self.rows)


def in_a_loop_over_an_iterator(entry):
    action = entry(lambda: True)
    return [action() for _ in Cursor(entry)] == [True]


class Transaction:
    def __init__(self, entry):
        self.entry, self.stack = entry, contextlib.ExitStack()
        self.stack.enter_context(entry)

    def __getitem__(self, _key):
        return visit(self.entry)


def after_a_constructor(entry):
    transaction = Transaction(entry)
    found = transaction["row"]
    transaction.stack.close()
    return found


@pytest.mark.parametrize(
    "nest",
    [
        through_map,
        through_zip,
        in_a_generator_expression,
        after_send,
        in_a_loop_over_an_iterator,
        after_a_constructor,
    ],
)
def test_a_function_that_is_no_worker_is_inside_what_it_opened(nest):
    gate, writes = seat(reentrant=True)
    assert nest(writes.enter(timeout=0)) and occupancy(gate) == (0, 0)


def step(generator):
    next(generator)


def branching_worker(jobs):
    while job := jobs.get():
        if isinstance(job, types.GeneratorType):
            next(job)
        else:
            job()


def worker_with_a_helper(jobs):
    while job := jobs.get():
        if callable(job):
            job()
        else:
            step(job)


def worker_of_records(jobs):
    while job := jobs.get():
        job.function(*job.arguments)


def worker_of_tuples(jobs):
    while job := jobs.get():
        job[0]()


def record(function):
    return types.SimpleNamespace(function=function, arguments=())


@pytest.mark.parametrize(
    ("worker", "opening", "as_job"),
    [
        (branching_worker, holding, lambda it: it),
        (worker_with_a_helper, holding, lambda it: it),
        (worker_of_records, lambda it: record(it.__enter__), record),
        (
            worker_of_tuples,
            lambda it: (contextlib.contextmanager(holding)(it).__enter__,),
            lambda it: (it,),
        ),
    ],
)
def test_a_hand_written_worker_is_not_inside_an_earlier_jobs_block(worker, opening, as_job):
    entry, jobs = seat(reentrant=True)[1].enter(timeout=0), queue.SimpleQueue()
    for job in (_kept := opening(entry)), as_job(lambda: visit(entry)), None:
        jobs.put(job)
    with pytest.raises(GateTimeoutError):
        spawn(worker, jobs)()


def test_a_callback_of_uvloop_is_not_inside_the_block_of_an_earlier_one():
    entry = seat(reentrant=True)[1].enter(timeout=0)

    async def main():
        loop, outcome = asyncio.get_running_loop(), Future()
        loop.set_exception_handler(lambda _, context: outcome.set_result(context["exception"]))
        loop.call_soon(entry.__enter__)
        loop.call_soon(lambda: outcome.set_result(visit(entry)))
        return await asyncio.wrap_future(outcome)

    assert isinstance(uvloop.run(main()), GateTimeoutError)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("has_company", [False, True])
def test_the_last_thread_gets_deadlock_for_a_generator_that_it_left_inside(reentrant, has_company):
    assert (
        run_script(f"""
        gate, writes = seat(reentrant={reentrant})
        first, second = holding(writes), holding(writes)
        next(first)
        if {has_company}:
            spawn(until, lambda: gate.snapshot().waiting)
        try:
            next(second)
        except libgate.DeadlockError as error:
            print("only this thread" in str(error))
    """)
        == "True\n"
    )


def test_the_main_thread_waits_for_a_generator_that_another_will_finish():
    assert (
        run_script("""
        gate, writes = seat()
        first, second = holding(writes), holding(writes)
        next(first)
        spawn(lambda: (until(lambda: gate.snapshot().groups[0].longest_wait > 0.2), first.close()))
        next(second)
        print(occupancy(gate))
    """)
        == "(1, 0)\n"
    )


def test_tests_are_inside_a_shared_fixture_and_a_hook_wrapper_of_pytest(tmp_path):
    (tmp_path / "conftest.py").write_text("""
import libgate, pytest
shared, hooked = (libgate.Gate().group("a", limit=1, reentrant=True) for _ in range(2))

@pytest.fixture(scope="session")
def groups():
    with shared:
        yield shared, hooked

@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with hooked:
        return (yield)
""")
    (tmp_path / "test_it.py").write_text("""
def test_first(groups):
    with groups[0].enter(timeout=0), groups[1].enter(timeout=0):
        pass

test_second = test_first
""")
    assert "2 passed" in run_python("-m", "pytest", "-p", "no:cacheprovider", str(tmp_path))


def test_tests_are_inside_the_block_of_set_up_module(monkeypatch):
    entry, module = seat(reentrant=True)[1].enter(timeout=0), types.ModuleType("suite")
    monkeypatch.setitem(sys.modules, "suite", module)
    source = """
def setUpModule(): stack.enter_context(entry)
class First(TestCase):
    def test(self): visit(entry)
class Second(First): pass
"""
    with contextlib.ExitStack() as stack:
        vars(module).update(stack=stack, entry=entry, visit=visit, TestCase=unittest.TestCase)
        exec(source, vars(module))
        result = unittest.defaultTestLoader.loadTestsFromModule(module).run(unittest.TestResult())
    assert (result.testsRun, result.errors) == (2, [])


def test_nesting_is_seen_after_a_stop_in_pdb():
    assert (
        run_script("""
        import contextlib, io, pdb

        def pause():
            pdb.Pdb(stdin=io.StringIO("continue\\n"), stdout=io.StringIO()).set_trace()

        def main(entry):
            with contextlib.ExitStack() as stack:
                stack.enter_context(entry)
                pause()
                print(visit(entry))

        (lambda job: job(seat(reentrant=True)[1].enter(timeout=0)))(main)
    """)
        == "True\n"
    )


@pytest.mark.skipif(sys.gettrace() is not None, reason="it takes the tracer over")
def test_pdb_steps_out_into_a_frame_that_has_entered():
    def helper():
        debugger.reset()
        sys._getframe().f_trace = debugger.trace_dispatch
        sys.settrace(debugger.trace_dispatch)

    commands, shown = io.StringIO("step\ncontinue\n"), io.StringIO()
    debugger = pdb.Pdb(stdin=commands, stdout=shown, nosigint=True, readrc=False)
    with contextlib.ExitStack() as stack:
        stack.enter_context(seat()[1])
        helper()
        stopped_here = shown.getvalue()
    assert "-> stopped_here" in stopped_here


@pytest.mark.parametrize("has_finalizer", [False, True])
def test_an_async_generator_may_enter_as_it_is_freed(has_finalizer):
    assert (
        run_python(
            "-X",
            "dev",
            "-c",
            f"""if True:
        import contextlib, libgate, sys
        group, stack = libgate.Gate().group("a", reentrant=True), contextlib.ExitStack()

        def finish(awaitable):
            with contextlib.suppress(StopIteration):
                awaitable.send(None)

        async def rows():
            try:
                yield
            finally:
                stack.enter_context(group)

        if {has_finalizer}:
            sys.set_asyncgen_hooks(finalizer=lambda it: finish(it.aclose()))
        finish(rows().__anext__())
        with stack, group:
            print("alive")
    """,
        )
        == "alive\n"
    )


def test_a_python_with_unknown_opcodes_keeps_the_limit_and_nests():
    assert (
        run_python(
            "-c",
            """if True:
        import contextlib, inspect, opcode
        from concurrent.futures import ThreadPoolExecutor
        names, opcode.opname = opcode.opname, [f"NEW_{name}" for name in opcode.opname]
        import libgate
        opcode.opname = names
        gate = libgate.Gate()
        group = gate.group("a", limit=2, reentrant=True)

        def rows():
            with group:
                yield

        with group, contextlib.contextmanager(rows)(), group:
            print(gate.snapshot().inside)
        first, second = rows(), rows()
        with ThreadPoolExecutor(1) as pool:
            list(pool.map(next, [first, second]))
        print(gate.snapshot().inside)
    """,
        )
        == "1\n2\n"
    )
