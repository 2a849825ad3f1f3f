// Timer ticks never overlap: one that finds the last still running is skipped.
using System;
using System.Threading;
using LibGate;

static class TimerTicks
{
    static readonly Group Ticks = new Gate().Group("tick", limit: 1);
    static readonly ManualResetEventSlim ThreeSkipped = new ManualResetEventSlim();
    static int running, skipped;

    static void OnTick(object state)
    {
        // Unlike Monitor.TryEnter, this does not let the same thread in twice: that throws DeadlockException.
        if (!Ticks.TryEnter(out var scope))
        {
            if (Interlocked.Increment(ref skipped) == 3)
                ThreeSkipped.Set();
            return;
        }
        using (scope)
        {
            if (Interlocked.Increment(ref running) != 1)
                throw new Exception("two ticks overlap");
            ThreeSkipped.Wait(); // Slow work.
            Interlocked.Decrement(ref running);
        }
    }

    static void Main()
    {
        using (new Timer(OnTick, null, 0, 5))
            ThreeSkipped.Wait();
        Console.WriteLine("three ticks were skipped while a slow one ran");
    }
}
