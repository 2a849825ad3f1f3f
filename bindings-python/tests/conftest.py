import asyncio
import faulthandler
import inspect
import os

import pytest
from support import PATIENCE


@pytest.fixture(autouse=True)
def watchdog(capfd):
    """Ends the process with every thread's stack if a test hangs, even with the GIL held."""
    with capfd.disabled():
        stderr = os.dup(2)
    faulthandler.dump_traceback_later(4 * PATIENCE, exit=True, file=stderr)
    yield
    faulthandler.cancel_dump_traceback_later()
    os.close(stderr)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs an `async def` test on a loop of its own."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    asyncio.run(asyncio.wait_for(test(**arguments), 2 * PATIENCE))
    return True
