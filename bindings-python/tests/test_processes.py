"""Signals, fork and exit, each in a process of its own."""

from support import run_script


def test_x4_ctrl_c_ends_every_blocking_wait():
    run_script("""
        gate, writes = seat()
        locks, once, onces = libgate.KeyedLock(), libgate.Once(), libgate.OnceMap()
        value, holding = libgate.Property(0), threading.Event()
        permits = writes.acquire(), locks.write(1).acquire()
        hold = lambda _: (holding.set(), threading.Event().wait())
        spawn(once.get, lambda: onces.get(1, lambda _: value.update(hold)))
        holding.wait()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for wait in (
            lambda: visit(writes),
            lambda: writes.acquire(timeout=1000),
            lambda: visit(locks.read(1)),
            once.get,
            lambda: onces.get(1),
            lambda: value.wait_changed(0),
            lambda: value.set(1),
            lambda: value.compare_and_set(0, 1),
            value.freeze,
        ):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.01)
                wait()
            except KeyboardInterrupt:
                continue
            raise AssertionError("the wait ended by itself")
        assert occupancy(gate) == (1, 0)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        for wait in visit, lambda entry: asyncio.run(visit_async(entry)):
            signal_when_waiting(gate, signal.SIGINT)
            try:
                wait(writes)
            except KeyboardInterrupt:
                assert occupancy(gate) == (1, 0)
    """)


def test_a_signal_handler_may_use_the_gate_that_its_thread_waits_for():
    output = run_script("""
        gate, writes = seat()
        permit = writes.acquire()

        def handler(*_):
            assert occupancy(gate) == (1, 1) and writes.try_acquire() is None
            permit.release()
            try:
                visit(writes)
            except libgate.DeadlockError:
                print("the seat is kept for the interrupted wait")

        signal.signal(signal.SIGUSR1, handler)
        signal_when_waiting(gate, signal.SIGUSR1)
        assert visit(writes) and occupancy(gate) == (0, 0)
    """)
    assert "kept" in output


def test_a_signal_handler_wakes_a_task_of_a_sleeping_loop():
    run_script("""
        stop = libgate.Property(False)
        signal.signal(signal.SIGALRM, lambda *_: stop.set(True))
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        assert asyncio.run(stop.wait_changed_async(0)) == 1
    """)


def test_a_storm_of_interrupts_loses_no_seat():
    run_script("""
        gate, writes = seat()
        locks, value, armed = libgate.KeyedLock(), libgate.Property(0), []

        def interrupt(*_):
            if armed:
                raise armed.pop()

        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        def work():
            with writes, locks.write(1):
                value.update(lambda n: n + 1)

        for _ in range(2000):
            try:
                armed.append(KeyboardInterrupt)
                while True:
                    work()
            except KeyboardInterrupt:
                assert occupancy(gate) == (0, 0) and len(locks) == 0
        signal.setitimer(signal.ITIMER_REAL, 0)
    """)


def test_a_storm_of_interrupts_in_a_task_loses_no_seat_and_no_run():
    run_script("""
        import warnings
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        (gate, writes), once, armed = seat(), libgate.Once(int), []

        def interrupt(*_):
            if armed:
                raise armed.pop()

        async def work():
            once.reset()
            await once.get_async()
            async with writes:
                pass

        async def main():
            for _ in range(3000):
                try:
                    armed.append(KeyboardInterrupt)
                    while True:
                        await work()
                except KeyboardInterrupt:  # Its traceback keeps every local alive.
                    assert occupancy(gate) == (0, 0) and once.get(timeout=0) == 0

        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        try:
            asyncio.run(main())
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    """)


def test_an_interrupt_while_waking_a_task_loses_neither_the_task_nor_the_interrupt():
    output = run_script("""
        gate, writes = seat()
        loop, permit = asyncio.new_event_loop(), writes.acquire()
        task = loop.run_until_complete(asyncio.sleep(0, loop.create_task(visit_async(writes))))

        def interrupted(*_):
            del loop.call_soon_threadsafe
            raise KeyboardInterrupt

        loop.call_soon_threadsafe = interrupted
        try:
            permit.release()
            until(lambda: False)
        except KeyboardInterrupt:
            print(loop.run_until_complete(task))
        loop.close()
    """)
    assert output == "True\n"


FORKING = """
        import warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # About forking with threads.

        def in_child(check):
            if (child := os.fork()) == 0:
                try:
                    signal.alarm(PATIENCE)
                    check()
                except BaseException:
                    sys.excepthook(*sys.exc_info())
                    os._exit(1)
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0

        def is_forked(use):
            try:
                use()
            except libgate.ForkedError:
                return True
"""


def test_x6_forking_while_threads_contend():
    run_script(
        FORKING
        + """
        def use_everything(group, locks, onces, value):
            with group, locks.write(1):
                onces.get(value.add(1) % 3, libgate.Handle).close()
                onces.clear()

        def tools():
            return seat()[1], libgate.KeyedLock(), libgate.OnceMap(), libgate.Property(0)

        def contend():
            while not stop.is_set():
                use_everything(*busy)

        def check():
            use_everything(*tools())
            use_everything(*idle)
            is_forked(lambda: use_everything(*busy))  # Either is right, but a hang is not.

        sys.setswitchinterval(1e-4)
        busy, idle, stop = tools(), tools(), threading.Event()
        joins = [spawn(contend) for _ in range(3)]
        for _ in range(500):
            in_child(check)
        stop.set()
        for join in joins:
            join()
    """
    )


def test_x6_what_a_child_inherits():
    output = run_script(
        FORKING
        + """
        (_, theirs), (gate, mine), once = seat(), seat(), libgate.Once()
        holding, handle = threading.Event(), libgate.Handle("file")
        handle.on_finalize(lambda _: print("finalized", flush=True))
        spawn(theirs(once.get), lambda: (holding.set(), threading.Event().wait()))
        holding.wait()
        mine.__enter__()

        def check():
            assert is_forked(lambda: visit(theirs)) and is_forked(once.get)
            assert is_forked(lambda: asyncio.run(visit_async(theirs)))
            mine.__exit__(None, None, None)
            assert visit(mine) and occupancy(gate) == (0, 0)
            handle.close()

        in_child(check)
        handle.close()
    """
    )
    assert output == "finalized\n"


def test_x4_the_thread_that_forked_handles_signals_in_the_child():
    run_script(
        FORKING
        + """
        def check():
            signal.signal(signal.SIGUSR1, signal.default_int_handler)
            gate, writes = seat()
            with writes.acquire():
                signal_when_waiting(gate, signal.SIGUSR1)
                try:
                    visit(writes)
                except KeyboardInterrupt:
                    pass

        spawn(in_child, check)()
    """
    )


def test_x7_exit_is_clean_while_daemons_wait():
    for _ in range(3):
        run_script("""
            gate, writes = seat()
            value, rounds = libgate.Property(0), libgate.Property(0)

            def contend():
                while True:
                    try:
                        with writes.enter(timeout=0.0005):
                            value.wait_changed(0, timeout=0.0005)
                    except TimeoutError:
                        rounds.add(1)

            async def contend_async():
                while True:
                    await visit_async(writes)

            for _ in range(4):
                spawn(contend)
            spawn(asyncio.run, contend_async())
            spawn(value.wait_changed, 0)
            unreleased = seat()[1].acquire()
            handle, registry, member = libgate.Handle(1), libgate.Registry(), Thing()
            handle.on_finalize(lambda _: None)
            registry.add(member, lambda _: None)
            until(lambda: rounds.get() > 20)
        """)


def test_x7_exit_is_clean_while_daemons_are_in_callbacks():
    run_script("""
        import weakref
        arrived = libgate.Property(0)

        def linger(*_):
            arrived.add(1)
            while True:
                time.sleep(0.0001)

        def lingering(name):
            return type("Lingering", (), {"__hash__": lambda _: 0, name: linger})()

        handle, registry, onces = libgate.Handle(1), libgate.Registry(), libgate.OnceMap(id)
        handle.on_finalize(linger), registry.add(Thing), onces.get(0)
        subscribed, replaced = libgate.Property(0), libgate.Property(lingering("__del__"))
        subscribed.subscribe(linger)
        failing, doomed = libgate.Property(0), [libgate.Gate()]
        failing.subscribe(fail)
        sys.unraisablehook, watcher = linger, weakref.ref(doomed[0], linger)

        def dropped_callback():
            return lambda *_, it=lingering("__del__"): None

        calls = [
            (failing.set, 1),
            (doomed.clear,),
            (lambda: libgate.Once(dropped_callback()).reset(),),
            (lambda: libgate.Property(0).subscribe(dropped_callback()),),
            (lambda: libgate.Registry().add(Thing, dropped_callback()),),
            (registry.broadcast, lambda _: lingering("__del__")),
            (libgate.Gate, lingering("__float__")),
            (libgate.KeyedLock().read, lingering("__index__")),
            (libgate.Once(linger).get,),
            (handle.close,),
            (registry.broadcast, linger),
            (onces.get, lingering("__hash__")),
            (onces.get, lingering("__eq__")),
            (libgate.Property(0).update, linger),
            (libgate.Property(0).compare_and_set, lingering("__eq__"), 1),
            (subscribed.set, 1),
            (replaced.set, 1),
        ]
        for call in calls:
            spawn(*call)
        until(lambda: arrived.get() == len(calls))

        class SlowExit:
            def __del__(self, sleep=time.sleep):
                sleep(0.1)

        sys.gives_the_daemons_time = SlowExit()
    """)


def test_x7_exit_is_quiet_with_a_permit_still_held():
    run_script("permit = seat()[1].acquire()")


def test_g8_the_warning_for_a_dropped_permit_shows_by_default():
    output = run_script("""
        sys.stderr = sys.stdout
        seat()[1].acquire()
    """)
    assert 'UnreleasedPermitWarning: a permit for group "writes" of gate "db"' in output
