using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class BindingTests
{
    public static void An_update_that_had_to_wait_starts_on_its_callers_context() => UiThread.Run(async ui =>
    {
        var property = new Property<bool>(false);
        True(await BehindAnother(property, () => property.UpdateAsync(_ => Task.FromResult(ui.IsCurrent))));
    });

    public static void An_update_that_had_to_wait_starts_on_its_callers_scheduler()
    {
        var scheduler = new ConcurrentExclusiveSchedulerPair().ExclusiveScheduler;
        var property = new Property<bool>(false);
        Func<Task<bool>> update = () => property.UpdateAsync(_ => Task.FromResult(TaskScheduler.Current == scheduler));
        True(new TaskFactory(scheduler).StartNew(() => BehindAnother(property, update)).Unwrap().Result);
    }

    public static void A_factory_that_takes_over_starts_on_its_callers_context() => UiThread.Run(async ui =>
    {
        var once = new Once<bool>();
        var failure = new TaskCompletionSource<bool>();
        var first = once.GetAsync(_ => failure.Task);
        var second = once.GetAsync(_ => Task.FromResult(ui.IsCurrent));
        failure.SetException(new Planned());
        Throws<Planned>(first);
        True(await second);
    });

    public static void An_update_whose_context_has_shut_down_fails_and_holds_nobody_off()
    {
        var property = new Property<bool>(false);
        SynchronizationContext.SetSynchronizationContext(new ShutDown());
        Throws<Planned>(BehindAnother(property, () => property.UpdateAsync(Task.FromResult)));
        SynchronizationContext.SetSynchronizationContext(null);
        property.Set(true);
    }

    public static void PropertyChanged_is_raised_on_the_context_where_it_was_added() => UiThread.Run(async ui =>
    {
        var property = new Property<int>(0);
        var log = "";
        property.PropertyChanged += (sender, change) => log += $"{property.Value}:{ui.IsCurrent} ";
        property.Value = 1;
        Equal("1:True ", log);
        Aside(() => property.Set(2));
        await Task.Yield();
        property.UpdateAsync(old => Task.Run(() => old + 1)).Wait();
        await Task.Yield();
        Equal("1:True 2:True 3:True ", log);
    });

    public static void A_handler_with_no_context_follows_the_caller_of_an_async_update()
    {
        var property = new Property<int>(0);
        var raisedOn = new List<Thread>();
        property.PropertyChanged += (sender, change) => raisedOn.Add(Thread.CurrentThread);
        UiThread.Run(async ui =>
        {
            await property.UpdateAsync(async old =>
            {
                await Task.Yield();
                return 1;
            });
            True(raisedOn.Count == 1 && raisedOn[0] == Thread.CurrentThread);
        });
    }

    public static void A_busy_context_gets_one_post_and_a_removed_handler_none() => UiThread.Run(async ui =>
    {
        var property = new Property<int>(0);
        var log = "";
        PropertyChangedEventHandler removed = (sender, change) => log += "removed ";
        property.PropertyChanged += (sender, change) => log += property.Value;
        property.PropertyChanged += removed;
        Aside(() =>
        {
            for (var i = 0; i < 5000; i++)
                property.Add(1);
        });
        Equal(2, ui.Backlog);
        property.PropertyChanged -= removed;
        await Task.Yield();
        Equal("5000", log);
    });

    public static void An_equal_value_raises_nothing_so_two_way_binding_ends()
    {
        var left = new Property<string>("a");
        var right = new Property<string>("a");
        var raised = 0;
        left.PropertyChanged += (sender, change) => right.Value = ++raised < 100 ? left.Value : throw new Planned();
        right.PropertyChanged += (sender, change) => left.Value = new string(right.Value.ToCharArray());
        left.Value = "a";
        Equal(0, raised);
        left.Value = "b";
        Equal("1 b 3", $"{raised} {right.Value} {left.Version}");
    }

    static Task<bool> BehindAnother(Property<bool> property, Func<Task<bool>> update)
    {
        var proceed = new TaskCompletionSource<bool>();
        property.UpdateAsync(_ => proceed.Task);
        var waiting = update();
        proceed.SetResult(false);
        return waiting;
    }

    sealed class ShutDown : SynchronizationContext
    {
        public override void Post(SendOrPostCallback callback, object state) => throw new Planned();
    }
}
