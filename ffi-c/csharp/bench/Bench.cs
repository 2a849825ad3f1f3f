using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Globalization;
using System.Linq;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

/// <summary>The usual hand-made gate: a monitor round the active group and a count, then a semaphore each.</summary>
sealed class Recipe
{
    readonly object monitor = new object();
    readonly SemaphoreSlim[] seats = { new SemaphoreSlim(3), new SemaphoreSlim(3) };
    int active, count, waiting;

    public void Enter(int group)
    {
        lock (monitor)
        {
            while (count > 0 && active != group)
            {
                waiting++;
                Monitor.Wait(monitor);
                waiting--;
            }
            active = group;
            count++;
        }
        seats[group].Wait();
    }

    public void Leave(int group)
    {
        seats[group].Release();
        lock (monitor)
        {
            if (--count == 0 && waiting > 0)
                Monitor.PulseAll(monitor);
        }
    }
}

/// <summary>Prints one JSON row a figure. It needs CoreCLR, which can count a thread's allocations.</summary>
static class Bench
{
    // Many short runs, so that the median is one that was not preempted.
    const int TimedRuns = 301;
    const int WeighedRuns = 15;
    const int Items = 100000;

    static readonly string Runtime = RuntimeInformation.FrameworkDescription;

    // It is not in the API that this is compiled against.
    static readonly Func<long> Allocated =
        (Func<long>)typeof(GC).GetMethod("GetAllocatedBytesForCurrentThread").CreateDelegate(typeof(Func<long>));

    static readonly Group Reads = new Gate().Group("reads", limit: 3);
    static readonly SemaphoreSlim Semaphore = new SemaphoreSlim(3);
    static readonly Recipe HandMade = new Recipe();
    static readonly KeyedLock Locks = new KeyedLock();
    static long sink;

    static void Main()
    {
        CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
        Entering();
        Awaiting();
        LockPerItem();
    }

    static void Entering()
    {
        var table = $"C# on {Runtime}, uncontended enter and leave";
        var times = Nanoseconds(10000, Repeat(UseGroup), Repeat(UseSemaphore), Repeat(UseRecipe), Repeat(UseKey));
        Row(table, "group.Enter", times[0], "ns", "SemaphoreSlim", atMost: 1.0);
        Row(table, "SemaphoreSlim", times[1], "ns");
        Row(table, "the recipe", times[2], "ns", "SemaphoreSlim");
        Row(table, "KeyedLock.Write", times[3], "ns", "SemaphoreSlim");

        var entries = Repeat(UseGroup);
        var before = Allocated();
        entries(Items);
        var bytes = Allocated() - before;
        Row($"C# on {Runtime}, managed allocation", "100,000 of group.Enter", bytes, "bytes", atMost: 0);
    }

    static void Awaiting()
    {
        var table = $"C# on {Runtime}, uncontended async enter and leave";
        var times = Nanoseconds(
            2000, count => AwaitGroup(count).Wait(), count => AwaitSemaphore(count).Wait(),
            count => AwaitScope(count).Wait());
        Row(table, "group.EnterAsync", times[2], "ns", "SemaphoreSlim.WaitAsync");
        Row(table, "group.AcquireAsync", times[0], "ns", "SemaphoreSlim.WaitAsync");
        Row(table, "SemaphoreSlim.WaitAsync", times[1], "ns");
    }

    static void LockPerItem()
    {
        const string Ours = "one KeyedLock", Peer = "a ReaderWriterLockSlim each";
        Func<object>[] designs = { LockItemsByKey, LockItemsByObject };
        var bytes = designs.Select(_ => new List<double>()).ToArray();
        var pauses = designs.Select(_ => new List<double>()).ToArray();
        for (var run = 0; run < WeighedRuns * designs.Length; run++)
            Weigh(designs[run % designs.Length], bytes[run % designs.Length], pauses[run % designs.Length]);

        var table = $"C# on {Runtime}, 100,000 items that each lock: managed memory";
        Row(table, Ours, Median(bytes[0]), "bytes", Peer);
        Row(table, Peer, Median(bytes[1]), "bytes");
        table = $"C# on {Runtime}, 100,000 items that each lock: a full collection";
        Row(table, Ours, Median(pauses[0]), "us", Peer);
        Row(table, Peer, Median(pauses[1]), "us");
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    static void Weigh(Func<object> design, List<double> bytes, List<double> pauses)
    {
        var before = GC.GetTotalMemory(true);
        var locks = design();
        bytes.Add(GC.GetTotalMemory(true) - before);
        var clock = Stopwatch.StartNew();
        GC.Collect();
        pauses.Add(clock.Elapsed.TotalMilliseconds * 1000);
        GC.KeepAlive(locks);
    }

    static object LockItemsByKey()
    {
        var locks = new KeyedLock();
        for (var item = 0; item < Items; item++)
            locks.Write(item).Dispose();
        return locks;
    }

    static object LockItemsByObject()
    {
        var locks = new ReaderWriterLockSlim[Items];
        for (var item = 0; item < Items; item++)
        {
            locks[item] = new ReaderWriterLockSlim();
            locks[item].EnterWriteLock();
            locks[item].ExitWriteLock();
        }
        return locks;
    }

    static void UseGroup()
    {
        using (Reads.Enter())
            sink++;
    }

    static void UseKey()
    {
        using (Locks.Write(sink))
            sink++;
    }

    static void UseSemaphore()
    {
        Semaphore.Wait();
        try
        {
            sink++;
        }
        finally
        {
            Semaphore.Release();
        }
    }

    static void UseRecipe()
    {
        HandMade.Enter(0);
        try
        {
            sink++;
        }
        finally
        {
            HandMade.Leave(0);
        }
    }

    static async Task AwaitGroup(int count)
    {
        for (var i = 0; i < count; i++)
        {
            using (await Reads.AcquireAsync())
                sink++;
        }
    }

    static async Task AwaitScope(int count)
    {
        for (var i = 0; i < count; i++)
        {
            using (await Reads.EnterAsync())
                sink++;
        }
    }

    static async Task AwaitSemaphore(int count)
    {
        for (var i = 0; i < count; i++)
        {
            await Semaphore.WaitAsync();
            sink++;
            Semaphore.Release();
        }
    }

    /// <summary>One call for each entry, so that no P/Invoke set-up is hoisted out of the loop.</summary>
    static Action<int> Repeat(Action operation) => count =>
    {
        for (var i = 0; i < count; i++)
            operation();
    };

    /// <summary>The median time of one operation of each loop, over interleaved runs.</summary>
    static double[] Nanoseconds(int count, params Action<int>[] loops)
    {
        // Until the tiered compiler has replaced everything, the peers' precompiled code included.
        for (var warming = Stopwatch.StartNew(); warming.ElapsedMilliseconds < 1000;)
            Array.ForEach(loops, loop => loop(1000));
        var samples = loops.Select(_ => new List<double>()).ToArray();
        for (var run = 0; run < TimedRuns * loops.Length; run++)
        {
            var clock = Stopwatch.StartNew();
            loops[run % loops.Length](count);
            samples[run % loops.Length].Add(clock.Elapsed.TotalMilliseconds * 1e6 / count);
        }
        return samples.Select(Median).ToArray();
    }

    static double Median(List<double> samples) => samples.OrderBy(sample => sample).ElementAt(samples.Count / 2);

    static void Row(string table, string name, double value, string unit, string peer = null, double? atMost = null) =>
        Console.WriteLine(
            $"{{\"table\":\"{table}\",\"name\":\"{name}\",\"value\":{value:0.##},\"unit\":\"{unit}\"" +
            (peer == null ? "" : $",\"peer\":\"{peer}\"") + (atMost == null ? "" : $",\"at_most\":{atMost}") + "}");
}
