"""X6: recovering from a fork, in the servers and pools that fork."""

import socket
import subprocess
import sys
import textwrap

import httpx
import pytest
from support import PATIENCE, run_script
from test_processes import FORKING

# Leaves a thread inside every tool.
WARMING_UP = """
        import threading, libgate

        gate, locks = libgate.Gate(), libgate.KeyedLock()
        writes = gate.group("writes", limit=1)
        once, onces, value = libgate.Once(), libgate.OnceMap(), libgate.Property(0)
        inside = threading.Event()

        def stay(*_):
            inside.set()
            threading.Event().wait()

        @libgate.once
        def model():
            return "model" if inside.is_set() else service.client()

        class Service:
            @libgate.once
            def client(self):
                return "client" if inside.is_set() else stay()

        def warm_up():
            with writes, locks.write(1):
                once.get(lambda: onces.get(1, lambda _: value.update(lambda _: model())))

        def enter(entry):
            with entry:
                return "entered"

        service = Service()
        onces.set("kept", "kept")
        threading.Thread(target=warm_up, daemon=True).start()
        inside.wait()
        uses = [
            (gate, lambda: enter(writes)),
            (locks, lambda: enter(locks.read(1))),
            (once, lambda: once.get(lambda: "once")),
            (onces, lambda: onces.get(1, str) + onces.get("kept")),
            (value, lambda: str(value.add(1))),
            (model, model),
            (Service.client, service.client),
        ]
"""
RECOVERED = ["entered", "entered", "once", "1kept", "1", "model", "client"]

APPLICATION = """
        def attempt(use):
            try:
                return use()
            except libgate.ForkedError as error:
                return str(error)

        def application(environ, start_response):
            start_response("200 OK", [])
            return ["\\n".join(attempt(use) for _, use in uses).encode()]
"""
POST_FORK = """
        def post_fork(server, worker):
            from served import uses

            for tool, _ in uses:
                tool.reset_after_fork()
"""


@pytest.mark.parametrize("resets", [False, True])
def test_gunicorn_preloads_while_a_thread_warms_up(tmp_path, resets):
    (tmp_path / "served.py").write_text(textwrap.dedent(WARMING_UP + APPLICATION))
    (tmp_path / "gunicorn.conf.py").write_text(textwrap.dedent(POST_FORK if resets else ""))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = ["--preload", "--no-control-socket", f"--bind=fd://{listener.fileno()}"]
        command = [sys.executable, "-I", "-m", "gunicorn", *options, "served:application"]
        with subprocess.Popen(command, cwd=tmp_path, pass_fds=[listener.fileno()]) as server:
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}"
                answers = httpx.get(url, timeout=2 * PATIENCE, trust_env=False).text.splitlines()
            finally:
                server.terminate()
    if resets:
        assert answers == RECOVERED
    else:
        assert ["reset_after_fork" in answer for answer in answers] == [True] * len(RECOVERED)


def test_each_tool_is_reset_alone_and_only_in_a_child():
    run_script(
        FORKING
        + WARMING_UP
        + f"""
        def check():
            for (tool, use), answer in zip(uses, {RECOVERED}, strict=True):
                assert is_forked(use)
                tool.reset_after_fork()
                assert use() == answer

        for tool, _ in uses:
            tool.reset_after_fork()
        assert writes.try_acquire() is None and locks.read(1).try_acquire() is None
        in_child(check)
        in_child(lambda: (service.client.reset_after_fork(), service.client()))
    """
    )


@pytest.mark.parametrize("holding", ["writes.acquire()", "writes"])
def test_a_fork_pool_started_while_holding_a_seat(holding):
    run_script(
        FORKING
        + f"""
        import multiprocessing
        gate, writes = seat()

        def reset():
            gate.reset_after_fork()

        def job(is_async):
            try:
                return asyncio.run(visit_async(writes)) if is_async else visit(writes)
            except libgate.ForkedError as error:
                return "reset_after_fork" in str(error) and "forked"
            except libgate.DeadlockError:  # The worker's thread is still inside the block.
                return {holding == "writes"} and "forked"

        with {holding}:
            for initializer, outcome in (None, "forked"), (reset, True):
                with multiprocessing.get_context("fork").Pool(2, initializer) as pool:
                    assert pool.map_async(job, [False, True]).get(PATIENCE) == [outcome] * 2
            assert occupancy(gate) == (1, 0)
    """
    )


def test_a_forgotten_seat_is_left_harmlessly_and_frees_nobody_elses():
    run_script(
        FORKING
        + """
        (gate, writes), locks = seat(), libgate.KeyedLock()
        permit = locks.write(1).acquire()
        writes.__enter__()

        def check():
            gate.reset_after_fork(), locks.reset_after_fork()
            assert visit(writes)
            with writes.acquire(), locks.write(1).acquire():
                writes.__exit__(None, None, None)
                permit.release()
                assert writes.try_acquire() is None and locks.write(1).try_acquire() is None
            assert visit(writes) and len(locks) == 0

        in_child(check)
    """
    )


def test_a_lost_waiter_changes_nothing():
    run_script(
        FORKING
        + """
        (gate, writes), value = seat(), libgate.Property(0)
        permit = writes.acquire()
        # With no forced switches, a thread gives up the GIL in wait_changed only to sleep.
        sys.setswitchinterval(PATIENCE)
        waiter = threading.Thread(target=value.wait_changed, args=(0,), daemon=True)
        waiter.start()
        join = spawn(visit, writes)
        until(lambda: sys._current_frames()[waiter.ident].f_code.co_name == "run")
        until(lambda: occupancy(gate) == (1, 1))

        def check():
            changed = spawn(value.wait_changed, 0)
            try:
                value.wait_changed(0, timeout=0.01)
            except libgate.GateTimeoutError:
                value.set(1)
            assert changed() == 1
            permit.release()
            assert visit(writes)

        in_child(check)
        permit.release()
        assert join()
    """
    )
