using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading.Tasks;
using LibGate;

// Each operation gives its result, or null for nothing.
sealed partial class Scenario
{
    static readonly TimeSpan Brief = TimeSpan.FromMilliseconds(1);

    readonly HashSet<long> handleIds = new HashSet<long>();

    object Perform(string[] w)
    {
        switch (w[0].Split('.')[0])
        {
            case "gate": return OnGate(w);
            case "keys": return OnKeys(w);
            case "once": return OnOnce(w);
            case "map": return OnMap(w);
            case "handle": return OnHandle(w);
            case "registry": return OnRegistry(w);
            case "property": return OnProperty(w);
            case "log":
                lock (log)
                    return List(log);
            case "state": return List(w.Skip(1).Select(name => Find(name).State));
            case "held":
                return List(requests.Where(request => request.State == "held").Select(request => request.Name));
            case "release":
            case "release-again": return Ok(Find(w[1]).Release);
            case "cancel": return Ok(Find(w[1]).Cancel);
            case "drop":
                Check.Aside(() => objects.Remove(w[1]));
                collects = true;
                return Ok(Check.Collect);
            default: throw Unknown(w);
        }
    }

    object OnGate(string[] w)
    {
        switch (w[0])
        {
            case "gate.new": return Keep(w[1], new Gate(Milliseconds(w[2])));
            case "gate.group":
                var limit = w[3] == "-" ? (int?)null : int.Parse(w[3]);
                var reentrant = w[4] == "-" ? (bool?)null : bool.Parse(w[4]);
                return Keep(w[2], Get<Gate>(w[1]).Group(Text(w[2]), limit, reentrant));
            case "gate.acquire":
                return Start(w[1], request => Get<Group>(w[2]).AcquireAsync(request.Cancellation.Token));
            case "gate.try":
                var permit = Get<Group>(w[2]).TryAcquire();
                if (permit == null)
                    return null;
                Start(w[1], request => Task.FromResult(permit));
                return "held";
            case "gate.enter": return Within(Get<Group>(w[1]).Enter(Brief), w[2]);
            case "gate.close": return Ok(Get<Gate>(w[1]).Close);
            case "gate.snapshot":
                var state = Get<Gate>(w[1]).Snapshot();
                return $"{state.Active ?? "-"} {state.Inside} {state.Waiting}";
            case "gate.groups":
                var groups = Get<Gate>(w[1]).Snapshot().Groups;
                return List(groups.Select(group => $"{group.Name}:{group.Limit?.ToString() ?? "-"}:{group.Waiting}"));
            default: throw Unknown(w);
        }
    }

    object OnKeys(string[] w)
    {
        switch (w[0])
        {
            case "keys.new": return Keep(w[1], new KeyedLock(Milliseconds(w[2])));
            case "keys.acquire":
                return Start(w[1], request => w[3] == "read"
                    ? Get<KeyedLock>(w[2]).ReadAsync(Key(w[4]), request.Cancellation.Token)
                    : Get<KeyedLock>(w[2]).WriteAsync(Key(w[4]), request.Cancellation.Token));
            case "keys.enter":
                var locks = Get<KeyedLock>(w[1]);
                return Within(w[2] == "read" ? locks.Read(Key(w[3]), Brief) : locks.Write(Key(w[3]), Brief), w[4]);
            case "keys.len": return Get<KeyedLock>(w[1]).Count;
            default: throw Unknown(w);
        }
    }

    object OnOnce(string[] w)
    {
        switch (w[0])
        {
            case "once.new": return Keep(w[1], new Once<long>(bool.Parse(w[2])));
            case "once.start":
                return Start(w[1], request =>
                    Get<Once<long>>(w[2]).GetAsync(request.RunFactory, request.Cancellation.Token));
            case "once.finish":
                if (w[2] == "fail")
                    return Ok(() => Find(w[1]).Factory.SetException(new Planned()));
                return Ok(() => Find(w[1]).Factory.SetResult(long.Parse(w[2])));
        }
        var once = Get<Once<long>>(w[1]);
        switch (w[0])
        {
            case "once.get": return once.Get(() => Answer(w[2], long.Parse(w[3])));
            case "once.set": return once.Set(long.Parse(w[2]));
            case "once.peek":
                long value;
                var isSet = once.TryPeek(out value);
                Check.Equal(isSet, once.IsSet);
                return isSet ? (object)value : null;
            case "once.reset": return Ok(once.Reset);
            case "once.override": return Within(once.Override(long.Parse(w[2])), w[3]);
            default: throw Unknown(w);
        }
    }

    object OnMap(string[] w)
    {
        if (w[0] == "map.new")
        {
            var calls = 0;
            return Keep(w[1], new OnceMap<string, long>(key => Answer($"{w[1]}:{key}", ++calls), bool.Parse(w[2])));
        }
        var map = Get<OnceMap<string, long>>(w[1]);
        switch (w[0])
        {
            case "map.get": return map.Get(Text(w[2]));
            case "map.reset": return Ok(() => map.Reset(Text(w[2])));
            case "map.clear": return Ok(map.Clear);
            case "map.len": return map.Count;
            default: throw Unknown(w);
        }
    }

    object OnHandle(string[] w)
    {
        switch (w[0])
        {
            case "handle.new":
                Keep(w[1], new Handle<long>(long.Parse(w[2])));
                return Ok(() => Check.True(handleIds.Add(Handle(w[1]).Id), "a new id"));
            case "handle.finalizer": return Ok(() => Handle(w[1]).OnFinalize(value => Callback($"{w[2]}:{value}")));
            case "handle.lease": return Ok(() => Visit(Handle(w[1]), w[2]));
            case "handle.close": return Ok(Handle(w[1]).Close);
            case "handle.closed": return Handle(w[1]).IsClosed;
            case "handle.pin": return Keep(w[1], Handle(w[2]).Pin());
            case "handle.unpin": return Keep(w[1], Handle<long>.Unpin(Get<long>(w[2])));
            case "handle.weak": return Keep(w[1], Handle(w[2]).Weak());
            case "handle.upgrade": return Keep(w[1], Get<WeakHandle<long>>(w[2]).Upgrade());
            default: throw Unknown(w);
        }
    }

    object OnRegistry(string[] w)
    {
        if (w[0] == "registry.new")
            return Keep(w[1], new Registry<Handle<long>>());
        var registry = Get<Registry<Handle<long>>>(w[1]);
        switch (w[0])
        {
            case "registry.add":
                long id = -1;
                Action<long> gone = given => Callback(given == id ? w[3] : "wrong-id");
                id = registry.Add(Handle(w[2]), w[3] == "-" ? null : gone);
                return "ok";
            case "registry.remove": return registry.Remove(Handle(w[2]));
            case "registry.broadcast": return Ok(() => registry.Broadcast(handle => Visit(handle, w[2])));
            case "registry.members":
                var values = registry.Select(ValueOf).ToList();
                Check.Equal(values.Count, registry.Count);
                return List(values);
            default: throw Unknown(w);
        }
    }

    object OnProperty(string[] w)
    {
        switch (w[0])
        {
            case "property.new": return Keep(w[1], new Property<long>(long.Parse(w[2])));
            case "property.wait": return Start(w[1], request => Changed(Get<Property<long>>(w[2]), w[3], request));
            case "property.unsubscribe": return Ok(Get<Subscription>(w[1]).Cancel);
        }
        var property = Get<Property<long>>(w[1]);
        switch (w[0])
        {
            case "property.get": return $"{property.Get()} {property.Version}";
            case "property.set": return Ok(() => property.Set(long.Parse(w[2])));
            case "property.swap": return property.Swap(long.Parse(w[2]));
            case "property.cas": return property.CompareAndSet(long.Parse(w[2]), long.Parse(w[3]));
            case "property.add": return property.Add(long.Parse(w[2]));
            case "property.update": return property.Update(old => Answer($"{w[2]}:{old}", long.Parse(w[3])));
            case "property.subscribe": return Keep(w[2], property.Subscribe(value => Callback($"{w[2]}:{value}")));
            case "property.freeze": return Ok(property.Freeze);
            default: throw Unknown(w);
        }
    }

    static async Task<string> Changed(Property<long> property, string version, Request request)
    {
        await property.WaitChangedAsync(long.Parse(version), request.Cancellation.Token);
        return "ok";
    }

    static long ValueOf(Handle<long> handle)
    {
        using (var lease = handle.Lease())
            return lease.Value;
    }

    void Visit(Handle<long> handle, string callback)
    {
        using (var lease = handle.Lease())
            Callback($"{callback}:{lease.Value}");
    }

    string Within(IDisposable scope, string entry)
    {
        using (scope)
            return Ok(() => Callback(entry));
    }

    long Answer(string entry, long value)
    {
        Callback(entry);
        return value;
    }

    string Keep(string name, object item)
    {
        if (item == null)
            return null;
        objects[name] = item;
        return "ok";
    }

    T Get<T>(string name) => (T)objects[name];

    Handle<long> Handle(string name) => Get<Handle<long>>(name);

    static string Ok(Action action)
    {
        action();
        return "ok";
    }

    static string Text(string word)
    {
        var star = word.LastIndexOf('*');
        if (star < 0)
            return word;
        return string.Concat(Enumerable.Repeat(word.Remove(star), int.Parse(word.Substring(star + 1))));
    }

    static LockKey Key(string word) => long.TryParse(word, out var integer) ? (LockKey)integer : Text(word);

    static TimeSpan Milliseconds(string word) => TimeSpan.FromMilliseconds(long.Parse(word));

    static Exception Unknown(string[] words) => new NotSupportedException($"unknown operation {words[0]}");
}
