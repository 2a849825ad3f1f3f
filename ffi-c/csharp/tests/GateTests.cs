using System;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class GateTests
{
    static Group OneSeat() => new Gate(TimeSpan.Zero, "db").Group("one", limit: 1);

    static void UntilWaiting(Group group, int count) => Until(() => group.Gate.Snapshot().Waiting == count);

    static void IsIdle(Group group) => Equal("idle: 0 inside, 0 waiting", group.Gate.Snapshot().ToString());

    [UnderCollections]
    public static void G1_X8_threads_and_tasks_never_overlap_or_pass_a_limit()
    {
        var gate = new Gate();
        var groups = new[] { gate.Group("a", limit: 1), gate.Group("b", limit: 2), gate.Group("c", limit: 3) };
        var inside = new int[3];
        var plainCount = 0;
        Action<int> work = index =>
        {
            True(Interlocked.Increment(ref inside[index]) <= index + 1, "the limit");
            Thread.SpinWait(20);
            True(Volatile.Read(ref inside[(index + 1) % 3]) + Volatile.Read(ref inside[(index + 2) % 3]) == 0, "G1");
            if (index == 0)
                plainCount++;
            Interlocked.Decrement(ref inside[index]);
        };
        var tasks = Enumerable.Range(0, 3).Select(index => Task.Run(async () =>
        {
            for (var i = 0; i < 100; i++)
            {
                using (await groups[index].AcquireAsync())
                    work(index);
            }
        })).ToArray();
        InParallel(9, thread =>
        {
            for (var i = 0; i < 1000; i++)
            {
                using (groups[thread % 3].Enter())
                    work(thread % 3);
            }
        });
        Task.WaitAll(tasks);
        Equal(3100, plainCount);
        IsIdle(groups[0]);
    }

    public static void G4_an_endless_overlapping_stream_does_not_starve_another_group()
    {
        var gate = new Gate();
        var stream = gate.Group("stream");
        var held = stream.Acquire();
        var other = Spawn(() => gate.Group("other").Enter().Dispose());
        // The gate never empties until it refuses the stream.
        for (Permit next; (next = stream.TryAcquire()) != null; held = next)
            held.Release();
        held.Release();
        other.Wait();
    }

    public static void G2_threads_that_race_for_a_name_get_one_group()
    {
        var gate = new Gate();
        var seen = new Group[4, 200];
        InParallel(4, thread =>
        {
            for (var i = 0; i < 200; i++)
                seen[thread, i] = gate.Group($"g{i}", limit: 2);
        });
        for (var i = 0; i < 800; i++)
            True(ReferenceEquals(gate.Group($"g{i % 200}"), seen[i / 200, i % 200]));
    }

    public static void G5_an_async_request_does_not_overtake_a_blocked_thread()
    {
        var group = new Gate(Long).Group("one", limit: 1);
        for (var round = 0; round < 20; round++)
        {
            var holder = group.Acquire();
            var blocked = Spawn(() => group.Acquire());
            UntilWaiting(group, 1);
            holder.Release();
            var later = group.AcquireAsync();
            True(!later.IsCompleted);
            blocked.Result.Release();
            later.Result.Release();
        }
    }

    public static void G6_a_copy_of_a_scope_does_not_free_the_next_seat()
    {
        var group = OneSeat();
        var scope = group.Enter();
        var copy = scope;
        scope.Dispose();
        using (group.Enter())
        {
            copy.Dispose();
            default(Scope).Dispose();
            Equal(1, group.Gate.Snapshot().Inside);
        }
        IsIdle(group);
    }

    public static void G7_a_scope_that_ends_on_another_thread_frees_its_seat_and_its_owner()
    {
        var group = OneSeat();
        var scope = group.Enter();
        Contains("async", Throws<DeadlockException>(() => group.Enter()).Message);
        Throws<DeadlockException>(() => group.TryEnter(out Scope _));
        Aside(() => scope.Dispose());
        group.Enter().Dispose();
        IsIdle(group);
    }

    public static void G7_a_scope_outlives_its_thread()
    {
        var group = OneSeat();
        var scope = Aside(() => group.Enter());
        True(!group.TryEnter(Moment, out Scope _));
        scope.Dispose();
        IsIdle(group);
    }

    public static void G8_a_permit_that_is_collected_is_returned_with_a_warning()
    {
        const string Warning = "a Permit was collected";
        var group = OneSeat();
        Collect();
        var before = Warnings.Count(Warning);
        Aside(() => group.Acquire().Release());
        Aside(() => { group.Acquire(); });
        Aside(() => { group.AcquireAsync(); });
        var next = group.AcquireAsync();
        CollectUntil(() => next.IsCompleted);
        Equal(before + 2, Warnings.Count(Warning));
        next.Result.Release();
    }

    [UnderCollections]
    public static void G9_a_gate_that_nothing_refers_to_lasts_through_its_calls()
    {
        for (var i = 0; i < 2000; i++)
        {
            new Gate().Group("a").Enter().Dispose();
            new Gate().Group("a").AcquireAsync().Result.Release();
            Equal(0, new Gate().Snapshot().Inside);
        }
    }

    public static void G9_a_finalizer_can_use_the_tools_that_die_with_it()
    {
        Aside(() => Enumerable.Range(0, 100).Select(_ => new LastUser()).Count());
        CollectUntil(() => LastUser.Finalized == 100);
        Equal(100, LastUser.Entered);
    }

    public static void G9_closing_while_a_waiter_is_cancelled_ends_every_waiter()
    {
        for (var round = 0; round < 20; round++)
        {
            var group = OneSeat();
            using (group.Acquire())
            {
                var stop = new CancellationTokenSource();
                Task[] either = { Spawn(() => group.Enter(stop.Token)), group.AcquireAsync(stop.Token) };
                Task[] closed = { Spawn(() => group.Enter()), group.AcquireAsync() };
                UntilWaiting(group, 4);
                InParallel(2, index => (index == 0 ? (Action)stop.Cancel : group.Gate.Dispose)());
                foreach (var error in either.Select(task => Throws<Exception>(task)))
                    True(error is OperationCanceledException || error is ObjectDisposedException);
                foreach (var task in closed)
                    Throws<ObjectDisposedException>(task);
            }
            True(group.Gate.IsClosed);
        }
    }

    public static void G10_a_snapshot_shows_how_long_a_thread_has_waited()
    {
        var group = OneSeat();
        var permit = group.Acquire();
        var waiter = Spawn(() => group.Enter().Dispose());
        Until(() => group.Gate.Snapshot().Groups.Single().LongestWait > Moment);
        permit.Release();
        waiter.Wait();
    }

    public static void X3_a_cancellation_carries_its_token_and_leaves_no_trace()
    {
        var group = OneSeat();
        var stop = new CancellationTokenSource();
        using (group.Acquire())
        {
            var blocked = Spawn(() => Throws<OperationCanceledException>(() => group.Enter(Long, stop.Token)));
            var awaiting = group.AcquireAsync(Long, stop.Token);
            UntilWaiting(group, 2);
            stop.Cancel();
            Equal(stop.Token, blocked.Result.CancellationToken);
            Equal(stop.Token, Throws<OperationCanceledException>(awaiting).CancellationToken);
            True(awaiting.IsCanceled);
        }
        Throws<OperationCanceledException>(() => group.Enter(stop.Token));
        True(group.AcquireAsync(stop.Token).IsCanceled);
        IsIdle(group);
    }

    public static void X3_a_timeout_names_its_group_and_leaves_no_trace()
    {
        var group = OneSeat();
        using (group.Acquire())
        {
            Contains("\"db\"", Throws<TimeoutException>(() => group.Enter(Moment)).Message);
            Throws<TimeoutException>(() => group.Acquire(Moment, new CancellationTokenSource().Token));
            Contains("\"db\"", Throws<TimeoutException>(group.AcquireAsync(Moment)).Message);
            True(group.AcquireAsync(TimeSpan.Zero).Exception.InnerException is TimeoutException);
        }
        True(group.TryEnter(out var scope));
        scope.Dispose();
    }

    public static void X3_a_cancel_that_races_a_grant_gives_one_of_them()
    {
        var group = OneSeat();
        var racing = new Action[0];
        var isDone = false;
        var canceller = Spawn(() =>
        {
            for (; !Volatile.Read(ref isDone); Thread.Yield())
                Array.ForEach(Volatile.Read(ref racing), cancel => cancel());
        });
        for (var round = 0; round < 100000; round++)
        {
            var holder = group.TryAcquire();
            var stop = new CancellationTokenSource();
            var waiter = group.AcquireAsync(stop.Token);
            Volatile.Write(ref racing, new Action[] { stop.Cancel });
            Thread.SpinWait(round % 16);
            if (round % 8 == 0)
                stop.Cancel();
            holder.Release();
            SpinWait.SpinUntil(() => waiter.IsCompleted);
            if (!waiter.IsCanceled)
                waiter.Result.Release();
            // The canceller may still be handing back a grant that lost.
            SpinWait.SpinUntil(() => group.Gate.Snapshot().Inside == 0);
        }
        Volatile.Write(ref isDone, true);
        canceller.Wait();
        IsIdle(group);
    }

    public static void X3_a_finished_wait_leaves_nothing_on_its_token_or_timer()
    {
        var lasting = new CancellationTokenSource();
        var group = OneSeat();
        Action wait = () =>
        {
            var holder = group.Acquire();
            var waiter = group.AcquireAsync(TimeSpan.FromDays(1), lasting.Token);
            holder.Release();
            waiter.Result.Release();
        };
        StaysFlat(20000, wait);
        GC.KeepAlive(lasting);
    }

    public static void X1_a_continuation_does_not_run_inside_the_release()
    {
        var group = OneSeat();
        var holder = group.Acquire();
        var ranOn = group.AcquireAsync().ContinueWith(task =>
        {
            task.Result.Release();
            return Thread.CurrentThread;
        }, TaskContinuationOptions.ExecuteSynchronously);
        holder.Release();
        Until(() => ranOn.IsCompleted);
        True(ranOn.Result != Thread.CurrentThread);
    }

    public static void X2_huge_timeouts_mean_forever_and_negative_ones_are_refused()
    {
        var group = OneSeat();
        var holder = group.Acquire();
        var timeouts = new[] { Timeout.InfiniteTimeSpan, TimeSpan.MaxValue, TimeSpan.FromDays(50) };
        var blocked = timeouts.Select(timeout => Spawn(() => group.Enter(timeout).Dispose()));
        var awaiting = timeouts.Select(async timeout => (await group.AcquireAsync(timeout)).Release());
        var waiters = blocked.Concat(awaiting).ToArray();
        UntilWaiting(group, 6);
        holder.Release();
        Task.WaitAll(waiters);
        Throws<ArgumentOutOfRangeException>(() => group.Enter(TimeSpan.FromTicks(-1)));
        Throws<ArgumentOutOfRangeException>(() => group.AcquireAsync(TimeSpan.FromSeconds(-2)));
        Throws<ArgumentOutOfRangeException>(() => new Gate(TimeSpan.MinValue));
        Throws<ArgumentOutOfRangeException>(() => group.Gate.Group("other", limit: int.MinValue));
    }

    public static void X9_names_are_exact_and_half_a_surrogate_pair_is_refused()
    {
        var gate = new Gate(name: "odd\0name\ud800");
        string[] names = { "a", "a\0", "a\0b", "a\0c", "\ufffd", "?", "\u00e9", "e\u0301", "\ud83d\ude00" };
        foreach (var name in names)
            gate.Group(name);
        True(gate.Snapshot().Groups.Select(group => group.Name).SequenceEqual(names));
        Contains("surrogate", Throws<ArgumentException>(() => gate.Group("\ud800")).Message);
        Throws<ArgumentNullException>(() => gate.Group(null));
    }

    sealed class LastUser
    {
        public static int Finalized, Entered;
        readonly Group group = OneSeat();
        readonly OnceMap<int, int> map = new OnceMap<int, int>(key => 0);

        public LastUser()
        {
            map.Set(0, 1);
        }

        ~LastUser()
        {
            try
            {
                using (group.Enter())
                    Entered += map.Get(0);
            }
            catch (InvalidHandleException)
            {
                // The test sees that it did not enter.
            }
            Finalized++;
        }
    }
}
