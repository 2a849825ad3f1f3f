using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>G11 to G14 and G16, in the ways that the shared scenarios cannot reach.</summary>
static class LoadTests
{
    public static void Numbers_below_one_are_refused_and_change_nothing()
    {
        var gate = new Gate();
        var group = gate.Group("jobs", limit: 2);
        foreach (var bad in new[] { 0, -1, int.MinValue })
        {
            Contains("\"jobs\"", Throws<ArgumentOutOfRangeException>(() => group.SetLimit(bad)).Message);
            Equal("weight", Throws<ArgumentOutOfRangeException>(() => group.Weighted(bad)).ParamName);
            Throws<ArgumentOutOfRangeException>(() => gate.Group("new", new GroupOptions { MaxWaiting = bad }));
        }
        Throws<ArgumentException>(() => group.Weighted(int.MaxValue).Enter());
        Throws<ArgumentException>(group.Weighted(3).AcquireAsync());
        Equal(2, group.Limit);
        Equal(1, gate.Snapshot().Groups.Count);
        gate.WaitIdle(TimeSpan.Zero);
    }

    public static void G11_a_group_is_found_by_its_first_limit_or_its_present_one()
    {
        var gate = new Gate();
        var group = gate.Group("jobs", limit: 2);
        var heavy = group.Weighted(2);
        heavy.SetLimit(5);
        Equal(5, group.Limit);
        Equal(group, gate.Group("jobs", limit: 2));
        Equal(group, gate.Group("jobs", limit: 5));
        group.SetLimit(null);
        Equal(null, heavy.Limit);
        Throws<ArgumentException>(() => gate.Group("jobs", limit: 5));
    }

    public static void G12_the_blocking_and_the_scoped_async_forms_take_their_weight()
    {
        var group = new Gate().Group("memory", limit: 5);
        using (group.Weighted(2).Acquire())
        using (group.Weighted(3).EnterAsync().GetAwaiter().GetResult())
        {
            Equal(5, group.Gate.Snapshot().Inside);
            True(!group.TryEnter(out var _));
        }
        True(group.Weighted(5).TryEnter(out var scope));
        Equal(5, group.Gate.Snapshot().Inside);
        scope.Dispose();
    }

    public static void G13_a_blocking_call_to_a_full_group_throws_and_a_try_does_not()
    {
        var group = new Gate().Group("jobs", new GroupOptions { Limit = 1, MaxWaiting = 1 });
        Equal(1, group.MaxWaiting);
        Throws<ArgumentException>(() => group.Gate.Group("jobs", new GroupOptions { MaxWaiting = 2 }));
        var held = group.Acquire();
        var waiter = group.AcquireAsync();
        Contains("\"jobs\"", Throws<GateFullException>(() => group.Enter()).Message);
        Throws<GateFullException>(() => group.Acquire(new CancellationTokenSource().Token));
        Equal(null, group.TryAcquire());
        Equal(2L, group.Gate.Stats().Groups["jobs"].Rejected);
        held.Release();
        waiter.Result.Release();
    }

    public static void G14_cancelling_waiters_ends_blocking_calls_with_or_without_a_token()
    {
        var group = new Gate().Group("jobs", limit: 1);
        var token = new CancellationTokenSource().Token;
        using (group.Acquire())
        {
            Task[] waits = { Spawn(() => group.Enter()), Spawn(() => group.Enter(token)), group.AcquireAsync(token) };
            Until(() => group.Gate.Snapshot().Waiting == 3);
            Equal(3, group.CancelWaiters());
            // A caller must not be told that its own token was the cause.
            foreach (var wait in waits)
                True(Throws<OperationCanceledException>(wait).CancellationToken != token);
        }
    }

    public static void G14_waiting_for_idle_heeds_timeouts_and_tokens_and_ends_with_the_last_holder()
    {
        var gate = new Gate(name: "db");
        var held = gate.Group("jobs").Acquire();
        gate.Close();
        Contains("\"db\"", Throws<TimeoutException>(gate.WaitIdleAsync(Moment)).Message);
        Throws<OperationCanceledException>(() => gate.WaitIdle(new CancellationTokenSource(Moment).Token));
        Throws<ArgumentOutOfRangeException>(() => gate.WaitIdleAsync(-Moment));
        Task[] waits = { Spawn(() => gate.WaitIdle()), gate.WaitIdleAsync() };
        True(!waits[1].IsCompleted);
        held.Release();
        Task.WaitAll(waits);
    }

    public static void G16_each_wait_and_each_timeout_counts_once()
    {
        var group = new Gate().Group("jobs", limit: 1);
        var held = group.Acquire();
        Throws<TimeoutException>(() => group.Enter(Moment));
        Throws<TimeoutException>(() => group.Enter(Moment, new CancellationTokenSource().Token));
        Throws<TimeoutException>(group.AcquireAsync(Moment));
        var served = Spawn(() => group.Enter().Dispose());
        Until(() => group.Gate.Snapshot().Waiting == 1);
        held.Release();
        served.Wait();
        var stats = group.Gate.Stats().Groups["jobs"];
        Equal("4 3 0", $"{stats.Waits} {stats.Timeouts} {stats.Rejected}");
        True(stats.Waited >= Moment);
    }
}
