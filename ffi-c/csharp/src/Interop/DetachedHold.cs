using System;
using System.Diagnostics;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// A seat that has no native owner, and whose holder may need one particular thread before it can go on.
    /// </summary>
    internal sealed class DetachedHold : IDisposable
    {
        /// <summary>Says whether the holder needs any of its queued steps to finish. Null means yes.</summary>
        public Func<bool> NeedsAQueuedStep;

        private readonly bool isScope;
        private long seat;
        private int queuedSteps;
        private long lastProgress;
        private volatile bool hasEnded;

        /// <param name="isScope">A scope always needs its thread, so it counts as stalled with no delay.</param>
        public DetachedHold(bool isScope = false)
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

        public bool HasQueuedStep => Volatile.Read(ref queuedSteps) > 0 && !hasEnded;

        public static double SecondsSince(long timestamp) =>
            (double)(Stopwatch.GetTimestamp() - timestamp) / Stopwatch.Frequency;

        /// <summary>Records that a continuation of the holder has been queued for the thread.</summary>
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
        /// Call this just before the holder's continuation is posted. The hold ends when the context next runs work.
        /// </summary>
        public void AwaitTurnOf(SynchronizationContext context)
        {
            StepQueued();
            try
            {
                context.Post(hold => ((DetachedHold)hold).Dispose(), this);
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
            HasQueuedStep &&
            (isScope || Math.Min(blockedFor, SecondsSince(Interlocked.Read(ref lastProgress))) >= delay) &&
            NeedsAQueuedStep?.Invoke() != false;

        public void Dispose() => hasEnded = true;
    }
}
