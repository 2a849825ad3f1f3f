"""Importing the package twice, or in a subinterpreter."""

import pytest
from support import run_python, run_script


@pytest.mark.parametrize(
    "forget",
    [
        "[sys.modules.pop(name) for name in list(sys.modules) if name.startswith('libgate')]",
        "del sys.modules['libgate']",
        "importlib.reload(libgate)",
    ],
)
def test_a_second_import_has_the_same_errors_and_classes(forget):
    run_script(f"""
        import importlib, pickle
        first = vars(libgate).copy()
        {forget}
        import libgate

        for name in libgate.__all__:
            assert not isinstance(first[name], type) or first[name] is getattr(libgate, name), name
        gate, writes = seat()
        with writes.acquire():
            for wait in writes.acquire, lambda timeout: asyncio.run(writes.acquire_async(timeout)):
                try:
                    wait(0)
                except libgate.GateError as error:
                    assert type(pickle.loads(pickle.dumps(error))) is libgate.GateTimeoutError
        assert pickle.loads(pickle.dumps(gate.snapshot())) == gate.snapshot()
        assert libgate.once(lambda: 1)() == 1
    """)


SUBINTERPRETER = """
import sys

ATTEMPT = '''
try:
    import libgate
except ImportError as error:
    print(error, flush=True)
'''
if sys.version_info >= (3, 13):
    import _interpreters as interpreters
    kinds = [lambda: interpreters.create("legacy"), lambda: interpreters.create("isolated")]
else:
    import _xxsubinterpreters as interpreters
    kinds = [lambda: interpreters.create(isolated=False), interpreters.create]

for _ in range(2):  # Before the main interpreter has imported it, and after.
    for create in kinds:
        interpreter = create()
        assert interpreters.run_string(interpreter, ATTEMPT) is None
        interpreters.destroy(interpreter)
    import libgate
    assert libgate.Once(int).get() == 0
"""


def test_a_subinterpreter_is_refused_and_does_not_spoil_the_main_one():
    refusals = run_python("-c", SUBINTERPRETER).splitlines()
    assert ["subinterpreter" in refusal for refusal in refusals] == [True] * 4
    assert "use the main interpreter" in refusals[0]
