using System;
using System.Diagnostics;
using System.Threading;

namespace LibGate.Interop
{
    internal delegate Status Blocking<TArgument, TResult>(TArgument argument, ref WaitOptions wait, out TResult result);

    /// <summary>
    /// The terms of one wait. Native code is given a timeout or a cancel token only if the caller gave one, because
    /// such a wait is never reported as a deadlock.
    /// </summary>
    internal struct Wait
    {
        private const ulong ExitSliceNs = 20000000;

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

        /// <summary>Makes a blocking call. The caller checks the status, which is never Cancelled.</summary>
        public unsafe Status Block<TArgument, TResult>(
            Blocking<TArgument, TResult> call, TArgument argument, out TResult result)
        {
            Token.ThrowIfCancellationRequested();
            var options = new WaitOptions { Size = (UIntPtr)sizeof(WaitOptions) };
            if (!Token.CanBeCanceled)
            {
                return ThreadHolds.AreInUse && TimeoutNs == Constants.Forever
                    ? SleepWatchingHolds(call, argument, options, out result)
                    : Sleep(call, argument, options, out result);
            }

            // Most calls need not wait, and are spared the registration.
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
            if (status == Status.Cancelled)
                throw new OperationCanceledException(Errors.LastMessage(), Token);
            return status;
        }

        private unsafe Status SleepWatchingHolds<TArgument, TResult>(
            Blocking<TArgument, TResult> call, TArgument argument, WaitOptions options, out TResult result)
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

        private Status Sleep<TArgument, TResult>(
            Blocking<TArgument, TResult> call, TArgument argument, WaitOptions options, out TResult result)
        {
            options.TimeoutNs = TimeoutNs;
            if (!Exit.WaitsForThreads)
                return call(argument, ref options, out result);

            var began = TimeoutNs == Constants.Forever ? 0 : Stopwatch.GetTimestamp();
            Exit.Watch(ref options);
            var status = call(argument, ref options, out result);
            if (status != Status.Cancelled || Token.IsCancellationRequested)
                return status;

            // The process is exiting, but an exit handler may still need this wait to end as usual. So it goes on in
            // short calls, between which the runtime can stop the thread.
            options.Interrupt = IntPtr.Zero;
            options.TimeoutNs = ExitSliceNs;
            do
                status = call(argument, ref options, out result);
            while (status == Status.Timeout && !HasRunOut(began));
            return status;
        }

        private bool HasRunOut(long began) =>
            TimeoutNs != Constants.Forever &&
            (Stopwatch.GetTimestamp() - began) * 1e9 / Stopwatch.Frequency >= TimeoutNs;
    }
}
