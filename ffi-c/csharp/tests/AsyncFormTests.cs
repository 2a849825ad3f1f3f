using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>EnterAsync, BroadcastAsync, and factories that take no token.</summary>
static class AsyncFormTests
{
    static readonly Func<long> AllocatedBytes = (Func<long>)typeof(GC).GetMethod("GetAllocatedBytesForCurrentThread")
        .CreateDelegate(typeof(Func<long>));

    [UnderCollections]
    public static void G1_K1_scopes_held_across_awaits_keep_the_limit()
    {
        var group = new Gate().Group("one", limit: 1, reentrant: true);
        var rows = new KeyedLock();
        foreach (var enter in new Func<PendingScope>[] { () => group.EnterAsync(), () => rows.EnterWriteAsync("a") })
        {
            var count = 0;
            UiThread.Run(ui => Task.WhenAll(Enumerable.Range(0, 50).Select(async _ =>
            {
                using (await enter())
                {
                    var seen = count;
                    await Task.Yield();
                    True(ui.IsCurrent);
                    count = seen + 1;
                }
            })));
            Equal(50, count);
        }
        Equal(0, group.Gate.Snapshot().Inside + rows.Count);
    }

    public static void An_entry_that_need_not_wait_allocates_nothing()
    {
        var group = new Gate().Group("one", limit: 1);
        var rows = new KeyedLock();
        var token = new CancellationTokenSource().Token;
        var guid = Guid.NewGuid();
        Action enterAll = () =>
        {
            EnterAtOnce(group.EnterAsync());
            EnterAtOnce(group.EnterAsync(Long, token).ConfigureAwait(false));
            EnterAtOnce(rows.EnterReadAsync(1));
            EnterAtOnce(rows.EnterWriteAsync("row", Long, token));
            EnterAtOnce(rows.EnterWriteAsync(guid));
        };
        enterAll();
        var before = AllocatedBytes();
        for (var i = 0; i < 1000; i++)
            enterAll();
        Equal(0, AllocatedBytes() - before);
    }

    public static void X3_an_entry_can_time_out_be_cancelled_or_find_the_gate_closed()
    {
        var group = new Gate().Group("one", limit: 1);
        var rows = new KeyedLock();
        var cancelled = new CancellationToken(true);
        Throws<OperationCanceledException>(Await(group.EnterAsync(cancelled)));
        Throws<OperationCanceledException>(Await(rows.EnterReadAsync(1, cancelled)));
        using (Await(group.EnterAsync()).Result)
        using (Await(rows.EnterReadAsync(1)).Result)
        using (Await(rows.EnterReadAsync(1, Moment)).Result)
        {
            Throws<TimeoutException>(Await(group.EnterAsync(Moment)));
            Throws<TimeoutException>(Await(rows.EnterWriteAsync(1, Moment)));
        }
        group.Gate.Close();
        Throws<ObjectDisposedException>(Await(group.EnterAsync()));
        Equal(0, rows.Count);
    }

    public static void X3_a_grant_that_nobody_awaits_passes_on_and_an_awaited_one_stays()
    {
        var group = new Gate().Group("one", limit: 1);
        var holder = group.Acquire();
        Aside(() => { group.EnterAsync(); });
        var next = Await(group.EnterAsync());
        Aside(() => holder.Release());
        CollectUntil(() => next.IsCompleted);
        Collect();
        Equal(1, group.Gate.Snapshot().Inside);
        next.Result.Dispose();
    }

    public static void ConfigureAwait_leaves_the_context() => UiThread.Run(ui =>
    {
        var group = new Gate().Group("one", limit: 1);
        var holder = group.Acquire();
        var waiter = Await(group.EnterAsync().ConfigureAwait(false));
        holder.Release();
        waiter.Result.Dispose();
        return waiter;
    });

    public static void K1_integers_are_equal_by_value_and_a_guid_only_to_itself()
    {
        var rows = new KeyedLock(name: "rows");
        var guid = Guid.NewGuid();
        var longText = new string('\u20ac', 1024);
        LockKey[] keys =
            { 0, -1, ulong.MaxValue, Guid.Empty, guid, guid.ToString(), "", longText, longText + "a", longText + "b" };
        var scopes = keys.Select(key => rows.Write(key)).ToList();
        Equal(keys.Length, rows.Count);
        foreach (var key in keys.Concat(new LockKey[] { 0UL, 0u, (byte)0, -1L, new Guid(guid.ToString()) }))
            Throws<TimeoutException>(rows.ReadAsync(key, TimeSpan.Zero));
        Contains($"{guid}\" of KeyedLock \"rows\"", Throws<DeadlockException>(() => rows.Read(guid)).Message);
        scopes.ForEach(scope => scope.Dispose());
        Equal(0, rows.Count);
    }

    public static void O1_a_factory_need_not_take_a_token()
    {
        var once = new Once<int>();
        var map = new OnceMap<int, int>();
        var result = new TaskCompletionSource<int>();
        Task<int>[] runs = { once.GetAsync(() => result.Task), map.GetAsync(2, async key => key + await result.Task) };
        Throws<TimeoutException>(once.GetAsync(() => result.Task, Moment));
        Throws<TimeoutException>(map.GetAsync(2, key => result.Task, Moment));
        result.SetResult(1);
        Equal(4, runs.Sum(run => run.Result));
    }

    public static void X10_R3_an_async_broadcast_awaits_each_visit_under_its_lease() => UiThread.Run(async ui =>
    {
        var log = "";
        var handles = Enumerable.Range(0, 3).Select(number => new Handle<int>(number)).ToList();
        var registry = new Registry<Handle<int>>();
        foreach (var handle in handles)
        {
            registry.Add(handle);
            handle.OnFinalize(number => log += number == 2 ? Planned.FailHere<string>() : $"end{number} ");
        }
        var broadcast = registry.BroadcastAsync(async handle =>
        {
            handle.Close();
            await Task.Delay(1);
            log += $"visit{handles.IndexOf(handle)}:{ui.IsCurrent} ";
            if (handle == handles[0])
                Planned.FailHere<int>();
        });
        await Task.WhenAny(broadcast);
        Equal("visit0:True end0 visit1:True end1 visit2:True ", log);
        Equal(2, Throws<AggregateException>(broadcast).InnerExceptions.OfType<Planned>().Count());
    });

    public static void R3_a_cancelled_broadcast_stops_and_keeps_no_lease()
    {
        var handles = new List<Handle<int>> { new Handle<int>(0), new Handle<int>(1) };
        var registry = new Registry<Handle<int>> { handles[0], handles[1] };
        var stop = new CancellationTokenSource();
        int visits = 0, finalized = 0;
        handles.ForEach(handle => handle.OnFinalize(_ => finalized++));
        var broadcast = registry.BroadcastAsync(_ => Task.Run(() => { visits++; stop.Cancel(); }), stop.Token);
        Equal(stop.Token, Throws<OperationCanceledException>(broadcast).CancellationToken);
        handles.ForEach(handle => handle.Close());
        Equal("1 2", $"{visits} {finalized}");
    }

    static async Task<AsyncScope> Await(PendingScope pending) => await pending;

    static void EnterAtOnce(PendingScope pending)
    {
        var awaiter = pending.GetAwaiter();
        True(awaiter.IsCompleted);
        awaiter.GetResult().Dispose();
    }
}
