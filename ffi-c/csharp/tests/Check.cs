using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Diagnostics;
using System.Linq;
using System.Runtime.CompilerServices;
using System.Threading;
using System.Threading.Tasks;

/// <summary>What a callback throws when a test tells it to fail.</summary>
sealed class Planned : Exception
{
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static T FailHere<T>() => throw new Planned();

    public static void CheckStack(Exception error) => Check.Contains(nameof(FailHere), error.StackTrace);
}

sealed class Warnings : TraceListener
{
    public static readonly Warnings Listener = new Warnings();
    readonly ConcurrentQueue<string> lines = new ConcurrentQueue<string>();

    public static int Count(string text) => Listener.lines.Count(line => line.Contains(text));

    public override void Write(string message) => lines.Enqueue(message);

    public override void WriteLine(string message) => lines.Enqueue(message);
}

static class Check
{
    public static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(5);
    public static readonly TimeSpan Long = TimeSpan.FromSeconds(60);

    public static void True(bool condition, string what = "the condition")
    {
        if (!condition)
            throw new Exception($"{what} does not hold");
    }

    public static void Equal<T>(T expected, T actual)
    {
        if (!EqualityComparer<T>.Default.Equals(expected, actual))
            throw new Exception($"expected {expected}, but got {actual}");
    }

    public static void Contains(string part, string text) => True(text.Contains(part), $"\"{part}\" in \"{text}\"");

    public static T Throws<T>(Action action) where T : Exception
    {
        try
        {
            action();
        }
        catch (T error)
        {
            return error;
        }
        throw new Exception($"expected {typeof(T).Name}");
    }

    public static T Throws<T>(Task task) where T : Exception => Throws<T>(() => task.GetAwaiter().GetResult());

    public static void Until(Func<bool> condition, string what = "the condition")
    {
        for (var clock = Stopwatch.StartNew(); !condition(); Thread.Sleep(1))
            True(clock.Elapsed.TotalSeconds < 20, what);
    }

    public static void WithDelay(TimeSpan delay, Action body)
    {
        var before = LibGate.DeadlockDetection.Delay;
        LibGate.DeadlockDetection.Delay = delay;
        try
        {
            body();
        }
        finally
        {
            LibGate.DeadlockDetection.Delay = before;
        }
    }

    public static void Collect()
    {
        GC.Collect();
        GC.WaitForPendingFinalizers();
    }

    public static void CollectUntil(Func<bool> condition, string what = "the condition") => Until(() =>
    {
        Collect();
        return condition();
    }, what);

    /// <summary>Runs on a new background thread.</summary>
    public static Task Spawn(Action body) => Spawn(() =>
    {
        body();
        return true;
    });

    public static Task<T> Spawn<T>(Func<T> body) =>
        Task.Factory.StartNew(body, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    public static void InParallel(int threads, Action<int> body) =>
        Task.WaitAll(Enumerable.Range(0, threads).Select(index => Spawn(() => body(index))).ToArray());

    /// <summary>Runs on a thread that then ends, since Mono takes stale stack words for references.</summary>
    public static T Aside<T>(Func<T> body)
    {
        var result = new TaskCompletionSource<T>();
        var thread = new Thread(() =>
        {
            try
            {
                result.SetResult(body());
            }
            catch (Exception error)
            {
                result.SetException(error);
            }
        }) { IsBackground = true };
        thread.Start();
        thread.Join();
        return result.Task.GetAwaiter().GetResult();
    }

    public static void Aside(Action body) => Aside(() =>
    {
        body();
        return true;
    });

    /// <summary>Fails if each round leaves even one small object behind.</summary>
    public static void StaysFlat(int rounds, Action round)
    {
        round();
        var before = GC.GetTotalMemory(true);
        for (var i = 0; i < rounds; i++)
            round();
        // Mono keeps disposed timers until another one fires.
        Task.Delay(1).Wait();
        CollectUntil(() => GC.GetTotalMemory(true) - before < 16 * rounds, "flat memory");
    }

    public static void IsCollected(Func<object> make)
    {
        var weak = Aside(() => new WeakReference(make(), trackResurrection: true));
        CollectUntil(() => !weak.IsAlive, "its collection");
    }
}
