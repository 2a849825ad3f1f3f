// Each marked line must get that warning or error, and no other line any.

#nullable enable

using LibGate;

var group = new Gate().Group("one");
group.TryAcquire().Release(); // CS8602
group.TryAcquire()?.Release();
group.Acquire().Release();
new Handle<int>(0).Weak().Upgrade().Close(); // CS8602
group.Gate.Snapshot().Active.Trim(); // CS8602
group.Gate.Name.Trim(); // CS8602
if (!new Once<string>().TryPeek(out var value))
    value.Trim(); // CS8602
if (!new OnceMap<int, string>().TryPeek(1, out var keyed))
    keyed.Trim(); // CS8602

await using (group.EnterAsync()) { } // CS8410
await using (group.Enter()) { } // CS8417
