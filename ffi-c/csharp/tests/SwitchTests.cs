using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>G15, in the ways that the shared scenarios cannot reach.</summary>
static class SwitchTests
{
    static Gate Hooked(Action<string, string> hook) => new Gate(new GateOptions(), hook);

    static Gate HookedAsync(Func<string, string, CancellationToken, Task> hook) => new Gate(new GateOptions(), hook);

    static Action[] BlockingWaysIn(Group group) => new Action[]
    {
        () => group.Enter().Dispose(),
        () => group.Enter(Long, new CancellationTokenSource().Token).Dispose(),
        () => (group.TryEnter(out var scope) ? scope : throw new TimeoutException()).Dispose(),
        () => group.Acquire().Dispose(),
        () => group.TryAcquire().Dispose(),
        () => group.Weighted(2).Enter().Dispose(),
        () => group.Weighted(2).Acquire().Dispose(),
    };

    static IEnumerable<Action> WaysIn(Group group) => BlockingWaysIn(group).Concat(new Action[]
    {
        () => Use(group).GetAwaiter().GetResult(),
        () => group.AcquireAsync().GetAwaiter().GetResult().Dispose(),
        () => Use(group.Weighted(2)).GetAwaiter().GetResult(),
    });

    static async Task Use(Group group)
    {
        using (await group.EnterAsync())
            Equal(group.Name, group.Gate.Snapshot().Active);
    }

    public static void G15_every_way_in_runs_the_hook_with_the_exact_names()
    {
        var calls = new List<string>();
        var gate = Hooked((previous, next) => calls.Add($"{previous ?? "none"}>{next}"));
        gate.Group("").Enter().Dispose();
        Equal("none>", calls.Single());
        foreach (var enter in WaysIn(gate.Group("a\0\u20ac")))
        {
            calls.Clear();
            enter();
            enter();
            gate.Group("").Enter().Dispose();
            Equal(">a\0\u20ac a\0\u20ac>", string.Join(" ", calls));
        }
    }

    public static void G15_every_way_in_gets_the_hooks_own_exception()
    {
        var gate = Hooked((previous, next) => Planned.FailHere<int>());
        foreach (var enter in WaysIn(gate.Group("a")))
            Planned.CheckStack(Throws<Planned>(enter));
        gate.WaitIdle(TimeSpan.Zero);
        Equal(0L, gate.Stats().Switches);
    }

    public static void G15_a_hook_that_times_out_is_not_taken_for_a_busy_gate()
    {
        var group = Hooked((previous, next) => throw new TimeoutException("mine")).Group("a");
        Equal("mine", Throws<TimeoutException>(() => group.TryAcquire()).Message);
        Equal("mine", Throws<TimeoutException>(() => group.TryEnter(out var _)).Message);
    }

    static void CheckCannotEnter(Gate gate)
    {
        foreach (var group in new[] { gate.Group("a"), gate.Group("nests", reentrant: true) })
        {
            foreach (var enter in WaysIn(group))
                Throws<DeadlockException>(enter);
        }
        Throws<DeadlockException>(() => gate.WaitIdle());
        Throws<DeadlockException>(gate.WaitIdleAsync());
        Hooked((previous, next) => { }).Group("other").Enter().Dispose();
    }

    public static void G15_a_hook_that_enters_its_own_gate_gets_a_deadlock()
    {
        for (var way = 0; way < WaysIn(null).Count(); way++)
        {
            Gate gate = null;
            gate = Hooked((previous, next) => CheckCannotEnter(gate));
            WaysIn(gate.Group("nests", reentrant: true)).ElementAt(way)();
            Equal(1L, gate.Stats().Switches);
        }
    }

    public static void G15_an_async_hook_gets_a_deadlock_on_another_thread_too()
    {
        Gate gate = null;
        gate = HookedAsync((previous, next, token) => Task.Run(() => CheckCannotEnter(gate)));
        Use(gate.Group("a")).GetAwaiter().GetResult();
        Equal(1L, gate.Stats().Switches);
    }

    public static void G15_work_that_a_hook_started_may_enter_once_the_switch_has_ended()
    {
        var ended = new TaskCompletionSource<bool>();
        Task later = null;
        Gate gate = null;
        gate = HookedAsync((previous, next, token) =>
        {
            later = ended.Task.ContinueWith(_ => Use(gate.Group("a"))).Unwrap();
            return Task.CompletedTask;
        });
        Use(gate.Group("a")).Wait();
        ended.SetResult(true);
        later.Wait();
        Equal(1L, gate.Stats().Switches);
    }

    public static void G15_a_blocking_entry_that_needs_an_async_hook_is_refused_and_changes_nothing()
    {
        var calls = new List<string>();
        var gate = HookedAsync(async (previous, next, token) =>
        {
            await Task.Yield();
            calls.Add($"{previous}>{next}");
        });
        Use(gate.Group("a")).Wait();
        foreach (var enter in BlockingWaysIn(gate.Group("b")))
            Contains("use EnterAsync", Throws<ArgumentException>(enter).Message);
        foreach (var enter in BlockingWaysIn(gate.Group("a")))
            enter();
        Use(gate.Group("b")).Wait();
        Equal(">a a>b", string.Join(" ", calls));
    }

    public static void X10_a_lambda_that_returns_a_task_is_awaited()
    {
        var loaded = new TaskCompletionSource<bool>();
        var entry = Use(new Gate(new GateOptions(), (previous, next) => loaded.Task).Group("a"));
        True(!entry.IsCompleted);
        loaded.SetResult(true);
        entry.Wait();
    }

    public static void G15_a_hook_that_nothing_would_await_is_refused()
    {
        var error = Throws<ArgumentException>(() => Hooked(async (previous, next) => await Task.Yield()));
        Contains("return a Task", error.Message);
        Throws<ArgumentNullException>(() => Hooked(null));
        Throws<ArgumentNullException>(() => new Gate(new GateOptions(), (Func<string, string, Task>)null));
        var gate = HookedAsync((previous, next, token) => null);
        Contains("returned null", Throws<ArgumentException>(Use(gate.Group("a"))).Message);
        gate.WaitIdle(TimeSpan.Zero);
    }

    public static void G15_cancelling_the_entrant_reaches_its_hook_and_the_next_tries_again()
    {
        var calls = 0;
        var group = HookedAsync((previous, next, token) =>
            Interlocked.Increment(ref calls) == 1 ? Task.Delay(-1, token) : Task.CompletedTask).Group("a");
        var cancellation = new CancellationTokenSource();
        var first = group.AcquireAsync(cancellation.Token);
        var second = group.AcquireAsync();
        cancellation.Cancel();
        Throws<OperationCanceledException>(first);
        second.Result.Release();
        Equal(2, calls);
    }

    public static void G15_a_hook_that_had_to_wait_runs_on_its_entrants_context() => UiThread.Run(async ui =>
    {
        var wasOnUi = new List<bool>();
        var gate = Hooked((previous, next) => wasOnUi.Add(ui.IsCurrent));
        var held = await Task.Run(() => gate.Group("a").Acquire());
        var entry = Use(gate.Group("b"));
        await Task.Run(() => held.Release());
        await entry;
        Equal("False True", string.Join(" ", wasOnUi));
    });

    public static void G5_on_one_context_an_entrant_and_its_followers_resume_in_order() => UiThread.Run(async ui =>
    {
        for (var round = 0; round < 20; round++)
        {
            var loaded = new TaskCompletionSource<bool>();
            var group = HookedAsync((previous, next, token) => loaded.Task).Group("a");
            var order = new List<int>();
            var entries = Enumerable.Range(0, 8).Select(async index =>
            {
                using (await group.EnterAsync())
                    order.Add(index);
            }).ToArray();
            await Task.Run(() => loaded.SetResult(true));
            await Task.WhenAll(entries);
            Equal("01234567", string.Concat(order));
        }
    });

    public static void G15_a_hook_leaves_the_context_that_its_entrant_blocks() => UiThread.Run(ui =>
    {
        var gate = Hooked((previous, next) => { });
        var held = gate.Group("a").Acquire();
        var entry = gate.Group("b").AcquireAsync();
        held.Release();
        entry.Result.Release();
        return Task.CompletedTask;
    });

    public static void G14_a_hook_may_cancel_the_waiters_and_close_its_gate()
    {
        var waiters = new List<Task>();
        Gate gate = null;
        gate = Hooked((previous, next) =>
        {
            Aside(() => waiters.Add(gate.Group("b").AcquireAsync()));
            Equal(1, gate.CancelWaiters());
            Aside(() => waiters.Add(gate.Group("b").AcquireAsync()));
            gate.Close();
        });
        gate.Group("a").Enter().Dispose();
        Throws<OperationCanceledException>(waiters[0]);
        True(waiters[0].IsCanceled);
        Throws<ObjectDisposedException>(waiters[1]);
        gate.WaitIdle(TimeSpan.Zero);
    }

    public static void G15_a_hook_that_can_never_end_fails_when_it_is_collected()
    {
        var calls = 0;
        var group = HookedAsync((previous, next, token) =>
            ++calls == 1 ? new TaskCompletionSource<bool>().Task : Task.CompletedTask).Group("a");
        Aside(() => True(!group.AcquireAsync().IsCompleted));
        var second = group.AcquireAsync();
        CollectUntil(() => second.IsCompleted);
        second.Result.Release();
    }

    public static void G15_a_gate_is_collected_with_a_hook_that_refers_to_it() => IsCollected(() =>
    {
        Gate gate = null;
        gate = Hooked((previous, next) => gate.Snapshot());
        gate.Group("a").Enter().Dispose();
        return gate;
    });

    [UnderCollections]
    public static void G15_mixed_entrants_always_find_their_own_group_loaded()
    {
        string loaded = null;
        var inside = 0;
        var gate = Hooked((previous, next) =>
        {
            Equal(0, Volatile.Read(ref inside));
            Equal(loaded, previous);
            loaded = next;
        });
        InParallel(4, thread =>
        {
            for (var round = 0; round < 300; round++)
            {
                var group = gate.Group($"model {(round + thread) % 3}", limit: 2);
                using (thread % 2 == 0 ? group.Acquire() : group.AcquireAsync().Result)
                {
                    Interlocked.Increment(ref inside);
                    Equal(group.Name, loaded);
                    Interlocked.Decrement(ref inside);
                }
            }
        });
        True(gate.Stats().Switches >= 300);
    }
}
