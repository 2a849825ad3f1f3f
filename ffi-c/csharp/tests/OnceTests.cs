using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class OnceTests
{
    [UnderCollections]
    public static void O1_threads_and_tasks_share_one_run()
    {
        var runs = 0;
        var onces = Enumerable.Range(0, 300).Select(_ => new Once<object>(() =>
        {
            Thread.Yield();
            return Interlocked.Increment(ref runs);
        })).ToArray();
        InParallel(6, thread =>
        {
            foreach (var once in onces)
                True(ReferenceEquals(thread % 2 == 0 ? once.Get() : once.GetAsync().Result, once.Get()));
        });
        Equal(onces.Length, runs);
    }

    public static void O1_a_blocking_call_waits_for_an_async_run_but_cannot_start_one()
    {
        var result = new TaskCompletionSource<string>();
        var once = new Once<string>(_ => result.Task, cacheErrors: true, name: "model");
        Contains("GetAsync", Throws<ArgumentException>(() => once.Get()).Message);
        var running = once.GetAsync();
        Throws<TimeoutException>(() => once.Get(Moment));
        Throws<TimeoutException>(once.GetAsync(Moment));
        var blocked = Spawn(() => once.Get());
        result.SetResult(null);
        Equal(null, blocked.Result ?? running.Result);
        True(once.IsSet, "null being a value");
        Throws<ArgumentException>(new Once<int>().GetAsync());
    }

    public static void O2_an_exception_keeps_its_stack_also_when_cached()
    {
        var once = new Once<int>(() => Planned.FailHere<int>(), cacheErrors: true);
        var first = Throws<Planned>(() => once.Get());
        Planned.CheckStack(first);
        Collect();
        Planned.CheckStack(Aside(() => Throws<Planned>(() => once.Get())));
        True(ReferenceEquals(first, Throws<Planned>(once.GetAsync())));
        once.Reset();
        Planned.CheckStack(Throws<Planned>(once.GetAsync()));
    }

    public static void X5_a_function_that_returns_no_task_is_named()
    {
        var once = new Once<int>(token => null, name: "model");
        Contains("\"model\"", Throws<ArgumentException>(once.GetAsync()).Message);
        var property = new Property<int>(0, "count");
        Contains("\"count\"", Throws<ArgumentException>(property.UpdateAsync(value => null)).Message);
        Equal(1, property.Add(1));
    }

    public static void O2_a_cancellation_or_interruption_is_never_cached()
    {
        var once = new Once<int>(cacheErrors: true);
        var cancelled = Task.FromCanceled<int>(new CancellationToken(true));
        Throws<OperationCanceledException>(() => once.Get(() => cancelled.GetAwaiter().GetResult()));
        Throws<AggregateException>(() => once.Get(() => cancelled.Result));
        Throws<ThreadInterruptedException>(() => once.Get(() =>
        {
            Thread.CurrentThread.Interrupt();
            Thread.Sleep(Long);
            return 0;
        }));
        Equal(1, once.Get(() => 1));
    }

    public static void O2_an_async_run_that_can_never_end_passes_to_a_waiter()
    {
        var once = new Once<int>();
        Aside(() => { once.GetAsync(_ => new TaskCompletionSource<int>().Task); });
        var waiter = once.GetAsync(_ => Task.FromResult(2));
        CollectUntil(() => waiter.IsCompleted);
        Equal(2, waiter.Result);
    }

    public static void O3_an_async_factory_that_needs_its_own_value_gets_a_deadlock()
    {
        var once = new Once<int>();
        var other = new Once<int>(async token => await Task.Run(() => once.GetAsync(token)));
        Equal(1, once.GetAsync(async token =>
        {
            await Task.Yield();
            Throws<DeadlockException>(once.GetAsync());
            Throws<DeadlockException>(() => once.Get());
            Throws<DeadlockException>(other.GetAsync());
            return 1;
        }).Result);

        OnceMap<int, int> map = null;
        map = new OnceMap<int, int>(async (key, token) =>
        {
            await Task.Yield();
            return await map.GetAsync(key / 2);
        });
        Throws<DeadlockException>(map.GetAsync(4));
        Equal(0, map.Count);
    }

    public static void O3_neither_the_caller_of_a_run_nor_a_thread_that_it_starts_is_inside_it()
    {
        var once = new Once<int>();
        var result = new TaskCompletionSource<int>();
        Task<int>[] calls = { once.GetAsync(_ => result.Task), once.GetAsync() };
        result.SetResult(1);
        Equal(2, calls.Sum(call => call.Result));
        once.Reset();
        once.Get(() => Throws<TimeoutException>(Spawn(() => once.Get(Moment))).HResult);
    }

    [UnderCollections]
    public static void O5_O6_no_reader_sees_a_value_from_before_a_reset_or_an_override()
    {
        var once = new Once<int>();
        var isDone = false;
        var readers = Enumerable.Range(0, 3).Select(reader => Spawn(() =>
        {
            while (!Volatile.Read(ref isDone))
                once.TryPeek(out int _);
        })).ToArray();
        try
        {
            for (var i = 0; i < 10000; i++)
            {
                True(once.Set(i));
                using (once.Override(-1))
                    Equal(-1, once.Get());
                Equal(i, once.Get());
                once.Reset();
                True(!once.IsSet);
            }
        }
        finally
        {
            Volatile.Write(ref isDone, true);
        }
        Task.WaitAll(readers);
    }

    public static void O5_a_value_lives_until_its_reset_and_no_longer()
    {
        var once = new Once<object>();
        var value = Aside(() => new WeakReference(once.Get(() => new object())));
        Aside(() => { once.Override("for good"); });
        Collect();
        True(value.IsAlive);
        Equal("for good", once.Get());

        var plain = new Once<object>();
        IsCollected(() =>
        {
            plain.Set(new object());
            var old = plain.Get();
            plain.Reset();
            return old;
        });
        GC.KeepAlive(plain);
    }

    public static void A_value_key_or_cached_error_that_refers_to_its_tool_is_collected_with_it()
    {
        IsCollected(() =>
        {
            var once = new Once<object>();
            once.Get(() => new[] { once });
            once.Override(once);
            return once;
        });
        IsCollected(() =>
        {
            var once = new Once<int>(cacheErrors: true);
            var error = new Planned { Data = { ["owner"] = new Holder { Item = once } } };
            Throws<Planned>(() => once.Get(() => throw error));
            return once;
        });
        IsCollected(() =>
        {
            var map = new OnceMap<object, object>(key => key);
            return map.Get(map);
        });
    }

    [UnderCollections]
    public static void O7_each_key_is_made_once_and_blocks_no_other()
    {
        var runs = 0;
        var slow = new ManualResetEventSlim();
        var map = new OnceMap<Tuple<int, int>, int>(key =>
        {
            if (key.Item1 < 0)
                slow.Wait();
            Interlocked.Increment(ref runs);
            return key.Item1;
        });
        var blocked = Spawn(() => map.Get(Tuple.Create(-1, 0)));
        InParallel(4, thread =>
        {
            for (var i = 0; i < 1000; i++)
                Equal(i, thread % 2 == 0 ? map.Get(Tuple.Create(i, i)) : map.GetAsync(Tuple.Create(i, i)).Result);
        });
        slow.Set();
        Equal(-1, blocked.Result);
        Equal(1001, runs);
    }

    public static void O7_a_map_takes_its_factory_at_the_call()
    {
        var map = new OnceMap<int, int>(cacheErrors: true, name: "edges");
        Contains("\"edges\"", Throws<ArgumentException>(() => map.Get(1)).Message);
        Throws<ArgumentException>(map.GetAsync(1));
        Throws<ArgumentNullException>(() => map.Get(1, null));
        True(!map.IsSet(1) && map.Count == 0);
        Equal(10, map.Get(1, key => key * 10));
        Equal(10, map.Get(1, key => -1, Long));

        var made = new TaskCompletionSource<int>();
        var first = map.GetAsync(2, (key, token) => made.Task);
        Throws<TimeoutException>(() => map.Get(2, key => -1, Moment));
        Throws<TimeoutException>(map.GetAsync(2, (key, token) => made.Task, Moment));
        var second = map.GetAsync(2);
        made.SetResult(20);
        True(first.Result == 20 && second.Result == 20 && map.IsSet(2));
        Equal(3, new OnceMap<int, int>(key => -1).Get(3, key => key));
    }

    public static void O6_O7_overrides_of_a_key_nest_outlast_collections_and_leave_nothing()
    {
        var map = new OnceMap<string, int>(key => 1);
        using (map.Override("a", 2))
        {
            using (map.Override("a", 3))
                True(map.Get("a") == 3 && map.IsSet("a") && !map.IsSet("b"));
            Equal(2, map.Get("a"));
        }
        Equal(0, map.Count);
        Aside(() => { map.Override("a", 4); });
        Collect();
        Equal(4, map.Get("a"));
        StaysFlat(5000, () => map.Override("b", 5).Dispose());
    }

    public static void O7_keys_are_compared_by_the_comparer_or_exactly()
    {
        var exact = new OnceMap<string, string>(key => key);
        foreach (var key in new[] { "", "\0", "a\0b", "a\0c", "\ud800", "\ud801", "\ufffd" })
            Equal(key, exact.Get(key));
        Throws<ArgumentNullException>(() => exact.Get(null));

        var caseless = new OnceMap<string, string>(key => key, comparer: StringComparer.OrdinalIgnoreCase);
        True(caseless.Set("a", "set") && !caseless.Set("A", "again") && !caseless.TryPeek("b", out string _));
        Equal("set", caseless.Get("A"));
    }

    public static void X1_equality_may_use_the_map_or_throw()
    {
        var comparer = new Colliding();
        var map = new OnceMap<int, int>(key => key, comparer: comparer);
        map.Get(1);
        comparer.Next = () => map.Get(2);
        Equal(3, map.Get(3));
        comparer.Next = Planned.FailHere<int>;
        Planned.CheckStack(Throws<Planned>(() => map.Get(4)));
        comparer.Next = Planned.FailHere<int>;
        Throws<Planned>(() => map.Reset(1));
        Equal(3, map.Count);
    }

    public static void O7_keys_that_come_and_go_leave_nothing()
    {
        var map = new OnceMap<int, int>(key => key);
        var next = 0;
        StaysFlat(20000, () => map.Reset(map.Get(next++)));
        Equal(0, map.Count);
    }

    // Mono wants what an exception holds to be serializable.
    [Serializable]
    sealed class Holder
    {
        public object Item { get; set; }
    }

    sealed class Colliding : IEqualityComparer<int>
    {
        public Func<int> Next;

        public bool Equals(int left, int right)
        {
            Interlocked.Exchange(ref Next, null)?.Invoke();
            return left == right;
        }

        public int GetHashCode(int key) => -1;
    }
}
