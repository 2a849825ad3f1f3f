using System;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class ProcessTests
{
    public static void X7_threads_blocked_in_every_kind_of_wait_do_not_hold_up_the_exit() =>
        Equal("", Programs.Child(nameof(Children.ReturnWhileThreadsWait)));

    public static void X7_nor_do_they_hold_up_Environment_Exit() =>
        Equal("", Programs.Child(nameof(Children.ExitWhileThreadsWait)));

    public static void X7_nor_does_a_first_wait_that_begins_during_the_exit() =>
        Equal("", Programs.Child(nameof(Children.BeginToWaitDuringTheExit)));

    public static void X7_an_exit_handler_can_still_wait() =>
        Equal("timed out, then entered", Programs.Child(nameof(Children.WaitInAnExitHandler)));

    public static void X7_nothing_that_is_in_use_is_finalized_at_exit() =>
        Equal("", Programs.Child(nameof(Children.ExitWhileThingsAreInUse)));

    public static void X2_a_hundred_tasks_read_then_write_on_a_small_pool() =>
        Equal("100", Programs.Child(nameof(Children.UseASmallPool)));
}

static class Children
{
    public static object InUse;

    public static void ReturnWhileThreadsWait()
    {
        var gate = new Gate();
        var group = gate.Group("one", limit: 1);
        var locks = new KeyedLock();
        var once = new Once<int>();
        var property = new Property<int>(0);
        var token = new CancellationTokenSource().Token;
        var never = new TaskCompletionSource<int>();
        InUse = new object[]
        {
            never, group.Acquire(), locks.WriteAsync(1), once.GetAsync(_ => never.Task),
            property.UpdateAsync(_ => never.Task),
        };
        Action[] waits =
        {
            () => locks.Read(1), () => once.Get(() => 1), () => property.Set(1), () => property.WaitChanged(0),
            () => group.Enter(), () => group.Enter(token), () => group.Acquire(TimeSpan.FromHours(1)),
        };
        var threads = waits.Select(wait => new Thread(() => wait()) { IsBackground = true }).ToList();
        threads.ForEach(thread => thread.Start());
        Until(() => gate.Snapshot().Waiting == 3);
        // Mono itself crashes if it aborts a thread in a type initializer, so each loop goes round once first.
        var looping = new CountdownEvent(4);
        Action round = () =>
        {
            True(!group.TryEnter(Moment, out Scope _));
            Throws<TimeoutException>(group.AcquireAsync(Moment));
        };
        for (var i = 0; i < looping.InitialCount; i++)
        {
            Spawn(() =>
            {
                round();
                looping.Signal();
                while (true)
                    round();
            });
        }
        looping.Wait();
    }

    public static void ExitWhileThreadsWait()
    {
        ReturnWhileThreadsWait();
        Environment.Exit(0);
    }

    public static void BeginToWaitDuringTheExit()
    {
        var gate = new Gate();
        var group = gate.Group("one", limit: 1);
        group.Enter();
        AppDomain.CurrentDomain.ProcessExit += (sender, arguments) =>
        {
            Spawn(() => group.Enter());
            Until(() => gate.Snapshot().Groups[0].LongestWait > Moment);
            // Long enough for it to have run every type initializer that it needs.
            Thread.Sleep(200);
        };
    }

    public static void WaitInAnExitHandler()
    {
        var gate = new Gate();
        var group = gate.Group("one", limit: 1);
        var permit = group.Acquire();
        // On Mono the library has its own handler by now, which therefore runs first.
        AppDomain.CurrentDomain.ProcessExit += (sender, arguments) =>
        {
            Throws<TimeoutException>(() => group.Enter(TimeSpan.FromMilliseconds(120)));
            Console.Write("timed out");
            new Thread(() =>
            {
                Thread.Sleep(120);
                permit.Release();
            }).Start();
            using (group.Enter())
                Console.Write(", then entered");
        };
    }

    public static void ExitWhileThingsAreInUse()
    {
        var handle = new Handle<int>(1);
        // The console is first touched here, or its own stream would be finalized before.
        handle.OnFinalize(_ => Console.Write("finalized"));
        InUse = handle;
    }

    public static void UseASmallPool()
    {
        // No runtime allows fewer threads than processors, so all but two are kept busy.
        var size = Math.Max(2, Environment.ProcessorCount);
        True(ThreadPool.SetMinThreads(size, size) && ThreadPool.SetMaxThreads(size, size));
        for (var i = 2; i < size; i++)
            ThreadPool.QueueUserWorkItem(_ => Thread.Sleep(Timeout.Infinite));
        var locks = new KeyedLock();
        var writes = 0;
        Task.WaitAll(Enumerable.Range(0, 100).Select(_ => Task.Run(async () =>
        {
            using (await locks.ReadAsync("shared"))
                await Task.Delay(1);
            using (await locks.WriteAsync("shared"))
            {
                var seen = writes;
                await Task.Delay(1);
                writes = seen + 1;
            }
        })).ToArray());
        Console.Write(writes);
    }
}
