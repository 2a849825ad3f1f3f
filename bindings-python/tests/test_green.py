"""gevent and eventlet. Patching cannot be undone, so each setting gets a process."""

from pathlib import Path

import pytest
from support import run_python

CASES = Path(__file__).with_name("green_cases.py")


@pytest.mark.parametrize("patching", ["before", "after", "never"])
@pytest.mark.parametrize("library", ["gevent", "eventlet"])
def test_greenlets_are_owners_and_wait_without_blocking_their_thread(library, patching):
    passed = run_python(str(CASES), library, patching).split()
    assert len(passed) == CASES.read_text().count("\ndef check_")


def test_importing_libgate_imports_no_runtime():
    runtimes = {"anyio", "asyncio", "eventlet", "gevent", "greenlet", "ssl", "trio"}
    loaded = run_python("-c", "import libgate, sys; print(*sys.modules)").split()
    assert not runtimes.intersection(loaded)
