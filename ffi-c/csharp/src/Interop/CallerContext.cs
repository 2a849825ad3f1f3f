using System;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// Where an async factory or update was asked for, so that it starts there even if it had to wait. Awaiting this
    /// goes back there.
    /// </summary>
    internal sealed class CallerContext : INotifyCompletion, IDisposable
    {
        private static readonly CallerContext None = new CallerContext(null, null);

        // No public member says where a task's awaiter will resume. A runtime without these fields loses only a report.
        private static readonly FieldInfo Continuation =
            typeof(Task).GetField("m_continuationObject", BindingFlags.Instance | BindingFlags.NonPublic);

        private static readonly FieldInfo ContinuationContext = Type
            .GetType("System.Threading.Tasks.SynchronizationContextAwaitTaskContinuation")
            ?.GetField("m_syncContext", BindingFlags.Instance | BindingFlags.NonPublic);

        private readonly SynchronizationContext context;
        private readonly TaskScheduler scheduler;
        private readonly WatchedContext watched;
        private ExceptionDispatchInfo refusal;

        private CallerContext(SynchronizationContext context, TaskScheduler scheduler)
        {
            this.context = context;
            this.scheduler = scheduler;
            if (context != null && Contexts.OfUiThread != null && Native.gate_deadlock_detection() != Constants.Forever)
                watched = new WatchedContext(context, ThreadHolds.Add(new Hold()));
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

        /// <summary>Whether an unfinished task has one awaiter, which will resume on this context.</summary>
        public static bool ResumesOn(Task task, SynchronizationContext context)
        {
            var continuation = Continuation?.GetValue(task);
            return ContinuationContext?.DeclaringType.IsInstanceOfType(continuation) == true &&
                   ContinuationContext.GetValue(continuation) == context;
        }

        public void NoteGrant(ulong seat) => watched.Hold.Seat = seat;

        /// <summary>Starts the caller's function, and on a UI thread watches where its awaits resume.</summary>
        public Task<T> Start<TArgument, T>(Func<TArgument, Task<T>> function, TArgument argument)
        {
            if (watched == null)
                return function(argument);
            using (watched.Install())
                return function(argument);
        }

        public CallerContext GetAwaiter() => this;

        public void OnCompleted(Action continuation)
        {
            try
            {
                if (watched != null)
                    watched.PostStep(_ => continuation(), null);
                else if (context != null)
                    context.Post(_ => continuation(), null);
                else
                    Task.Factory.StartNew(continuation, CancellationToken.None, TaskCreationOptions.None, scheduler);
            }
            catch (Exception error)
            {
                // The context has shut down. The caller gets the error, and the seat passes on.
                refusal = ExceptionDispatchInfo.Capture(error);
                Task.Run(continuation);
            }
        }

        public void GetResult() => refusal?.Throw();

        public void Dispose() => watched?.Hold.Dispose();
    }
}
