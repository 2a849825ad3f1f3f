using System;
using System.Diagnostics;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// A seat that has no native owner, and whose holder may need one particular thread before it can go on.
    /// </summary>
    internal sealed class Hold : IDisposable
    {
        /// <summary>Set for a holder that may have steps that it can end without.</summary>
        public Func<bool> NeedsAQueuedStep;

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

        public bool HasQueuedStep => Volatile.Read(ref queuedSteps) > 0 && !hasEnded;

        public static double SecondsSince(long timestamp) =>
            (double)(Stopwatch.GetTimestamp() - timestamp) / Stopwatch.Frequency;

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
            HasQueuedStep &&
            (isScope || Math.Min(blockedFor, SecondsSince(Interlocked.Read(ref lastProgress))) >= delay) &&
            NeedsAQueuedStep?.Invoke() != false;

        public void Dispose() => hasEnded = true;
    }
}
