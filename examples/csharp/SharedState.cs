// Counting, toggling and multi-field updates with no race; being told of a change; freezing.
using System;
using System.Threading.Tasks;
using LibGate;

struct Accounts
{
    public decimal Checking, Savings;
}

static class SharedState
{
    static async Task Until(Property<string> status, string wanted)
    {
        // The version is read before the value, so no change is missed.
        for (var version = status.Version; status.Get() != wanted;)
            version = await status.WaitChangedAsync(version);
    }

    static void Main()
    {
        var lastNumber = new Property<long>(0);
        var isOn = new Property<bool>(false);
        var accounts = new Property<Accounts>(new Accounts { Checking = 1000 });
        var status = new Property<string>("busy");
        var told = 0;
        status.Subscribe(value => told++);
        var done = Until(status, "done");

        Parallel.For(0, 1000, i =>
        {
            lastNumber.Add(1);
            isOn.Update(on => !on);
            accounts.Update(old => new Accounts { Checking = old.Checking - 1, Savings = old.Savings + 1 });
        });
        Parallel.For(0, 10, i => status.CompareAndSet("busy", "done"));
        status.Freeze();
        done.Wait();

        if (lastNumber.Get() != 1000 || isOn.Get() || accounts.Get().Savings != 1000 || told != 1 || !status.IsFrozen)
            throw new Exception("a write was lost");
        Console.WriteLine("3,000 writes, and none lost");
    }
}
