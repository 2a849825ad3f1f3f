using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Linq;
using System.Reflection;
using System.Threading;

/// <summary>Runs the test while another thread forces collections.</summary>
sealed class UnderCollectionsAttribute : Attribute
{
}

/// <summary>
/// `tests.exe CHECKOUT [FILTER]` runs the public methods of each class named *Tests, the scenarios and the examples.
/// `tests.exe --child NAME` runs one method of <see cref="Children"/>.
/// </summary>
static class Runner
{
    static readonly TimeSpan Watchdog = TimeSpan.FromSeconds(90);

    public static string Checkout;

    static int Main(string[] arguments)
    {
        if (arguments[0] == "--child")
        {
            typeof(Children).GetMethod(arguments[1]).Invoke(null, null);
            return 0;
        }
        Checkout = arguments[0];
        Trace.Listeners.Add(Warnings.Listener);
        var filter = arguments.ElementAtOrDefault(1) ?? "";
        var tests = Scenario.All().Concat(Methods()).Concat(Programs.Examples());
        int passed = 0, failed = 0;
        foreach (var test in tests.Where(test => test.Key.Contains(filter)))
        {
            if (Passes(test.Key, test.Value))
                passed++;
            else
                failed++;
        }
        Console.WriteLine($"C# on {(Programs.IsMono ? "Mono" : "CoreCLR")}");
        Console.WriteLine($"{passed} passed, {failed} failed");
        return failed == 0 && passed > 0 ? 0 : 1;
    }

    public static KeyValuePair<string, Action> Test(string name, Action body) =>
        new KeyValuePair<string, Action>(name, body);

    static IEnumerable<KeyValuePair<string, Action>> Methods() =>
        from type in typeof(Runner).Assembly.GetTypes()
        where type.Name.EndsWith("Tests", StringComparison.Ordinal)
        from method in type.GetMethods(BindingFlags.Public | BindingFlags.Static)
        let body = (Action)method.CreateDelegate(typeof(Action))
        select Test($"{type.Name}.{method.Name}",
            method.IsDefined(typeof(UnderCollectionsAttribute)) ? () => UnderCollections(body) : body);

    static void UnderCollections(Action body)
    {
        var done = new ManualResetEventSlim();
        var collector = Check.Spawn(() =>
        {
            do
                Check.Collect();
            while (!done.Wait(2));
        });
        try
        {
            body();
        }
        finally
        {
            done.Set();
            collector.Wait();
        }
    }

    static bool Passes(string name, Action body)
    {
        var clock = Stopwatch.StartNew();
        try
        {
            if (!Check.Spawn(body).Wait(Watchdog))
                throw new TimeoutException("it hangs");
            if (clock.ElapsedMilliseconds > 2000)
                Console.WriteLine($"slow: {name}, {clock.ElapsedMilliseconds} ms");
            return true;
        }
        catch (Exception error)
        {
            Console.WriteLine($"FAILED {name}\n{error.InnerException ?? error}\n");
            return false;
        }
    }
}
