using System;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// Passes everything on to a UI thread's context, and notes when a step of an async factory or update is queued
    /// there. Nothing else tells a function that needs that thread from one that has left it.
    /// </summary>
    internal sealed class WatchedContext : SynchronizationContext
    {
        public readonly Hold Hold;
        private readonly SynchronizationContext inner;

        public WatchedContext(SynchronizationContext inner, Hold hold)
        {
            // Work that each function starts for the next would otherwise grow the chain for ever.
            while (inner is WatchedContext outer && outer.Hold.HasEnded)
                inner = outer.inner;
            this.inner = inner;
            Hold = hold;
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

        public override void Post(SendOrPostCallback callback, object state)
        {
            if (!Hold.HasEnded && ResumesAnAwait(callback))
                PostStep(callback, state);
            else
                inner.Post(callback, state);
        }

        public void PostStep(SendOrPostCallback callback, object state)
        {
            Hold.StepQueued();
            // The wrappers further out see this as a step too, since it is declared here.
            inner.Post(_ => RunStep(callback, state), null);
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

        private void RunStep(SendOrPostCallback callback, object state)
        {
            Hold.StepStarted();
            if (Hold.HasEnded)
            {
                callback(state);
                return;
            }
            using (Install())
                callback(state);
        }

        internal struct Installation : IDisposable
        {
            public SynchronizationContext Previous;

            public void Dispose() => SetSynchronizationContext(Previous);
        }
    }
}
