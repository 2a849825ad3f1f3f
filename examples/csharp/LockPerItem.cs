// Each of 100,000 items has its own reader/writer lock, and there is no lock object for the collector to trace.
using System;
using System.Linq;
using System.Threading.Tasks;
using LibGate;

static class LockPerItem
{
    static void Main()
    {
        var stock = new int[100000];
        var locks = new KeyedLock(name: "stock");
        Parallel.For(0, 2 * stock.Length, i =>
        {
            var item = i % stock.Length;
            using (locks.Write(item))
                stock[item]++;
        });
        if (stock.Any(count => count != 2) || locks.Count != 0)
            throw new Exception("a write was lost, or an idle key was kept");
        Console.WriteLine("100,000 items were locked, and no key is left");
    }
}
