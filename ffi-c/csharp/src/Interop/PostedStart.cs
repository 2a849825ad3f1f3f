using System;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// The start of an async factory or update, queued for its caller's context. A caller that blocks on the result
    /// would keep that context from ever running it, so then it runs on the pool.
    /// </summary>
    internal sealed class PostedStart
    {
        private const int CheckEveryMs = 500;
        private const int BlockedChecksBeforeLeaving = 2;
        private const int ChecksBeforeWarning = 4;

        private readonly Action continuation;
        private readonly Thread caller;
        private readonly Timer timer;
        private int checks;
        private int blockedChecks;
        private int isTaken;

        public PostedStart(Action continuation, Thread caller)
        {
            this.continuation = continuation;
            this.caller = caller;
            // Weak, so that a start that its context drops is still collected, and gives up its seat.
            timer = new Timer(Check, new WeakReference<PostedStart>(this), CheckEveryMs, CheckEveryMs);
        }

        public bool HasLeftContext { get; private set; }

        public void Run()
        {
            if (Take())
                continuation();
        }

        public void RunOnPool()
        {
            if (!Take())
                return;
            HasLeftContext = true;
            Task.Run(continuation);
        }

        private static void Check(object weak)
        {
            if (((WeakReference<PostedStart>)weak).TryGetTarget(out var start))
                start.Check();
        }

        private void Check()
        {
            var isBlocked = caller != null && (caller.ThreadState & ThreadState.WaitSleepJoin) != 0 &&
                            Continuations.BlocksAThread(continuation);
            blockedChecks = isBlocked ? blockedChecks + 1 : 0;
            if (blockedChecks >= BlockedChecksBeforeLeaving)
            {
                RunOnPool();
            }
            else if (Interlocked.Increment(ref checks) == ChecksBeforeWarning && Volatile.Read(ref isTaken) == 0)
            {
                Failures.Warn(
                    "an async factory or update has not started two seconds after its turn came, since its caller's " +
                    "context is busy or blocked; others wait behind it, so await its task and do not block there");
            }
        }

        private bool Take()
        {
            if (Interlocked.Exchange(ref isTaken, 1) != 0)
                return false;
            Callbacks.Dispose(timer);
            return true;
        }
    }
}
