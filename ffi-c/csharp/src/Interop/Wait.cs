using System;
using System.Diagnostics;
using System.Threading;

namespace LibGate.Interop
{
    internal delegate Status BlockingCall<TIn, TOut>(TIn argument, ref WaitOptions wait, out TOut result);

    /// <summary>
    /// The timeout and token of one wait. Native code is given either only if the caller gave it, because
    /// such a wait is never reported as a deadlock.
    /// </summary>
    internal struct Wait
    {
        private const int ExitPollMs = 5;

        /// <summary>
        /// The timeout for gate_group_enter, the fast path. It is Forever until waits have to watch for the exit or for
        /// stalled holds. From then on it is zero, so that an entry that finds the gate busy takes the slow path.
        /// </summary>
        public static ulong FastEntryTimeoutNs;

        public static Wait Forever => new Wait(CancellationToken.None);
        public static Wait Try => default(Wait);

        public readonly ulong TimeoutNs;
        public readonly CancellationToken Token;

        public Wait(CancellationToken token)
        {
            TimeoutNs = Constants.Forever;
            Token = token;
        }

        public Wait(TimeSpan timeout, CancellationToken token)
        {
            TimeoutNs = Arguments.Nanoseconds(timeout, nameof(timeout));
            Token = token;
        }

        private Wait(ulong timeoutNs, CancellationToken token) : this(token) => TimeoutNs = timeoutNs;

        /// <summary>What is left of a wait that began at this timestamp.</summary>
        public Wait Remaining(long began)
        {
            var spent = TimeoutNs == Constants.Forever ? 0 : (ulong)(DetachedHold.SecondsSince(began) * 1e9);
            return new Wait(TimeoutNs - Math.Min(spent, TimeoutNs), Token);
        }

        /// <summary>Makes a blocking call. The caller checks the status. If the token ends it, this throws.</summary>
        public unsafe Status Block<TIn, TOut>(BlockingCall<TIn, TOut> call, TIn argument, out TOut result)
        {
            Token.ThrowIfCancellationRequested();
            var options = new WaitOptions { Size = (UIntPtr)sizeof(WaitOptions) };
            if (!Token.CanBeCanceled)
            {
                return ThreadHolds.AreInUse && TimeoutNs == Constants.Forever
                    ? SleepWatchingHolds(call, argument, options, out result)
                    : Sleep(call, argument, options, out result);
            }

            // Try first, since most calls do not wait and registering with the token is costly.
            var status = call(argument, ref options, out result);
            if (status != Status.Timeout || TimeoutNs == 0)
                return status;
            Errors.Check(Native.gate_cancel_token_new(out options.Cancel));
            var registration = default(CancellationTokenRegistration);
            try
            {
                registration = Token.Register(id => Native.gate_cancel_token_cancel((ulong)id), options.Cancel);
                status = Sleep(call, argument, options, out result);
            }
            finally
            {
                Native.gate_cancel_token_free(options.Cancel);
                Callbacks.Dispose(registration);
            }
            if (status == Status.Cancelled && Token.IsCancellationRequested)
                throw new OperationCanceledException(Errors.LastMessage(), Token);
            return status;
        }

        private unsafe Status SleepWatchingHolds<TIn, TOut>(
            BlockingCall<TIn, TOut> call, TIn argument, WaitOptions options, out TOut result)
        {
            var holds = ThreadHolds.ToWatch;
            if (holds == null)
                return Sleep(call, argument, options, out result);
            var status = call(argument, ref options, out result);
            if (status != Status.Timeout)
                return status;
            var watch = holds.Watch(out var stalledSeats);
            fixed (ulong* seats = stalledSeats)
            {
                try
                {
                    Native.gate_declare_held_seats(seats, (UIntPtr)stalledSeats.Length);
                    return Sleep(call, argument, options, out result);
                }
                finally
                {
                    Native.gate_declare_held_seats(null, UIntPtr.Zero);
                    Callbacks.Dispose(watch);
                }
            }
        }

        private Status Sleep<TIn, TOut>(
            BlockingCall<TIn, TOut> call, TIn argument, WaitOptions options, out TOut result)
        {
            options.TimeoutNs = TimeoutNs;
            if (!MonoShutdown.WaitsForThreads)
                return call(argument, ref options, out result);

            var began = TimeoutNs == Constants.Forever ? 0 : Stopwatch.GetTimestamp();
            Status status;
            if (!MonoShutdown.HasBegun)
            {
                status = MonoShutdown.CallUntilExit(call, argument, options, out result);
                if (status != Status.Cancelled || Token.IsCancellationRequested || !MonoShutdown.HasBegun)
                    return status;
            }

            // The process is exiting, but an exit handler may still need this wait to end as usual. So it goes on by
            // polling, and sleeps in managed code, where the runtime can stop the thread safely.
            options.TimeoutNs = 0;
            while ((status = call(argument, ref options, out result)) == Status.Timeout && HasTimeLeft(began))
                Thread.Sleep(ExitPollMs);
            return status;
        }

        private bool HasTimeLeft(long began) => Remaining(began).TimeoutNs != 0;
    }
}
