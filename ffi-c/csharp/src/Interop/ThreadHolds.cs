using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// A seat that has no native owner, and whose holder may need one particular thread before it can go on.
    /// </summary>
    internal sealed class Hold : IDisposable
    {
        private readonly bool isScope;
        private long seat;
        private int queuedSteps;
        private long lastProgress;
        private volatile bool hasEnded;

        /// <param name="isScope">A scope belongs to its thread anyway, so it needs no time to prove that.</param>
        public Hold(bool isScope = false)
        {
            this.isScope = isScope;
        }

        /// <summary>Zero until it is granted.</summary>
        public ulong Seat
        {
            get { return (ulong)Interlocked.Read(ref seat); }
            set { Interlocked.Exchange(ref seat, (long)value); }
        }

        public bool HasEnded => hasEnded || (Seat != 0 && Native.gate_permit_is_held(Seat) == 0);

        /// <summary>The holder's next step waits for the thread.</summary>
        public void StepQueued()
        {
            Interlocked.Exchange(ref lastProgress, Stopwatch.GetTimestamp());
            Interlocked.Increment(ref queuedSteps);
        }

        public void StepStarted()
        {
            Interlocked.Exchange(ref lastProgress, Stopwatch.GetTimestamp());
            Interlocked.Decrement(ref queuedSteps);
        }

        /// <summary>
        /// The holder's next step is about to be posted to the context. A marker that goes first stands in for it.
        /// </summary>
        public void AwaitTurnOf(SynchronizationContext context)
        {
            StepQueued();
            try
            {
                context.Post(hold => ((Hold)hold).Dispose(), this);
            }
            catch (Exception)
            {
                // The holder's own post will report a context that has shut down.
                Dispose();
            }
        }

        /// <summary>
        /// Whether a step has been queued for so long that no other thread serves the context. Times are in seconds.
        /// </summary>
        public bool IsStalled(double blockedFor, double delay) =>
            Volatile.Read(ref queuedSteps) > 0 && !hasEnded &&
            (isScope || Math.Min(blockedFor, ThreadHolds.SecondsSince(Interlocked.Read(ref lastProgress))) >= delay);

        public void Dispose() => hasEnded = true;
    }

    /// <summary>
    /// The holds that may depend on this thread. While it is blocked, libgate is shown those that have stalled, and
    /// decides whether they make the wait a deadlock.
    /// </summary>
    internal sealed class ThreadHolds
    {
        private const int CheckEveryMs = 50;

        /// <summary>Whether any thread has had one, so that other programs never look.</summary>
        public static bool AreInUse;

        [ThreadStatic]
        private static ThreadHolds current;

        // Weak, since a run whose task can never end is given up when it is collected.
        private readonly List<WeakReference<Hold>> holds = new List<WeakReference<Hold>>();
        private int sweepAt;
        private bool hasTakenPermits;

        private static ThreadHolds Current
        {
            get
            {
                if (current != null)
                    return current;
                AreInUse = true;
                PlainCall.TimeoutNs = 0;
                return current = new ThreadHolds();
            }
        }

        /// <summary>This thread's, or null if it has nothing to watch.</summary>
        public static ThreadHolds ToWatch => current != null && current.NeedsWatching() ? current : null;

        public static Hold Add(Hold hold)
        {
            var own = Current;
            if (own.holds.Count >= own.sweepAt)
                own.Sweep();
            own.holds.Add(new WeakReference<Hold>(hold));
            return hold;
        }

        /// <summary>Any thread may release a permit, so a long wait here can only be warned of.</summary>
        public static void NoteAsyncPermit()
        {
            if (CallerContext.OfUiThread != null)
                Current.hasTakenPermits = true;
        }

        public static double SecondsSince(long timestamp) =>
            (double)(Stopwatch.GetTimestamp() - timestamp) / Stopwatch.Frequency;

        /// <summary>Keeps a list of the stalled seats up to date, until the result is disposed.</summary>
        public IDisposable Watch(out ulong[] stalledSeats)
        {
            var watched = holds.ConvertAll(Target);
            var seats = stalledSeats = new ulong[watched.Count];
            var delayNs = Native.gate_deadlock_detection();
            var delay = delayNs == Constants.Forever ? double.PositiveInfinity : delayNs / 1e9;
            var began = Stopwatch.GetTimestamp();
            var warningsLeft = hasTakenPermits ? 1 : 0;
            TimerCallback check = _ =>
            {
                var blockedFor = SecondsSince(began);
                for (var i = 0; i < seats.Length; i++)
                {
                    var isStalled = watched[i]?.IsStalled(blockedFor, delay) == true;
                    Volatile.Write(ref seats[i], isStalled ? watched[i].Seat : 0);
                }
                if (blockedFor >= 2 * Math.Max(delay, 1) && Interlocked.Exchange(ref warningsLeft, 0) != 0)
                {
                    Failures.Warn(
                        "a UI thread is blocked in a wait, and async code on it has taken permits; if that code " +
                        "holds what the thread waits for, the wait never ends, so use the async form");
                }
            };
            return new Timer(check, null, CheckEveryMs, CheckEveryMs);
        }

        private static Hold Target(WeakReference<Hold> weak) => weak.TryGetTarget(out var hold) ? hold : null;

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
