// Calls that compiled against the first release, and that a new overload or conversion could capture or make ambiguous.

using System;
using System.Collections.Generic;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

static class FirstRelease
{
    static int Main()
    {
        var rows = new KeyedLock();
        int variable = 1;
        rows.Read(1).Dispose();
        rows.Read(variable).Dispose();
        rows.Read(1L).Dispose();
        rows.Read(1u).Dispose();
        rows.Read((short)1).Dispose();
        rows.Read((ushort)1).Dispose();
        rows.Read((byte)1).Dispose();
        rows.Read((sbyte)1).Dispose();
        rows.Read('a').Dispose();
        rows.Read(default(LockKey)).Dispose();
        Fails<ArgumentNullException>(() => rows.Read(null));

        var seen = new HashSet<object>();
        var registry = new Registry<object> { seen };
        registry.Add(seen, null);
        registry.Add(seen, id => seen.Add(id));
        registry.Broadcast(member => seen.Add(member));
        registry.Broadcast(Visit);
        registry.Broadcast(delegate { });
        Fails<ArgumentNullException>(() => registry.Broadcast(null));
        Fails<AggregateException>(() => registry.Broadcast(member => throw new FormatException()));
        new Handle<int>(0).OnFinalize(value => variable++);
        new Property<int>(0).Subscribe(value => variable = value);
        new Property<object>(null).Subscribe(Visit);

        var stop = new CancellationTokenSource();
        Fails<ArgumentNullException>(() => new Once<bool>().GetAsync(null));
        new Once<bool>().GetAsync(delegate { return Task.FromResult(true); }).Wait();
        new Once<string>(() => null).Get();
        return new Once<bool>().GetAsync(Load, stop.Token).Result && seen.Contains(seen) ? 0 : 1;
    }

    static void Visit(object member)
    {
    }

    static Task<bool> Load() => Task.FromResult(false);

    static Task<bool> Load(CancellationToken token) => Task.FromResult(token.CanBeCanceled);

    static void Fails<T>(Action call) where T : Exception
    {
        try
        {
            call();
        }
        catch (T)
        {
            return;
        }
        throw new InvalidOperationException($"expected {typeof(T).Name}");
    }
}
