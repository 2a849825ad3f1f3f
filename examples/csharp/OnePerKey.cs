// There is one edge for each pair of nodes, whichever thread asks first.
using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

sealed class Edge
{
    public static int Made;
    static readonly OnceMap<Tuple<int, int>, Edge> All = new OnceMap<Tuple<int, int>, Edge>(ends => new Edge());

    Edge()
    {
        Interlocked.Increment(ref Made);
    }

    public static Edge Between(int a, int b) => All.Get(Tuple.Create(Math.Min(a, b), Math.Max(a, b)));
}

static class OnePerKey
{
    static void Main()
    {
        Parallel.For(0, 1000, i => Edge.Between(i % 10, i / 10 % 10));
        if (Edge.Made != 55 || Edge.Between(2, 7) != Edge.Between(7, 2))
            throw new Exception("a pair has two edges");
        Console.WriteLine("1,000 requests made 55 edges");
    }
}
