// A change of configuration reaches every live instance, and keeps none of them alive.
using System;
using System.Threading;
using LibGate;

sealed class Client
{
    static readonly Registry<Client> Live = new Registry<Client>();

    public Client()
    {
        Live.Add(this);
    }

    public static int Count => Live.Count;

    public int Retries { get; private set; }

    public static void Configure(int retries) => Live.Broadcast(client => client.Retries = retries);
}

static class ConfigBroadcast
{
    static void Main()
    {
        var kept = new Client();
        var visitor = new Thread(() => new Client());
        visitor.Start();
        visitor.Join();
        for (var i = 0; i < 1000 && Client.Count > 1; i++)
        {
            GC.Collect();
            GC.WaitForPendingFinalizers();
        }

        Client.Configure(retries: 5);
        if (Client.Count != 1 || kept.Retries != 5)
            throw new Exception("a client was missed, or kept alive");
        Console.WriteLine("the live client was configured, and the other had left");
    }
}
