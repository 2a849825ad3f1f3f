using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>Async code where a plain function is expected, and work that a factory leaves running.</summary>
static class AsyncCallbackTests
{
    static int started;

    public static void X10_an_async_visit_is_refused_before_it_starts()
    {
        var member = new object();
        var registry = new Registry<object> { member };
        IsRefused("BroadcastAsync", () => registry.Broadcast(async it => await Work(it)));
        IsRefused("BroadcastAsync", () => registry.Broadcast(it => Work(it)));
        IsRefused("BroadcastAsync", () => registry.Broadcast(AsyncVoid));
        IsRefused("BroadcastAsync", () => registry.Broadcast((Action<object>)AsyncVoid + GC.KeepAlive));
        GC.KeepAlive(member);
    }

    public static void X10_async_finalizers_and_subscribers_are_refused()
    {
        var registry = new Registry<object>();
        var property = new Property<int>(0);
        using (var handle = new Handle<int>(0))
        {
            IsRefused("before closing", () => handle.OnFinalize(async it => await Work(it)));
            IsRefused("before closing", () => handle.OnFinalize(it => Work(it)));
            IsRefused("before closing", () => handle.OnFinalize(AsyncVoid));
            IsRefused("queue", () => registry.Add(handle, async it => await Work(it)));
            IsRefused("queue", () => registry.Add(handle, onFinalize: it => Work(it)));
            IsRefused("queue", () => registry.Add(handle, AsyncVoid));
            Equal(0, registry.Count);
        }
        IsRefused("WaitChangedAsync", () => property.Subscribe(async it => await Work(it)));
        IsRefused("WaitChangedAsync", () => property.Subscribe(it => Work(it)));
        IsRefused("WaitChangedAsync", () => property.Subscribe(AsyncVoid));
        property.Set(1);
        Equal(0, started);
    }

    public static void A_task_that_a_sync_function_returns_is_the_value()
    {
        var task = Task.FromResult(1);
        Equal(task, new Property<object>(0).Update(old => task));
        Equal(task, new Once<object>(() => task).Get());
        Equal(task, new Once<object>(() => task).GetAsync().Result);
        Equal(task, new OnceMap<int, object>(key => task).Get(1));
        Equal(task, new OnceMap<int, object>(key => task).GetAsync(1).Result);
        Equal(1, new Once<Task<int>>(async () => await task).Get().Result);
        Equal(2, new Property<Task<int>>(task).Update(async old => await old + 1).Result);
    }

    public static void O3_a_heartbeat_is_told_the_way_out_and_that_way_works()
    {
        var once = new Once<int>();
        Task<int> heartbeat = null;
        Func<int> start = () =>
        {
            Contains("SuppressFlow", Throws<DeadlockException>(once.GetAsync()).Message);
            using (ExecutionContext.SuppressFlow())
                heartbeat = Task.Run(() => once.GetAsync());
            return 1;
        };
        once.GetAsync(async _ =>
        {
            await Task.Yield();
            return start();
        }).Wait();
        Equal(1, heartbeat.Result);
        once.Reset();
        once.Get(start);
        Equal(1, heartbeat.Result);

        var property = new Property<int>(0);
        var inner = property.UpdateAsync(_ => Task.Run(() => property.Add(1)));
        Contains("SuppressFlow", Throws<DeadlockException>(inner).Message);
    }

    static void IsRefused(string remedy, Action call)
    {
        Contains(remedy, Throws<ArgumentException>(call).Message);
        Equal(0, started);
    }

    static Task Work<T>(T argument) => Task.FromResult(++started);

    static async void AsyncVoid<T>(T argument) => await Work(argument);
}
