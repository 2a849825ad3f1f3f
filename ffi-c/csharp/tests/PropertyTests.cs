using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.Linq;
using System.Reflection;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class PropertyTests
{
    [UnderCollections]
    public static void P1_P2_eight_threads_lose_no_write_and_see_no_half_value()
    {
        var count = new Property<long>(0);
        var toggle = new Property<bool>(false);
        var wide = new Property<KeyValuePair<decimal, decimal>>(default(KeyValuePair<decimal, decimal>));
        InParallel(8, thread =>
        {
            for (var i = 0; i < 1000; i++)
            {
                count.Add(1);
                for (var seen = count.Get(); !count.CompareAndSet(seen, seen + 1);)
                    seen = count.Get();
                toggle.Update(on => !on);
                wide.Update(old => new KeyValuePair<decimal, decimal>(old.Key + 1, old.Value - 1));
                var pair = wide.Get();
                Equal(0, pair.Key + pair.Value);
            }
            count.UpdateAsync(old => Task.Run(() => old + 1)).Wait();
        });
        Equal("16008 16008 False 8000", $"{count.Get()} {count.Version} {toggle.Get()} {wide.Get().Key}");
    }

    public static void P2_each_kind_of_number_adds_and_refuses_an_overflow()
    {
        var small = new Property<int>(int.MaxValue - 1, "small");
        Equal(int.MaxValue, small.Add(1));
        Contains("\"small\"", Throws<LimitExceededException>(() => small.Add(1)).Message);
        Equal(-1, small.Add(int.MinValue));
        Throws<LimitExceededException>(() => small.Add(int.MinValue));
        var real = new Property<double>(0.5);
        Equal(double.MaxValue, real.Add(double.MaxValue));
        Throws<LimitExceededException>(() => real.Add(double.MaxValue));
        Equal(double.NegativeInfinity, real.Add(double.NegativeInfinity));
    }

    public static void X1_equality_is_the_values_own_and_may_write_or_throw()
    {
        var property = new Property<Meddler>(null);
        True(property.CompareAndSet(null, new Meddler { Number = 1 }));
        var two = new Meddler { Number = 2 };
        property.Get().OnEquals = () => property.Set(two);
        True(!property.CompareAndSet(new Meddler { Number = 1 }, null));
        two.OnEquals = () => Planned.FailHere<int>();
        Throws<Planned>(() => property.CompareAndSet(new Meddler(), null));
        True(property.CompareAndSet(new Meddler { Number = 2 }, null));
    }

    public static void P2_the_very_object_or_bits_that_are_stored_always_match()
    {
        var real = new Property<double>(double.NaN);
        True(real.CompareAndSet(real.Get(), 1));
        var loner = new Property<Loner>(new Loner());
        True(!loner.CompareAndSet(new Loner(), null) && loner.CompareAndSet(loner.Get(), null));
        var reading = new Reading { Unit = "m", Amount = float.NaN };
        var plain = new Property<Reading>(reading);
        True(!plain.CompareAndSet(new Reading { Unit = "s", Amount = float.NaN }, reading));
        True(!plain.CompareAndSet(new Reading { Unit = "m", Amount = 1 }, reading));
        True(plain.CompareAndSet(plain.Get(), reading));
        var optional = new Property<Reading?>(reading);
        True(!optional.CompareAndSet(null, null) && optional.CompareAndSet(reading, null));
    }

    public static void P2_an_async_update_holds_writers_off_and_may_not_write_to_itself()
    {
        var property = new Property<int>(0);
        var proceed = new TaskCompletionSource<bool>();
        var update = property.UpdateAsync(async old =>
        {
            await proceed.Task;
            Throws<DeadlockException>(() => property.Set(5));
            Throws<DeadlockException>(property.Freeze);
            Throws<DeadlockException>(property.UpdateAsync(Task.FromResult));
            Throws<DeadlockException>(property.WaitChangedAsync(0));
            Throws<DeadlockException>(() => property.WaitChanged(0));
            return old + 1;
        });
        Throws<TimeoutException>(() => property.Update(old => 9, Moment));
        Throws<TimeoutException>(property.UpdateAsync(Task.FromResult, Moment));
        var failing = property.UpdateAsync(old => Planned.FailHere<Task<int>>());
        proceed.SetResult(true);
        Equal(1, update.Result);
        Planned.CheckStack(Throws<Planned>(failing));
        Equal(1, property.Swap(2));
    }

    [UnderCollections]
    public static void P3_two_threads_take_turns_without_missing_a_change()
    {
        var ball = new Property<long>(0);
        InParallel(2, player =>
        {
            for (long turn = player; turn < 400; turn += 2)
            {
                if (turn > 0)
                    Equal(turn, player == 0 ? ball.WaitChanged(turn - 1) : ball.WaitChangedAsync(turn - 1).Result);
                Equal(turn, ball.Swap(turn + 1));
            }
        });
    }

    public static void P3_a_wait_can_time_out_or_be_cancelled()
    {
        var property = new Property<int>(0);
        Throws<TimeoutException>(() => property.WaitChanged(0, Moment));
        Throws<TimeoutException>(property.WaitChangedAsync(0, Moment));
        Throws<OperationCanceledException>(() => property.WaitChanged(0, new CancellationTokenSource(Moment).Token));
    }

    [UnderCollections]
    public static void P3_a_timed_wait_ends_though_nothing_else_refers_to_the_property() =>
        Throws<TimeoutException>(Aside(() => new Property<int>(0).WaitChangedAsync(0, TimeSpan.FromMilliseconds(100))));

    [UnderCollections]
    public static void P4_subscribers_that_join_during_writes_see_each_later_value_in_order()
    {
        for (var round = 0; round < 30; round++)
        {
            var property = new Property<long>(0);
            var logs = new List<List<long>>();
            InParallel(3, thread =>
            {
                for (var i = 0; i < 200; i++)
                {
                    if (thread != 0)
                    {
                        property.Add(1);
                        continue;
                    }
                    var log = new List<long>();
                    var subscription = property.Subscribe(log.Add);
                    if (i < 195)
                        subscription.Cancel();
                    else
                        logs.Add(log);
                }
            });
            foreach (var log in logs)
                True(log.SequenceEqual(Enumerable.Range(401 - log.Count, log.Count).Select(value => (long)value)));
        }
    }

    public static void P4_subscribers_that_come_and_go_during_writes_miss_no_value()
    {
        var property = new Property<long>(0);
        var subscribing = Spawn(() => InParallel(2, _ =>
        {
            for (var i = 0; i < 5000; i++)
            {
                long last = 0;
                Action<long> expectNext = value =>
                {
                    Equal(last == 0 ? value : last + 1, value);
                    last = value;
                };
                using (property.Subscribe(expectNext))
                    property.Add(1);
            }
        }));
        InParallel(2, _ =>
        {
            while (!subscribing.IsCompleted)
                property.Add(1);
        });
        subscribing.Wait();
    }

    public static void P4_a_failing_subscriber_stops_neither_the_write_nor_the_others()
    {
        var property = new Property<int>(0);
        var seen = 0;
        Aside(() =>
        {
            property.Subscribe(_ => Planned.FailHere<int>());
            property.Subscribe(value => seen = value);
        });
        // Nothing but the property refers to the subscriptions.
        Collect();
        Planned.CheckStack(Throws<AggregateException>(() => property.Set(1)).InnerException);
        Equal(2, property.Get() + seen);
    }

    public static void P4_PropertyChanged_is_raised_for_Value_until_the_handler_is_removed()
    {
        var property = new Property<string>("a");
        var log = "";
        PropertyChangedEventHandler handler = (sender, change) =>
            log += $"{change.PropertyName}={((Property<string>)sender).Value} ";
        property.PropertyChanged += handler + handler;
        property.Value = "b";
        property.PropertyChanged -= handler;
        property.Value = "c";
        property.PropertyChanged -= handler;
        property.PropertyChanged -= handler;
        property.Value = "d";
        Equal("Value=b Value=b Value=c ", log);
    }

    public static void A_value_subscriber_or_waiter_that_refers_to_its_property_goes_with_it() => IsCollected(() =>
    {
        var property = new Property<object>(null);
        property.Subscribe(_ => GC.KeepAlive(property));
        property.PropertyChanged += (sender, change) => GC.KeepAlive(property);
        property.Set(property);
        property.WaitChangedAsync(1).ContinueWith(_ => GC.KeepAlive(property));
        return property;
    });

    public static void Old_values_and_cancelled_subscribers_are_let_go()
    {
        var property = new Property<object>(null);
        var cancelled = property.Subscribe(_ => { });
        cancelled.Dispose();
        property.Subscribe(_ => { });
        StaysFlat(20000, () =>
        {
            using (property.Subscribe(_ => { }))
                property.Set(new object());
        });
        GC.KeepAlive(cancelled);
    }

    public static void A_stale_stack_word_keeps_no_later_value_alive()
    {
        var property = new Property<object>(null);
        property.Subscribe(_ => { });
        // Stands in for the word, which Mono takes for a reference.
        var current = typeof(Property<object>).GetField("current", BindingFlags.Instance | BindingFlags.NonPublic);
        var stale = current.GetValue(property);
        StaysFlat(20000, () => property.Set(new object()));
        GC.KeepAlive(stale);
    }

    sealed class Loner : IEquatable<Loner>
    {
        public bool Equals(Loner other) => false;
    }

    struct Reading : IEquatable<Reading>
    {
        public string Unit;
        public float Amount;

        public bool Equals(Reading other) => Unit == other.Unit && Amount == other.Amount;

        public override bool Equals(object other) => other is Reading reading && Equals(reading);

        public override int GetHashCode() => 0;
    }

    sealed class Meddler : IEquatable<Meddler>
    {
        public int Number;
        public Action OnEquals;

        public bool Equals(Meddler other)
        {
            Interlocked.Exchange(ref OnEquals, null)?.Invoke();
            return Number == other.Number;
        }
    }
}
