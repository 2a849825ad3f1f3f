// Today's C#, which must compile with no warning and then run.

#nullable enable

using System;
using System.Text.RegularExpressions;
using System.Threading.Tasks;
using LibGate;
using Group = LibGate.Group;

var gate = new Gate();
var rows = new KeyedLock();
var handle = new Handle<string>("text");
var property = new Property<int>(0);
var (finalized, notified) = (false, false);
handle.OnFinalize(_ => finalized = true);
await using (gate)
await using (handle)
{
    Group group = gate.Group("two", limit: 2);
    await using var scope = await group.EnterAsync();
    await using var permit = await group.AcquireAsync();
    await using var read = await rows.EnterReadAsync(Guid.NewGuid());
    await using var write = await rows.EnterWriteAsync(ulong.MaxValue).ConfigureAwait(false);
    await using var lease = handle.Lease();
    await using var subscription = property.Subscribe(_ => notified = true, latest: true);
    Require(gate.Snapshot().Inside == 2 && rows.Count == 2 && Regex.IsMatch(lease.Value, "^t"));
}
property.Set(1);
Require(gate.IsClosed && gate.Snapshot().Inside == 0 && rows.Count == 0 && finalized && !notified);

var once = new Once<string>();
await once.GetAsync(async () => await Task.FromResult("value"));
Require(once.TryPeek(out var value) && value.Length == 5);

var gpu = new Gate(new GateOptions(), onSwitch: (_, _) => Task.Delay(1));
await using (await gpu.Group("llama", new GroupOptions { Limit = 4, MaxWaiting = 8 }).Weighted(2).EnterAsync())
await using (await rows.EnterWriteAllAsync(new LockKey[] { 1, "two" }))
    Require(gpu.Stats().Switches == 1 && rows.Count == 2);

Require(IsRefused(() => property.Subscribe(async _ => await Task.Yield())));
Require(IsRefused(() => property.Subscribe(Task.Delay)));
Require(IsRefused(() => property.Subscribe(delay => Task.Delay(delay), latest: true)));

static void Require(bool condition) => _ = condition ? 0 : throw new InvalidOperationException();

static bool IsRefused(Action call)
{
    try
    {
        call();
        return false;
    }
    catch (ArgumentException)
    {
        return true;
    }
}
