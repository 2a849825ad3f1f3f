using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// One open scope of reentrant keys, or of a reentrant group that has a limit. libgate knows a scope's thread,
    /// but a thread runs other async flows while one awaits. So each scope is linked both to its thread and to its
    /// flow, and a caller nests only if both agree that the seat is its own.
    /// </summary>
    internal sealed class ReentrantScope
    {
        private const int EntriesBetweenSweeps = 64;

        private static readonly AsyncLocal<ReentrantScope> NewestOfFlow = new AsyncLocal<ReentrantScope>();

        [ThreadStatic]
        private static ReentrantScope newestOfThread;

        [ThreadStatic]
        private static int entries;

        public readonly ulong Permit;

        /// <summary>Whether its seat has no native owner, since the thread had another when it was taken.</summary>
        public readonly bool IsDetached;

        /// <summary>Stands for the group or the key, and is compared by Equals.</summary>
        private readonly object target;

        /// <summary>The permit of the outermost scope on the same seat.</summary>
        private readonly ulong seat;

        /// <summary>For a scope of several keys, each key's seat, in place of the two fields above.</summary>
        private Dictionary<object, ulong> seats;

        private ReentrantScope olderOfFlow;
        private ReentrantScope olderOfThread;

        /// <summary>Kept here, since the thread's list of holds is weak.</summary>
        private DetachedHold hold;

        private ReentrantScope(object target, ulong permit, ulong seat, bool isDetached)
        {
            this.target = target;
            this.seat = seat;
            Permit = permit;
            IsDetached = isDetached;
        }

        private bool IsOpen => Native.gate_permit_is_held(Permit) != 0;

        /// <summary>The scope that the caller may nest in, or null.</summary>
        public static ReentrantScope OfCaller(object target)
        {
            var newest = newestOfThread = OpenOfThread(newestOfThread);
            var own = newest == null ? null : NewestOfFlow.Value;
            while (own != null && (!own.IsIn(target) || !own.IsOpen))
                own = own.olderOfFlow;
            // A flow inherits the scopes of the one that started it, on any thread, and beside any number of others.
            while (own != null && newest != null && newest.SeatIn(target) != own.SeatIn(target))
                newest = OpenOfThread(newest.olderOfThread);
            return newest == own ? own : null;
        }

        /// <summary>Whether libgate takes this thread to be inside the group or key.</summary>
        public static bool IsThreadInside(object target) => IsOnThread(target, countsDetached: false);

        /// <summary>Whether any code on this thread has an open scope of the group or key.</summary>
        public static bool IsOnThread(object target, bool countsDetached = true)
        {
            var scope = newestOfThread;
            while (scope != null && (!scope.IsIn(target) || (scope.IsDetached && !countsDetached) || !scope.IsOpen))
                scope = scope.olderOfThread;
            return scope != null;
        }

        /// <summary>
        /// Call this before waiting behind other flows' scopes on this thread. On a UI thread they can resume only
        /// there, so deadlock detection counts them as this thread's until its context runs work again.
        /// </summary>
        public static void WatchOthers(params object[] targets)
        {
            var context = Contexts.OfUiThread;
            for (var scope = newestOfThread; context != null && scope != null; scope = scope.olderOfThread)
            {
                if (targets.Any(target => scope.SeatIn(target) == scope.Permit) && scope.IsOpen)
                    ThreadHolds.Add(new DetachedHold(isScope: true) { Seat = scope.Permit }).AwaitTurnOf(context);
            }
        }

        /// <summary>Records a scope, which ends when its permit is released.</summary>
        public static void Open(object target, ulong permit, ReentrantScope outer, bool isDetached) =>
            new ReentrantScope(target, permit, outer?.SeatIn(target) ?? permit, isDetached).Link(outer == null);

        /// <summary>The same for distinct keys. They share one link, so that looking for a key stays cheap.</summary>
        public static void Open(object[] targets, ulong permit, ReentrantScope[] outers, bool isDetached)
        {
            if (targets.Length == 1)
            {
                Open(targets[0], permit, outers[0], isDetached);
                return;
            }
            var seats = new Dictionary<object, ulong>(targets.Length);
            for (var i = 0; i < targets.Length; i++)
                seats.Add(targets[i], outers[i]?.SeatIn(targets[i]) ?? permit);
            new ReentrantScope(null, permit, 0, isDetached) { seats = seats }.Link(outers.Contains(null));
        }

        private void Link(bool hasOwnSeat)
        {
            olderOfFlow = OpenOfFlow(NewestOfFlow.Value);
            olderOfThread = OpenOfThread(newestOfThread);
            if (IsDetached && hasOwnSeat)
            {
                // It is a scope all the same, so it counts as this thread's in the search for deadlocks.
                hold = ThreadHolds.Add(new DetachedHold { Seat = Permit });
                hold.StepQueued();
            }
            if (++entries % EntriesBetweenSweeps == 0)
                UnlinkEnded();
            NewestOfFlow.Value = newestOfThread = this;
        }

        private bool IsIn(object other) => SeatIn(other) != 0;

        /// <summary>Zero if it is not a scope of that group or key.</summary>
        private ulong SeatIn(object other)
        {
            if (seats == null)
                return target == other || target.Equals(other) ? seat : 0;
            return other != null && seats.TryGetValue(other, out var found) ? found : 0;
        }

        private static ReentrantScope OpenOfFlow(ReentrantScope scope)
        {
            while (scope != null && !scope.IsOpen)
                scope = scope.olderOfFlow;
            return scope;
        }

        private static ReentrantScope OpenOfThread(ReentrantScope scope)
        {
            while (scope != null && !scope.IsOpen)
                scope = scope.olderOfThread;
            return scope;
        }

        /// <summary>Scopes that overlap without nesting would otherwise grow the chains for ever.</summary>
        private void UnlinkEnded()
        {
            for (var scope = this; scope != null;)
                scope = scope.olderOfFlow = OpenOfFlow(scope.olderOfFlow);
            for (var scope = this; scope != null;)
                scope = scope.olderOfThread = OpenOfThread(scope.olderOfThread);
        }
    }
}
