using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

/// <summary>P4, with a subscriber that is slower than the writers.</summary>
static class BacklogTests
{
    const int Backlog = 1024;

    public static void P4_writers_wait_for_a_slow_subscriber_and_every_write_returns()
    {
        const int Writes = 3 * Backlog;
        var property = new Property<int[]>(null);
        var proceed = new SemaphoreSlim(0);
        var seen = new List<int>();
        property.Subscribe(value =>
        {
            seen.Add(value[0]);
            proceed.Wait();
        });
        var first = Spawn(() => property.Set(new[] { 0 }));
        Until(() => seen.Count == 1);
        var writer = Spawn(() =>
        {
            for (var i = 1; i < Writes; i++)
                property.Set(new[] { i });
        });
        Until(() => property.Version > Backlog);
        Throws<TimeoutException>(() => property.Update(old => old, Moment));
        Throws<TimeoutException>(property.UpdateAsync(Task.FromResult, Moment));
        True(property.Version <= Backlog + 2, "the bound");
        proceed.Release(Writes);
        first.Wait();
        writer.Wait();
        True(seen.SequenceEqual(Enumerable.Range(0, Writes)));
    }

    public static void P4_a_latest_subscriber_holds_nobody_up_and_keeps_no_skipped_value()
    {
        var property = new Property<int[]>(null);
        var proceed = new ManualResetEventSlim();
        var seen = new List<int>();
        property.Subscribe(value =>
        {
            seen.Add(value[0]);
            proceed.Wait();
        }, latest: true);
        var first = Spawn(() => property.Set(new[] { 0 }));
        Until(() => seen.Count == 1);
        var last = 0;
        StaysFlat(20000, () => property.Set(new[] { ++last }));
        proceed.Set();
        first.Wait();
        Equal($"0 {last}", string.Join(" ", seen));
    }

    [UnderCollections]
    public static void P4_a_latest_subscriber_only_goes_forward_and_costs_the_others_nothing()
    {
        var property = new Property<long>(0);
        long newest = 0, each = 0;
        property.Subscribe(value =>
        {
            True(value > newest);
            newest = value;
        }, latest: true);
        property.Subscribe(value => Equal(++each, value));
        InParallel(3, _ =>
        {
            for (var i = 0; i < 3000; i++)
                property.Add(1);
        });
        Equal("9000 9000", $"{newest} {each}");
    }
}
