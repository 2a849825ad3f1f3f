using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>O8 to O11, in the ways that the shared scenarios cannot reach.</summary>
static class OnceOptionTests
{
    static readonly OnceOptions Shielded = new OnceOptions { Shield = true };

    public static void O8_a_negative_or_huge_ttl_is_refused_and_an_infinite_one_is_none()
    {
        foreach (var ttl in new[] { TimeSpan.FromTicks(-1), TimeSpan.MinValue, TimeSpan.MaxValue })
        {
            Contains("ttl", Throws<ArgumentException>(() => new Once<int>(new OnceOptions { Ttl = ttl })).Message);
            Throws<ArgumentException>(() => new OnceMap<int, int>(new OnceOptions { Ttl = ttl }));
        }
        var once = new Once<int>(() => 1, new OnceOptions { Ttl = Timeout.InfiniteTimeSpan });
        once.Get();
        True(once.IsSet);
    }

    public static void O8_a_value_that_has_been_read_still_expires()
    {
        var calls = 0;
        var once = new Once<int>(() => ++calls, new OnceOptions { Ttl = TimeSpan.FromMilliseconds(50) });
        Until(() => once.Get() == 2);
        Until(() => once.GetAsync().Result == 4);
    }

    public static void O8_an_expired_key_and_its_value_are_let_go_without_being_asked_for()
    {
        var map = new OnceMap<object, object>(it => new[] { it }, new OnceOptions { Ttl = Moment });
        var key = Aside(() => new WeakReference(((object[])map.Get(new object()))[0]));
        CollectUntil(() => !map.IsSet("another") && !key.IsAlive);
    }

    public static void O9_a_waiter_gets_the_factorys_own_exception()
    {
        var map = new OnceMap<int, int>(new OnceOptions { ShareErrors = true });
        var made = new TaskCompletionSource<int>();
        var first = map.GetAsync(1, key => made.Task);
        var second = map.GetAsync(1, key => Task.FromResult(2));
        made.SetException(new Planned());
        Equal(Throws<Planned>(first), Throws<Planned>(second));
        Equal(3, map.Get(1, key => 3));
    }

    public static void O9_a_cancellation_of_several_tasks_is_not_shared()
    {
        var once = new Once<int>(new OnceOptions { ShareErrors = true });
        var cancelled = new CancellationToken(true);
        Task<int> waiter = null;
        Throws<AggregateException>(() => once.Get(() =>
        {
            Aside(() => { waiter = once.GetAsync(() => Task.FromResult(2)); });
            Task.WaitAll(Task.FromCanceled(cancelled), Task.FromCanceled(cancelled));
            return 1;
        }));
        Equal(2, waiter.Result);
    }

    public static void O9_a_cancellation_that_the_factory_reports_as_another_exception_is_not_shared()
    {
        var once = new Once<int>(new OnceOptions { ShareErrors = true });
        var cancellation = new CancellationTokenSource();
        var first = once.GetAsync(token =>
        {
            var query = new TaskCompletionSource<int>();
            token.Register(() => query.SetException(new Planned()));
            return query.Task;
        }, cancellation.Token);
        var second = once.GetAsync(() => Task.FromResult(2));
        cancellation.Cancel();
        Throws<Planned>(first);
        Equal(2, second.Result);
    }

    public static void O10_callers_who_all_time_out_start_one_run()
    {
        var made = new TaskCompletionSource<int>();
        var runs = 0;
        var map = new OnceMap<string, int>((key, token) =>
        {
            True(!token.CanBeCanceled);
            Interlocked.Increment(ref runs);
            return made.Task;
        }, Shielded);
        for (var i = 0; i < 5; i++)
        {
            Throws<TimeoutException>(map.GetAsync("model", Moment, new CancellationTokenSource().Token));
            Collect();
        }
        made.SetResult(7);
        Equal(7, map.Get("model"));
        Equal(1, runs);
    }

    public static void O10_a_failure_goes_to_the_first_caller_or_else_to_the_log()
    {
        var once = new Once<int>(new OnceOptions { Shield = true, Name = "left alone" });
        Planned.CheckStack(Throws<Planned>(once.GetAsync(() => Task.Run(() => Planned.FailHere<int>()))));
        var made = new TaskCompletionSource<int>();
        Throws<TimeoutException>(once.GetAsync(() => made.Task, Moment));
        Equal(0, Warnings.Count("left alone"));
        made.SetException(new Planned());
        Until(() => Warnings.Count("left alone") == 1);
    }

    public static void O10_a_factory_that_cancels_itself_runs_once_and_is_not_cached()
    {
        var once = new Once<int>(new OnceOptions { Shield = true, CacheErrors = true });
        var runs = 0;
        Throws<OperationCanceledException>(once.GetAsync(() =>
        {
            runs++;
            return Task.FromCanceled<int>(new CancellationToken(true));
        }));
        Equal(2, once.Get(() => ++runs));
    }

    public static void O10_the_factory_is_inside_the_run_and_its_caller_is_not() => UiThread.Run(async ui =>
    {
        var once = new Once<int>(Shielded);
        var first = once.GetAsync(async () =>
        {
            await Task.Yield();
            True(ui.IsCurrent);
            Throws<DeadlockException>(once.GetAsync(() => Task.FromResult(0)));
            return 1;
        });
        Equal(1, await once.GetAsync(() => Task.FromResult(2)));
        Equal(1, await first);
    });

    public static void O11_the_first_caller_of_a_shielded_run_starts_afresh_when_it_is_abandoned()
    {
        var stuck = new TaskCompletionSource<int>();
        var runs = 0;
        var once = new Once<int>(token => ++runs == 1 ? stuck.Task : Task.FromResult(runs), Shielded);
        var first = once.GetAsync(Long);
        once.Abandon();
        Equal(2, first.Result);
        stuck.SetResult(1);
        Equal(2, once.Get());
        once.Abandon();
        True(!once.IsSet);
    }
}
