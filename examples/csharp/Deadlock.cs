// Two threads lock two rows in opposite orders. One is told, and the other finishes.
using System;
using System.Threading;
using LibGate;

static class Deadlock
{
    static readonly KeyedLock Rows = new KeyedLock(name: "rows");
    static readonly Barrier BothHoldOne = new Barrier(2);
    static int told;

    static void Transfer(int from, int to)
    {
        try
        {
            using (Rows.Write(from))
            {
                BothHoldOne.SignalAndWait();
                using (Rows.Write(to))
                    Console.WriteLine($"moved from {from} to {to}");
            }
        }
        catch (DeadlockException error)
        {
            Interlocked.Increment(ref told);
            Console.WriteLine(error.Message);
        }
    }

    static void Main()
    {
        DeadlockDetection.Delay = TimeSpan.FromMilliseconds(50);
        var other = new Thread(() => Transfer(1, 2));
        other.Start();
        Transfer(2, 1);
        other.Join();
        if (told != 1)
            throw new Exception("exactly one thread should have been told");
    }
}
