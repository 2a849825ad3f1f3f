using System;
using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// Where an async factory, update or hook was asked for, so that it starts there even if it had to wait.
    /// Awaiting this goes back there.
    /// </summary>
    internal sealed class CallerContext : INotifyCompletion, IDisposable
    {
        private static readonly CallerContext None = new CallerContext(null, null);

        private readonly SynchronizationContext context;
        private readonly TaskScheduler scheduler;
        private readonly WatchedContext watched;

        /// <summary>Null on the pool, where a thread that is blocked later may be doing anybody's work.</summary>
        private readonly Thread thread = Thread.CurrentThread.IsThreadPoolThread ? null : Thread.CurrentThread;

        private PostedStart start;
        private ExceptionDispatchInfo refusal;

        private CallerContext(SynchronizationContext context, TaskScheduler scheduler)
        {
            this.context = context;
            this.scheduler = scheduler;
            if (context != null && Contexts.OfUiThread != null && Native.gate_deadlock_detection() != Constants.Forever)
                watched = new WatchedContext(context, ThreadHolds.Add(new DetachedHold()));
        }

        /// <summary>The caller's context, or null.</summary>
        public SynchronizationContext Context => WatchedContext.Unwrap(context);

        /// <summary>Whether a seat that is granted should be given to <see cref="NoteGrant"/>.</summary>
        public bool IsWatched => watched != null;

        public bool IsCompleted => this == None;

        public static CallerContext Capture()
        {
            var context = Contexts.Current;
            if (context != null)
                return new CallerContext(context, null);
            var scheduler = TaskScheduler.Current;
            return scheduler == TaskScheduler.Default ? None : new CallerContext(null, scheduler);
        }

        /// <summary>The same context, for a second function with a seat of its own.</summary>
        public CallerContext Copy() => this == None ? None : new CallerContext(context, scheduler);

        public void NoteGrant(ulong seat) => watched.Hold.Seat = seat;

        /// <summary>Starts the caller's function, and on a UI thread watches where its awaits resume.</summary>
        public TTask Start<TArgument, TTask>(Func<TArgument, TTask> function, TArgument argument) where TTask : Task
        {
            if (watched == null || watched.Hold.HasEnded)
                return function(argument);
            using (watched.Install())
                return watched.Follow(function(argument));
        }

        public CallerContext GetAwaiter() => this;

        public void OnCompleted(Action continuation)
        {
            start = new PostedStart(continuation, thread);
            try
            {
                if (watched != null)
                    watched.PostStep(_ => start.Run(), continuation);
                else if (context != null)
                    context.Post(_ => start.Run(), null);
                else
                    Task.Factory.StartNew(start.Run, CancellationToken.None, TaskCreationOptions.None, scheduler);
            }
            catch (Exception error)
            {
                // The context has shut down. The caller gets the error, and the seat passes on.
                refusal = ExceptionDispatchInfo.Capture(error);
                start.RunOnPool();
            }
        }

        public void GetResult()
        {
            refusal?.Throw();
            if (start?.HasLeftContext == true)
                watched?.Hold.Dispose();
        }

        public void Dispose() => watched?.Hold.Dispose();
    }
}
