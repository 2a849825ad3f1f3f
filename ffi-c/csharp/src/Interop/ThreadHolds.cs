using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// The holds that may depend on this thread. While it is blocked, libgate is shown those that have stalled, and
    /// decides whether they make the wait a deadlock.
    /// </summary>
    internal sealed class ThreadHolds
    {
        private const int CheckEveryMs = 50;

        /// <summary>Whether any thread has had a hold. Until then, waits skip the thread-static read.</summary>
        public static bool AreInUse;

        [ThreadStatic]
        private static ThreadHolds current;

        // Weak, since a run whose task can never end is given up when it is collected.
        private readonly List<WeakReference<DetachedHold>> holds = new List<WeakReference<DetachedHold>>();
        private int sweepAt;
        private bool hasTakenPermits;

        private static ThreadHolds Current
        {
            get
            {
                if (current != null)
                    return current;
                AreInUse = true;
                Wait.FastEntryTimeoutNs = 0;
                return current = new ThreadHolds();
            }
        }

        /// <summary>This thread's, or null if it has nothing to watch.</summary>
        public static ThreadHolds ToWatch => current != null && current.NeedsWatching() ? current : null;

        public static DetachedHold Add(DetachedHold hold)
        {
            var own = Current;
            if (own.holds.Count >= own.sweepAt)
                own.Sweep();
            own.holds.Add(new WeakReference<DetachedHold>(hold));
            return hold;
        }

        /// <summary>Notes that a UI thread took a permit. Any thread may release it, so it only warns.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void NoteAsyncPermit()
        {
            if (SynchronizationContext.Current != null && Contexts.OfUiThread != null)
                Current.hasTakenPermits = true;
        }

        /// <summary>Keeps a list of the stalled seats up to date, until the result is disposed.</summary>
        public IDisposable Watch(out ulong[] stalledSeats)
        {
            var watched = holds.ConvertAll(Target);
            var seats = stalledSeats = new ulong[watched.Count];
            var delayNs = Native.gate_deadlock_detection();
            var delay = delayNs == Constants.Forever ? double.PositiveInfinity : delayNs / 1e9;
            var began = Stopwatch.GetTimestamp();
            var warningsLeft = 1;
            TimerCallback check = _ =>
            {
                var blockedFor = DetachedHold.SecondsSince(began);
                for (var i = 0; i < seats.Length; i++)
                {
                    var isStalled = watched[i]?.IsStalled(blockedFor, delay) == true;
                    Volatile.Write(ref seats[i], isStalled ? watched[i].Seat : 0);
                }
                if (blockedFor >= 2 * Math.Max(delay, 1) &&
                    (hasTakenPermits || watched.Exists(hold => hold?.NeedsAQueuedStep != null && hold.HasQueuedStep)) &&
                    Interlocked.Exchange(ref warningsLeft, 0) != 0)
                {
                    Failures.Warn(
                        "a UI thread is blocked in a wait, and async code on it has taken permits or is waiting to " +
                        "resume; if that code holds what the thread waits for, the wait never ends, so use the " +
                        "async form");
                }
            };
            return new Timer(check, null, CheckEveryMs, CheckEveryMs);
        }

        private static DetachedHold Target(WeakReference<DetachedHold> weak) =>
            weak.TryGetTarget(out var hold) ? hold : null;

        private bool NeedsWatching()
        {
            // Ended holds are dropped only as far as the newest live one, so that a call stays cheap.
            while (holds.Count > 0 && Target(holds[holds.Count - 1])?.HasEnded != false)
                holds.RemoveAt(holds.Count - 1);
            return holds.Count > 0 || hasTakenPermits;
        }

        private void Sweep()
        {
            holds.RemoveAll(weak => Target(weak)?.HasEnded != false);
            sweepAt = 2 * holds.Count + 16;
        }
    }
}
