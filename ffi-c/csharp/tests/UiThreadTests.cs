using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>A UI thread starts async work, and then blocks on what that work holds.</summary>
static class UiThreadTests
{
    const string BlockedWarning = "a UI thread is blocked";

    static readonly TimeSpan Delay = TimeSpan.FromMilliseconds(100);

    /// <summary>Long enough for a wrong report to have been made.</summary>
    static readonly TimeSpan PastTheDelay = TimeSpan.FromMilliseconds(450);

    static void OnUi(Func<UiThread, Task> body, int threads = 1) => WithDelay(Delay, () => UiThread.Run(body, threads));

    public static void Blocking_on_an_update_that_needs_this_thread_is_a_deadlock() => OnUi(async ui =>
    {
        var property = new Property<int>(0, "status");
        var update = property.UpdateAsync(async old => old + await ResumeHere(1));
        Contains("\"status\"", Throws<DeadlockException>(() => property.Set(5)).Message);
        // The function's second await is seen too.
        await Task.Yield();
        Throws<DeadlockException>(property.Freeze);
        Equal(1, await update);
        Equal(1, property.Swap(2));
    });

    public static void Blocking_on_a_factory_that_needs_this_thread_is_a_deadlock() => OnUi(async ui =>
    {
        var once = new Once<int>(_ => ResumeHere(1));
        var map = new OnceMap<int, int>((key, _) => ResumeHere(key));
        Task<int>[] runs = { once.GetAsync(), map.GetAsync(2) };
        Throws<DeadlockException>(() => once.Get());
        Throws<DeadlockException>(() => map.Get(2));
        Equal(7, map.Get(3, key => 7));
        Equal(3, await runs[0] + await runs[1]);
    });

    public static void Blocking_behind_an_update_that_has_yet_to_start_here_is_a_deadlock() => OnUi(async ui =>
    {
        var property = new Property<int>(0);
        var proceed = new TaskCompletionSource<int>();
        var first = Aside(() => new { Task = property.UpdateAsync(_ => proceed.Task) });
        var second = property.UpdateAsync(old => Task.FromResult(old + 1));
        proceed.SetResult(1);
        Throws<DeadlockException>(() => property.Set(5));
        Equal(3, await first.Task + await second);
    });

    public static void Blocking_behind_a_permit_that_is_on_its_way_to_this_thread_is_a_deadlock() => OnUi(async ui =>
    {
        var group = new Gate().Group("one", limit: 1);
        var holder = group.Acquire();
        var handler = Use(group.AcquireAsync(), resumeHere: true);
        var releaser = ReleaseWhen(holder, () => group.Gate.Snapshot().Waiting == 2);
        Throws<DeadlockException>(() => group.Enter());
        Throws<DeadlockException>(() => group.Acquire());
        await Task.WhenAll(handler, releaser);

        var rows = new KeyedLock();
        holder = await rows.WriteAsync(1);
        handler = Use(rows.WriteAsync(1), resumeHere: true);
        holder.Release();
        Throws<DeadlockException>(() => rows.Read(1));
        await handler;
    });

    public static void A_wait_for_a_function_that_has_left_this_thread_ends() => OnUi(async ui =>
    {
        var property = new Property<int>(0);
        var update = property.UpdateAsync(async old =>
        {
            ((IProgress<int>)new Progress<int>(_ => { })).Report(0);
            await Task.Delay(PastTheDelay).ConfigureAwait(false);
            return 1;
        });
        Equal(1, property.Swap(2));
        var once = new Once<int>(_ => Task.Delay(PastTheDelay).ContinueWith(delay => 3, TaskScheduler.Default));
        var run = once.GetAsync();
        Equal(3, once.Get());
        await Task.WhenAll(update, run);
    });

    public static void Work_that_a_function_does_not_need_makes_no_deadlock() => OnUi(async ui =>
    {
        Task heartbeat = null;
        var once = new Once<int>(async _ =>
        {
            heartbeat = ResumeHere(0);
            await Task.Delay(PastTheDelay).ConfigureAwait(false);
            return 1;
        });
        var run = once.GetAsync();
        Equal(1, once.Get());

        var property = new Property<int>(0);
        var update = property.UpdateAsync(async old =>
        {
            await Task.WhenAny(ResumeHere(0), Task.Delay(PastTheDelay)).ConfigureAwait(false);
            return 1;
        });
        Equal(1, property.Swap(2));
        await Task.WhenAll(heartbeat, run, update);
    });

    public static void A_step_is_followed_through_WhenAll_and_other_tools() => OnUi(async ui =>
    {
        var inner = new OnceMap<int, int>((key, _) => ResumeHere(key));
        var outer = new Once<int>(async _ => (await Task.WhenAll(inner.GetAsync(1), Task.FromResult(2)))[0]);
        var run = outer.GetAsync();
        Throws<DeadlockException>(() => outer.Get());
        Equal(1, await run);
    });

    public static void A_long_wait_for_a_function_that_may_need_this_thread_is_warned_of() => OnUi(async ui =>
    {
        var before = Warnings.Count(BlockedWarning);
        var property = new Property<int>(0);
        var update = property.UpdateAsync(old =>
        {
            GC.KeepAlive(ResumeHere(0));
            return Spawn(() =>
            {
                Until(() => Warnings.Count(BlockedWarning) > before);
                return 1;
            });
        });
        Equal(1, property.Swap(2));
        await update;
    });

    public static void A_caller_that_blocks_on_its_own_contended_call_gets_the_result() => OnUi(ui =>
    {
        var property = new Property<int>(0);
        var map = new OnceMap<int, int>();
        var first = new TaskCompletionSource<int>();
        property.UpdateAsync(_ => first.Task);
        var failed = map.GetAsync(2, (key, _) => first.Task.ContinueWith(it => Planned.FailHere<int>()));
        var update = property.UpdateAsync(ResumeHere);
        var takeover = map.GetAsync(2, (key, _) => ResumeHere(key));
        first.SetResult(1);
        Equal(1, update.Result);
        True(takeover.Wait(Long));
        Throws<Planned>(failed);
        return Task.CompletedTask;
    });

    public static void A_function_waits_for_a_context_that_is_blocked_on_something_else() => OnUi(async ui =>
    {
        const string Warning = "has not started";
        var before = Warnings.Count(Warning);
        var property = new Property<bool>(false);
        var first = new TaskCompletionSource<bool>();
        var holder = property.UpdateAsync(_ => first.Task);
        var update = property.UpdateAsync(_ => Task.FromResult(ui.IsCurrent));
        Aside(() => first.SetResult(false));
        Until(() => Warnings.Count(Warning) > before);
        True(!await holder && await update);
    });

    public static void A_wait_for_a_permit_that_another_thread_frees_ends() => OnUi(async ui =>
    {
        var group = new Gate().Group("two", limit: 2);
        Permit[] holders = { await group.AcquireAsync(), await group.AcquireAsync() };
        Task[] handlers = { Use(group.AcquireAsync(), resumeHere: true), Use(group.AcquireAsync(), resumeHere: false) };
        // One seat stalls. The other is enough.
        Array.ForEach(holders, holder => holder.Release());
        group.Enter().Dispose();
        await Task.WhenAll(handlers);
    });

    public static void A_context_with_another_thread_has_no_deadlock() => OnUi(async ui =>
    {
        // The other thread must get a turn within this, also on a busy machine.
        DeadlockDetection.Delay = PastTheDelay;
        var property = new Property<int>(0);
        var update = property.UpdateAsync(async old =>
        {
            await Task.Yield();
            await Task.Delay(PastTheDelay + PastTheDelay);
            return 1;
        });
        Equal(1, property.Swap(2));
        await update;
    }, threads: 2);

    public static void A_timed_wait_is_left_to_its_timeout() => OnUi(async ui =>
    {
        var property = new Property<int>(0);
        var update = property.UpdateAsync(ResumeHere);
        Throws<TimeoutException>(() => property.Update(old => 5, PastTheDelay));
        await update;
    });

    public static void A_long_wait_where_permits_were_taken_is_warned_of() => OnUi(async ui =>
    {
        var group = new Gate().Group("one", limit: 1);
        var before = Warnings.Count(BlockedWarning);
        var releaser = ReleaseWhen(await group.AcquireAsync(), () => Warnings.Count(BlockedWarning) > before);
        group.Enter().Dispose();
        await releaser;
    });

    public static void The_callers_context_is_left_as_it_was() => OnUi(async ui =>
    {
        var property = new Property<int>(0);
        var update = property.UpdateAsync(ResumeHere);
        True(SynchronizationContext.Current == ui);
        await update;
        True(SynchronizationContext.Current == ui);
    });

    static async Task<int> ResumeHere(int value)
    {
        await Task.Yield();
        await Task.Delay(1);
        await Task.Yield();
        return value;
    }

    static async Task Use(Task<Permit> request, bool resumeHere)
    {
        using (await request.ConfigureAwait(resumeHere))
            await Task.Delay(resumeHere ? Moment : PastTheDelay).ConfigureAwait(resumeHere);
    }

    static Task ReleaseWhen(Permit permit, Func<bool> condition) => Spawn(() =>
    {
        using (permit)
            Until(condition);
    });
}
