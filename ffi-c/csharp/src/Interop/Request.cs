using System;
using System.Threading;
using System.Threading.Tasks;
using AOT;

namespace LibGate.Interop
{
    internal delegate Status StartRequest(IntPtr callback, IntPtr context, out ulong request);

    /// <summary>
    /// One async request as a task. A token or timer only asks libgate to stop it, and the one callback decides the
    /// outcome, so a grant is never lost to a cancellation.
    /// </summary>
    internal abstract class Request
    {
        private const double LongestTimerMs = uint.MaxValue - 1;

        private static readonly IntPtr OnId = FunctionPointers.To<PermitCallback>(EndWithId);
        private static readonly IntPtr OnBegun = FunctionPointers.To<BegunCallback>(EndWithBegun);
        private static readonly IntPtr OnEntry = FunctionPointers.To<EntryCallback>(EndWithEntry);
        private static readonly IntPtr OnIdle = FunctionPointers.To<IdleCallback>(EndWithIdle);

        private CancellationTokenRegistration registration;
        private Timer timer;
        private NativeHandle cancelOnCollect;

        /// <summary>Counts the callback and the end of <see cref="Supervise"/>. The second cleans up.</summary>
        private int arrivals;

        public static Task<T> ForId<T>(
            object tool, Wait wait, StartRequest start, Func<ulong, T> accept,
            GcRoots roots = null, NativeHandle native = null) =>
            new Typed<ulong, T>(tool, wait.Token, accept).Start(OnId, wait, start, roots, native);

        public static Task<T> ForBegun<T>(object tool, Wait wait, StartRequest start, Func<Begun, T> accept) =>
            new Typed<Begun, T>(tool, wait.Token, accept).Start(OnBegun, wait, start, null, null);

        public static Task<T> ForEntry<T>(object tool, Wait wait, StartRequest start, Func<Entry, T> accept) =>
            new Typed<Entry, T>(tool, wait.Token, accept).Start(OnEntry, wait, start, null, null);

        public static Task ForIdle(object tool, Wait wait, StartRequest start) =>
            new Typed<bool, bool>(tool, wait.Token, isIdle => isIdle).Start(OnIdle, wait, start, null, null);

        /// <summary>
        /// A permit that has to be waited for. On a UI thread, one that is granted to an await there counts as that
        /// thread's until the await has resumed.
        /// </summary>
        public static Task<Permit> ForPermit(object tool, Wait wait, StartRequest start)
        {
            var context = Contexts.OfUiThread;
            if (context == null)
                return ForId(tool, wait, start, id => new Permit(id));
            var hold = ThreadHolds.Add(new DetachedHold());
            Task<Permit> task = null;
            return task = ForId(tool, wait, start, id =>
            {
                hold.Seat = id;
                if (task != null && Continuations.ResumesOn(task, context))
                    hold.AwaitTurnOf(context);
                else
                    hold.Dispose();
                return new Permit(id);
            });
        }

        [MonoPInvokeCallback(typeof(PermitCallback))]
        private static void EndWithId(IntPtr context, Status status, ulong id) => End(context, status, id);

        [MonoPInvokeCallback(typeof(BegunCallback))]
        private static void EndWithBegun(IntPtr context, Status status, Begun begun) => End(context, status, begun);

        [MonoPInvokeCallback(typeof(EntryCallback))]
        private static void EndWithEntry(IntPtr context, Status status, Entry entry) => End(context, status, entry);

        [MonoPInvokeCallback(typeof(IdleCallback))]
        private static void EndWithIdle(IntPtr context, Status status) => End(context, status, true);

        private static void End<TGrant>(IntPtr context, Status status, TGrant grant)
        {
            try
            {
                var request = (Receiver<TGrant>)GcRoots.Target(context);
                request?.Complete(status, grant);
                request?.Arrive();
            }
            catch (Exception error)
            {
                Callbacks.Defer(error);
            }
            GcRoots.Free(context);
        }

        private void Supervise(ulong id, Wait wait, NativeHandle lastsAsLongAs)
        {
            cancelOnCollect = lastsAsLongAs?.WithSameLifetime(id, HandleKind.Request);
            if (wait.Token.CanBeCanceled)
                registration = wait.Token.Register(request => Native.gate_request_cancel((ulong)request), id);
            var milliseconds = Math.Ceiling(wait.TimeoutNs / 1e6);
            if (milliseconds == 0)
                Native.gate_request_time_out(id);
            else if (milliseconds <= LongestTimerMs)
                timer = new Timer(request => Native.gate_request_time_out((ulong)request), id, (long)milliseconds, -1);
            Arrive();
        }

        private void Arrive()
        {
            if (Interlocked.Increment(ref arrivals) != 2)
                return;
            Callbacks.Dispose(registration);
            Callbacks.Dispose(timer);
            cancelOnCollect?.Disown();
        }

        private abstract class Receiver<TGrant> : Request
        {
            public abstract void Complete(Status status, TGrant grant);
        }

        private sealed class Typed<TGrant, T> : Receiver<TGrant>
        {
            // Continuations must not run inside the call that freed the seat.
            private readonly TaskCompletionSource<T> source =
                new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);

            private readonly object tool;
            private readonly CancellationToken token;
            private readonly Func<TGrant, T> accept;

            public Typed(object tool, CancellationToken token, Func<TGrant, T> accept)
            {
                this.tool = tool;
                this.token = token;
                this.accept = accept;
            }

            /// <summary>Given its tool's roots and handle, the request is cancelled when that is collected.</summary>
            public Task<T> Start(IntPtr callback, Wait wait, StartRequest start, GcRoots roots, NativeHandle native)
            {
                if (token.IsCancellationRequested)
                    return Task.FromCanceled<T>(token);
                var context = roots == null ? GcRoots.Strong(this) : roots.Add(this);
                Status status;
                ulong id;
                try
                {
                    status = start(callback, context, out id);
                }
                catch
                {
                    // A key could not be encoded, so libgate never had the context.
                    GcRoots.Free(context);
                    throw;
                }
                if (status != Status.Ok)
                    End(context, status, default(TGrant));
                else if (!source.Task.IsCompleted)
                    Supervise(id, wait, roots == null ? null : native);
                GC.KeepAlive(tool);
                return source.Task;
            }

            public override void Complete(Status status, TGrant grant)
            {
                if (status == Status.Ok)
                    source.SetResult(accept(grant));
                else if (status == Status.Cancelled)
                    source.TrySetCanceled(token.IsCancellationRequested ? token : CancellationToken.None);
                else if (status == Status.Timeout)
                    source.SetException(Errors.From(status, $"{tool}: {Errors.LastMessage()}"));
                else
                    source.SetException(Errors.From(status, Errors.LastMessage()));
            }
        }
    }
}
