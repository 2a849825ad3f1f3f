using System;
using System.Collections.Generic;
using System.Threading;
using System.Threading.Tasks;

namespace LibGate.Interop
{
    /// <summary>
    /// Passes everything on to a UI thread's context, and notes when a step of an async factory or update is queued
    /// there. Nothing else tells a function that needs that thread from one that has left it.
    /// </summary>
    internal sealed class WatchedContext : SynchronizationContext
    {
        public readonly DetachedHold Hold;
        private readonly SynchronizationContext inner;
        private readonly HashSet<Step> queued = new HashSet<Step>();

        /// <summary>Weak, since a run whose task can never end is given up when it is collected.</summary>
        private volatile WeakReference<Task> functionTask;

        public WatchedContext(SynchronizationContext inner, DetachedHold hold)
        {
            // Ended wrappers are skipped, or a function that starts the next one would nest them without bound.
            while (inner is WatchedContext outer && outer.Hold.HasEnded)
                inner = outer.inner;
            this.inner = inner;
            Hold = hold;
            hold.NeedsAQueuedStep = NeedsAQueuedStep;
        }

        public static SynchronizationContext Unwrap(SynchronizationContext context)
        {
            while (context is WatchedContext watched)
                context = watched.inner;
            return context;
        }

        /// <summary>Makes this the thread's context, until the result is disposed.</summary>
        public Installation Install()
        {
            var installation = new Installation { Previous = Current };
            SetSynchronizationContext(this);
            return installation;
        }

        /// <summary>Notes the task that the function returned.</summary>
        public TTask Follow<TTask>(TTask task) where TTask : Task
        {
            functionTask = new WeakReference<Task>(task);
            return task;
        }

        public override void Post(SendOrPostCallback callback, object state)
        {
            if (!Hold.HasEnded && ResumesAnAwait(callback))
                PostStep(callback, state);
            else
                inner.Post(callback, state);
        }

        public void PostStep(SendOrPostCallback callback, object state)
        {
            var step = new Step { Continuation = (state as Step)?.Continuation ?? state };
            lock (queued)
                queued.Add(step);
            Hold.StepQueued();
            // This lambda is in our namespace, so outer wrappers count it as a step too (see ResumesAnAwait).
            inner.Post(_ => RunStep(step, callback, state), step);
        }

        public override void Send(SendOrPostCallback callback, object state) => inner.Send(callback, state);

        public override void OperationStarted() => inner.OperationStarted();

        public override void OperationCompleted() => inner.OperationCompleted();

        public override SynchronizationContext CreateCopy() => this;

        /// <summary>Other posts, such as progress reports, are not waited for by the function.</summary>
        private static bool ResumesAnAwait(SendOrPostCallback callback)
        {
            var source = callback.Method.DeclaringType?.Namespace;
            return source == "System.Threading.Tasks" || source == "System.Runtime.CompilerServices" ||
                   source == typeof(WatchedContext).Namespace;
        }

        /// <summary>Whether the function awaits a queued step. Its background work queues steps too.</summary>
        private bool NeedsAQueuedStep()
        {
            // Until the function has returned, it is either queued itself or running on the blocked thread.
            if (functionTask == null)
                return true;
            List<Step> steps;
            lock (queued)
                steps = new List<Step>(queued);
            return functionTask.TryGetTarget(out var task) &&
                   steps.Exists(step => Continuations.IsNeededBy(step.Continuation, task));
        }

        private void RunStep(Step step, SendOrPostCallback callback, object state)
        {
            lock (queued)
                queued.Remove(step);
            Hold.StepStarted();
            if (Hold.HasEnded)
            {
                callback(state);
                return;
            }
            using (Install())
                callback(state);
        }

        private sealed class Step
        {
            /// <summary>What resumes an async method, in the runtime's own form.</summary>
            public object Continuation;
        }

        internal struct Installation : IDisposable
        {
            public SynchronizationContext Previous;

            public void Dispose() => SetSynchronizationContext(Previous);
        }
    }
}
