using System;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// One open scope of a reentrant key, or of a reentrant group that has a limit. libgate knows a scope's thread,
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
            while (own != null && newest != null && (newest.seat != own.seat || !newest.IsIn(target)))
                newest = OpenOfThread(newest.olderOfThread);
            return newest == own ? own : null;
        }

        /// <summary>Whether libgate takes this thread to be inside the group or key.</summary>
        public static bool IsThreadInside(object target)
        {
            var scope = newestOfThread;
            while (scope != null && (!scope.IsIn(target) || scope.IsDetached || !scope.IsOpen))
                scope = scope.olderOfThread;
            return scope != null;
        }

        /// <summary>
        /// Call this before waiting behind other flows' scopes on this thread. On a UI thread they can resume only
        /// there, so deadlock detection counts them as this thread's until its context runs work again.
        /// </summary>
        public static void WatchOthers(object target)
        {
            var context = Contexts.OfUiThread;
            for (var scope = newestOfThread; context != null && scope != null; scope = scope.olderOfThread)
            {
                if (scope.IsIn(target) && scope.seat == scope.Permit && scope.IsOpen)
                    ThreadHolds.Add(new DetachedHold(isScope: true) { Seat = scope.seat }).AwaitTurnOf(context);
            }
        }

        /// <summary>Records a scope, which ends when its permit is released.</summary>
        public static void Open(object target, ulong permit, ReentrantScope outer, bool isDetached)
        {
            var scope = new ReentrantScope(target, permit, outer?.seat ?? permit, isDetached)
            {
                olderOfFlow = OpenOfFlow(NewestOfFlow.Value),
                olderOfThread = OpenOfThread(newestOfThread),
            };
            if (isDetached && outer == null)
            {
                // It is a scope all the same, so it counts as this thread's in the search for deadlocks.
                scope.hold = ThreadHolds.Add(new DetachedHold { Seat = permit });
                scope.hold.StepQueued();
            }
            if (++entries % EntriesBetweenSweeps == 0)
                scope.UnlinkEnded();
            NewestOfFlow.Value = newestOfThread = scope;
        }

        private bool IsIn(object other) => target == other || target.Equals(other);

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
