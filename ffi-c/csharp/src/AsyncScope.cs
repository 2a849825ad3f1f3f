using System;
using System.Runtime.CompilerServices;
using System.Threading.Tasks;

namespace LibGate
{
    /// <summary>
    /// A seat or lock that may be held across an <c>await</c>. It allocates nothing, so it stays held until it is
    /// disposed: take it in a <c>using</c> statement.
    /// </summary>
    public struct AsyncScope : IDisposable
    {
        private readonly ulong permit;

        internal AsyncScope(ulong permit)
        {
            this.permit = permit;
        }

        /// <summary>Frees the seat, from any thread. A second time, through any copy, does nothing.</summary>
        public void Dispose() => new Scope(permit).Dispose();

        /// <summary>The same as <see cref="Dispose"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Dispose();
            return Task.CompletedTask;
        }
    }

    /// <summary>
    /// An <see cref="AsyncScope"/> that has been asked for. Await it, and dispose the result. Unlike a task it is not
    /// disposable, so a <c>using</c> statement that lacks the <c>await</c> does not compile.
    /// </summary>
    public struct PendingScope
    {
        private readonly ulong permit;

        /// <summary>Null if there was no need to wait.</summary>
        private readonly Task<Permit> request;

        private readonly bool leavesContext;

        internal PendingScope(ulong permit, Task<Permit> request, bool leavesContext = false)
        {
            this.permit = permit;
            this.request = request;
            this.leavesContext = leavesContext;
        }

        /// <summary>As <see cref="Task.ConfigureAwait(bool)"/>.</summary>
        public PendingScope ConfigureAwait(bool continueOnCapturedContext) =>
            new PendingScope(permit, request, !continueOnCapturedContext);

        /// <summary>The same seat, as a permit.</summary>
        internal Task<Permit> AsTask() => request ?? Task.FromResult(new Permit(permit));

        /// <summary>For the compiler.</summary>
        public Awaiter GetAwaiter() => new Awaiter(this);

        /// <summary>For the compiler.</summary>
        public struct Awaiter : ICriticalNotifyCompletion
        {
            private readonly PendingScope pending;

            internal Awaiter(PendingScope pending)
            {
                this.pending = pending;
            }

            /// <summary>Whether the wait has ended.</summary>
            public bool IsCompleted => pending.request == null || pending.request.IsCompleted;

            private ConfiguredTaskAwaitable.ConfiguredTaskAwaiter TaskAwaiter =>
                (pending.request ?? Task.CompletedTask).ConfigureAwait(!pending.leavesContext).GetAwaiter();

            /// <summary>Gives the scope, or throws what ended the wait.</summary>
            public AsyncScope GetResult() => new AsyncScope(
                pending.request == null ? pending.permit : pending.request.GetAwaiter().GetResult().Disown());

            /// <summary>Calls back when the wait has ended.</summary>
            public void OnCompleted(Action continuation) => TaskAwaiter.OnCompleted(continuation);

            /// <summary><see cref="OnCompleted"/>, without flowing the execution context.</summary>
            public void UnsafeOnCompleted(Action continuation) => TaskAwaiter.UnsafeOnCompleted(continuation);
        }
    }
}
