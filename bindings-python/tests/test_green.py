"""gevent and eventlet. Patching cannot be undone, so each setting gets a process."""

from pathlib import Path

import pytest
from support import run_python, run_script

CASES = Path(__file__).with_name("green_cases.py")


@pytest.mark.parametrize("patching", ["before", "after", "never"])
@pytest.mark.parametrize("library", ["gevent", "eventlet"])
def test_greenlets_are_owners_and_wait_without_blocking_their_thread(library, patching):
    passed = run_python(str(CASES), library, patching).split()
    assert len(passed) == CASES.read_text().count("\ndef check_")


def test_an_idle_hub_does_not_hide_that_a_task_blocks_its_own_loop():
    run_script("""
        import gevent, pytest
        gevent.sleep(0)
        _, writes = seat()

        async def block():
            with pytest.raises(libgate.DeadlockError):
                visit(writes)

        async def main():
            async with writes:
                await asyncio.create_task(block())

        asyncio.run(main())
    """)


def test_importing_libgate_imports_no_runtime():
    runtimes = {"anyio", "asyncio", "eventlet", "gevent", "greenlet", "ssl", "trio"}
    loaded = run_python("-c", "import libgate, sys; print(*sys.modules)").split()
    assert not runtimes.intersection(loaded)
