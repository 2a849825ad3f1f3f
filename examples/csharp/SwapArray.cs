// Readers walk an array while a writer replaces it. They never wait, and never see a mixture.
using System;
using System.Linq;
using System.Threading.Tasks;
using LibGate;

static class SwapArray
{
    static void Main()
    {
        var prices = new Property<int[]>(new int[100]);
        var writer = Task.Run(() =>
        {
            for (var edition = 1; edition <= 1000; edition++)
                prices.Set(Enumerable.Repeat(edition, 100).ToArray());
        });
        Parallel.For(0, 2000, i =>
        {
            var edition = prices.Get();
            if (edition.Any(price => price != edition[0]))
                throw new Exception("a reader saw two editions at once");
        });
        writer.Wait();
        Console.WriteLine($"2,000 walks over {prices.Version} editions");
    }
}
