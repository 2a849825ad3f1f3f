using System;
using System.Linq;
using System.Threading;
using System.Threading.Tasks;
using LibGate;
using static Check;

static class DeadlockTests
{
    public static void The_delay_is_a_second_and_can_be_set()
    {
        Equal(TimeSpan.FromSeconds(1), DeadlockDetection.Delay);
        WithDelay(Moment, () => Equal(Moment, DeadlockDetection.Delay));
        WithDelay(TimeSpan.MaxValue, () => Equal(Timeout.InfiniteTimeSpan, DeadlockDetection.Delay));
        Throws<ArgumentOutOfRangeException>(() => DeadlockDetection.Delay = TimeSpan.FromSeconds(-1));
    }

    public static void One_thread_of_a_cycle_through_four_tools_is_told_and_the_rest_go_on() => WithDelay(Moment, () =>
    {
        var group = new Gate(name: "index").Group("write", limit: 1);
        var rows = new KeyedLock(name: "rows");
        var model = new Once<int>(name: "model");
        var status = new Property<int>(0, "status");
        Action<Action>[] holds =
        {
            body => { using (group.Enter()) body(); },
            body => { using (rows.Write(7)) body(); },
            body => model.Get(() => { body(); return 1; }),
            body => status.Update(old => { body(); return 1; }),
        };
        var allHold = new Barrier(holds.Length);
        var threads = holds.Select((hold, index) => Spawn(() => hold(() =>
        {
            allHold.SignalAndWait();
            holds[(index + 1) % holds.Length](() => { });
        }))).ToArray();
        var error = Throws<AggregateException>(() => Task.WaitAll(threads)).InnerExceptions.Single();
        True(error is DeadlockException);
        foreach (var name in new[] { "index", "write", "rows", "model", "status" })
            Contains($"\"{name}\"", error.Message);
    });

    public static void A_cycle_through_a_wait_with_a_token_is_left_to_the_token() => WithDelay(Moment, () =>
    {
        var stop = new CancellationTokenSource();
        var cycle = new Cycle(group => group.Enter(stop.Token));
        stop.Cancel();
        Throws<OperationCanceledException>(cycle.First);
        cycle.Second.Wait();
    });

    public static void Detection_can_be_turned_off() => WithDelay(Timeout.InfiniteTimeSpan, () =>
    {
        // Longer than the default delay.
        var cycle = new Cycle(group => group.Enter(), TimeSpan.FromSeconds(1.2));
        cycle.Gates[1].Close();
        Throws<ObjectDisposedException>(cycle.First);
        cycle.Second.Wait();
    });

    /// <summary>Two threads that have each waited for the other's gate for a while.</summary>
    sealed class Cycle
    {
        public readonly Gate[] Gates = { new Gate(), new Gate() };
        public readonly Task First, Second;
        readonly Barrier bothHold = new Barrier(2);

        public Cycle(Func<Group, Scope> firstEnters, TimeSpan? lasting = null)
        {
            First = Spawn(() => Cross(0, firstEnters));
            Second = Spawn(() => Cross(1, group => group.Enter()));
            var age = lasting ?? TimeSpan.FromMilliseconds(100);
            Until(() => Gates.All(gate => gate.Snapshot().Groups.Any(group => group.LongestWait > age)));
        }

        void Cross(int own, Func<Group, Scope> enter)
        {
            using (Gates[own].Group("one", limit: 1).Enter())
            {
                bothHold.SignalAndWait();
                enter(Gates[1 - own].Group("one")).Dispose();
            }
        }
    }
}
