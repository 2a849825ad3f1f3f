// Subclasses take turns in the method that they override: up to a limit of one class at once, and never two classes.
using System;
using System.Linq;
using System.Threading;
using LibGate;

abstract class Job
{
    static readonly Gate Turns = new Gate(name: "jobs");
    readonly Group group;

    protected Job(int limit)
    {
        group = Turns.Group(GetType().FullName, limit);
    }

    public void Run()
    {
        using (group.Enter())
            Work();
    }

    protected abstract void Work();
}

sealed class Import : Job
{
    public static int Inside;

    public Import() : base(limit: 3) { }

    protected override void Work() => Subclasses.Busy(ref Inside, 3, others: ref Export.Inside);
}

sealed class Export : Job
{
    public static int Inside;

    public Export() : base(limit: 1) { }

    protected override void Work() => Subclasses.Busy(ref Inside, 1, others: ref Import.Inside);
}

static class Subclasses
{
    public static void Busy(ref int inside, int limit, ref int others)
    {
        if (Interlocked.Increment(ref inside) > limit || Volatile.Read(ref others) != 0)
            throw new Exception("the gate let in too many");
        Thread.Sleep(2);
        Interlocked.Decrement(ref inside);
    }

    static void Main()
    {
        var jobs = Enumerable.Range(0, 24).Select(i => i % 3 == 0 ? (Job)new Export() : new Import());
        var threads = jobs.Select(job => new Thread(job.Run)).ToList();
        threads.ForEach(thread => thread.Start());
        threads.ForEach(thread => thread.Join());
        Console.WriteLine("24 jobs ran, and imports never met exports");
    }
}
