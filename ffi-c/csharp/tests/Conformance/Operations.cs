using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;

// Each operation gives its result, or null for nothing.
sealed partial class Scenario
{
    static readonly TimeSpan Brief = TimeSpan.FromMilliseconds(1);

    readonly HashSet<long> handleIds = new HashSet<long>();

    /// <summary>For each gate, the async hook that is under way.</summary>
    readonly ConcurrentDictionary<string, TaskCompletionSource<bool>> hooks =
        new ConcurrentDictionary<string, TaskCompletionSource<bool>>();

    object Perform(string[] words)
    {
        var w = words.Where(word => !word.Contains("=")).ToArray();
        var options = new Options(words.Except(w));
        switch (w[0].Split('.')[0])
        {
            case "gate": return OnGate(w, options);
            case "keys": return OnKeys(w, options);
            case "once": return OnOnce(w, options);
            case "map": return OnMap(w, options);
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
            case "sleep": return Ok(() => Thread.Sleep(Milliseconds(w[1])));
            case "drop":
                Check.Aside(() => objects.Remove(w[1]));
                collects = true;
                return Ok(Check.Collect);
            default: throw Unknown(w);
        }
    }

    object OnGate(string[] w, Options options)
    {
        switch (w[0])
        {
            case "gate.new": return Keep(w[1], NewGate(w[1], Milliseconds(w[2]), options));
            case "gate.group":
                var settings = new GroupOptions
                {
                    Limit = Number(w[3]),
                    Reentrant = w[4] == "-" ? (bool?)null : bool.Parse(w[4]),
                    MaxWaiting = Number(options["max_waiting"]),
                };
                return Keep(w[2], Get<Gate>(w[1]).Group(Text(w[2]), settings));
            case "gate.limit": return Ok(() => Get<Group>(w[1]).SetLimit(Number(w[2])));
            case "gate.acquire":
                return Start(w[1], request => Weighted(w[2], options).AcquireAsync(request.Cancellation.Token));
            case "gate.try":
                var permit = Weighted(w[2], options).TryAcquire();
                if (permit == null)
                    return null;
                Start(w[1], request => Task.FromResult(permit));
                return "held";
            case "gate.enter": return Within(Weighted(w[1], options).Enter(Brief), w[2]);
            case "gate.idle": return Start(w[1], request => Idle(Get<Gate>(w[2]), request));
            case "gate.wait-idle": return Ok(() => Get<Gate>(w[1]).WaitIdle(Brief));
            case "gate.cancel": return w[2] == "-" ? Get<Gate>(w[1]).CancelWaiters() : Get<Group>(w[2]).CancelWaiters();
            case "gate.finish":
                if (w[2] == "fail")
                    return Ok(() => hooks[w[1]].SetException(new Planned()));
                return Ok(() => hooks[w[1]].SetResult(true));
            case "gate.stats": return Describe(Get<Gate>(w[1]).Stats());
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

    object OnKeys(string[] w, Options options)
    {
        switch (w[0])
        {
            case "keys.new":
                var settings = new KeyedLockOptions { Patience = Milliseconds(w[2]) };
                settings.Reentrant = options.Is("reentrant");
                return Keep(w[1], new KeyedLock(settings));
            case "keys.acquire-all":
                return Start(w[1], request => w[3] == "read"
                    ? Get<KeyedLock>(w[2]).ReadAllAsync(w.Skip(4).Select(Key), request.Cancellation.Token)
                    : Get<KeyedLock>(w[2]).WriteAllAsync(w.Skip(4).Select(Key), request.Cancellation.Token));
            case "keys.enter-all":
                var keys = w.Skip(4).Select(Key);
                var all = Get<KeyedLock>(w[1]);
                return Within(w[2] == "read" ? all.ReadAll(keys, Brief) : all.WriteAll(keys, Brief), w[3]);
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

    object OnOnce(string[] w, Options options)
    {
        switch (w[0])
        {
            case "once.new": return Keep(w[1], new Once<long>(ForOnce(w[2], options)));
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
            case "once.abandon": return Ok(once.Abandon);
            case "once.override": return Within(once.Override(long.Parse(w[2])), w[3]);
            default: throw Unknown(w);
        }
    }

    object OnMap(string[] w, Options options)
    {
        if (w[0] == "map.new")
        {
            var calls = 0;
            var settings = ForOnce(w[2], options);
            return Keep(w[1], new OnceMap<string, long>(key => Answer($"{w[1]}:{key}", ++calls), settings));
        }
        var map = Get<OnceMap<string, long>>(w[1]);
        switch (w[0])
        {
            case "map.get": return map.Get(Text(w[2]));
            case "map.reset": return Ok(() => map.Reset(Text(w[2])));
            case "map.abandon": return Ok(() => map.Abandon(Text(w[2])));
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

    Gate NewGate(string name, TimeSpan patience, Options options)
    {
        var settings = new GateOptions { Patience = patience };
        if (options["hook"] != null)
            return new Gate(settings, (previous, next) => Callback($"{options["hook"]}:{previous ?? "-"}>{next}"));
        if (options["async_hook"] == null)
            return new Gate(settings);
        return new Gate(settings, (previous, next, token) =>
        {
            var hook = hooks[name] = new TaskCompletionSource<bool>();
            token.Register(() => hook.TrySetCanceled(token));
            Callback($"{options["async_hook"]}:{previous ?? "-"}>{next}");
            return hook.Task;
        });
    }

    Group Weighted(string group, Options options) => Get<Group>(group).Weighted(Number(options["weight"]) ?? 1);

    static OnceOptions ForOnce(string cacheErrors, Options options) => new OnceOptions
    {
        CacheErrors = bool.Parse(cacheErrors),
        Ttl = options["ttl"] == null ? (TimeSpan?)null : Milliseconds(options["ttl"]),
        ShareErrors = options.Is("share_errors"),
        Shield = options.Is("shield"),
    };

    static string Describe(GateStats stats)
    {
        Check.True(stats.Groups.Values.All(it => it.Waits > 0 || it.Waited == TimeSpan.Zero), "no time with no wait");
        var groups = stats.Groups.OrderBy(it => it.Key, StringComparer.Ordinal)
            .Select(it => $" {it.Key}:{it.Value.Waits}:{it.Value.Timeouts}:{it.Value.Rejected}");
        return stats.Switches + string.Concat(groups);
    }

    static async Task<string> Idle(Gate gate, Request request)
    {
        await gate.WaitIdleAsync(request.Cancellation.Token);
        return "ok";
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

    static int? Number(string word) => word == null || word == "-" ? (int?)null : int.Parse(word);

    /// <summary>The NAME=VALUE words of a step.</summary>
    sealed class Options
    {
        readonly ILookup<string, string> values;

        public Options(IEnumerable<string> words) =>
            values = words.Select(word => word.Split('=')).ToLookup(pair => pair[0], pair => pair[1]);

        public string this[string name] => values[name].SingleOrDefault();

        public bool Is(string name) => this[name] == "true";
    }
}
