using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>One group of a <see cref="Gate"/>.</summary>
    /// <remarks>
    /// <c>Enter</c> gives a seat that belongs to the thread, so do not await inside it. <c>Acquire</c> and
    /// <c>AcquireAsync</c> give one that has no owner. Each throws <see cref="TimeoutException"/> when its time runs
    /// out, <see cref="OperationCanceledException"/> when its token is cancelled, and
    /// <see cref="ObjectDisposedException"/> when the gate is closed.
    /// </remarks>
    public sealed class Group
    {
        private static readonly Blocking<ulong, ulong> EnterCall = Native.gate_group_enter_with;
        private static readonly Blocking<ulong, ulong> AcquireCall = Native.gate_group_acquire_with;

        private readonly Owned native;

        /// <summary>The timeout of the plain call: zero where a wait has to watch for the exit.</summary>
        private readonly ulong plainTimeoutNs = Exit.WaitsForThreads ? 0 : Constants.Forever;

        internal Group(ulong id, string name, Gate gate)
        {
            native = Owned.OfTool(this, id, Kind.Group);
            native.Check(Native.gate_group_limit(native.Id, out var limit));
            native.Check(Native.gate_group_is_reentrant(native.Id, out var reentrant));
            Name = name;
            Gate = gate;
            Limit = LimitFrom(limit);
            IsReentrant = reentrant != 0;
        }

        /// <summary>The gate that it belongs to.</summary>
        public Gate Gate { get; }

        /// <summary>Its name in the gate.</summary>
        public string Name { get; }

        /// <summary>How many may be inside at once, or null for any number.</summary>
        public int? Limit { get; }

        /// <summary>Whether a thread that is inside may enter again, on the same seat.</summary>
        public bool IsReentrant { get; }

        /// <summary>Waits for a seat, which belongs to this thread until the result is disposed.</summary>
        /// <exception cref="DeadlockException">
        /// This thread is already in the gate and may not nest, or threads wait for each other in a cycle.
        /// </exception>
        public unsafe Scope Enter()
        {
            ulong permit;
            var status = Native.gate_group_enter(native.Id, plainTimeoutNs, &permit);
            GC.KeepAlive(this);
            return status == Status.Ok ? new Scope(permit) : EnterAfter(status);
        }

        /// <summary><see cref="Enter()"/>, until the token is cancelled.</summary>
        public Scope Enter(CancellationToken cancellationToken) =>
            new Scope(Take(EnterCall, new Wait(cancellationToken)));

        /// <summary><see cref="Enter()"/>, for a limited time.</summary>
        public Scope Enter(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new Scope(Take(EnterCall, new Wait(timeout, cancellationToken)));

        /// <summary>Enters if that needs no wait.</summary>
        /// <exception cref="DeadlockException">This thread is already in the gate, and may not nest.</exception>
        public bool TryEnter(out Scope scope) => TryEnter(TimeSpan.Zero, out scope);

        /// <summary>Enters, or gives false when the time runs out.</summary>
        /// <exception cref="DeadlockException">This thread is already in the gate, and may not nest.</exception>
        public bool TryEnter(TimeSpan timeout, out Scope scope)
        {
            var status = new Wait(timeout, CancellationToken.None).Block(EnterCall, native.Id, out var permit);
            return Scope.From(native, status, permit, out scope);
        }

        /// <summary>Waits for a seat that has no owner. A thread may hold several, and any may release them.</summary>
        public Permit Acquire(CancellationToken cancellationToken = default) =>
            new Permit(Take(AcquireCall, new Wait(cancellationToken)));

        /// <summary><see cref="Acquire(CancellationToken)"/>, for a limited time.</summary>
        public Permit Acquire(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new Permit(Take(AcquireCall, new Wait(timeout, cancellationToken)));

        /// <summary>Takes a seat that has no owner, or gives null if that would need a wait.</summary>
        public Permit TryAcquire()
        {
            var status = Wait.Try.Block(AcquireCall, native.Id, out var permit);
            if (status == Status.Timeout)
                return null;
            native.Check(status);
            return new Permit(permit);
        }

        /// <summary>
        /// Waits for a seat that has no owner, and blocks no thread. It never overtakes an earlier request of its
        /// group. If a grant and a cancellation race, the task ends with exactly one of them.
        /// </summary>
        public Task<Permit> AcquireAsync(CancellationToken cancellationToken = default) =>
            TakeAsync(new Wait(cancellationToken));

        /// <summary><see cref="AcquireAsync(CancellationToken)"/>, for a limited time.</summary>
        public Task<Permit> AcquireAsync(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            TakeAsync(new Wait(timeout, cancellationToken));

        /// <summary>Names the group as messages do.</summary>
        public override string ToString() => $"group \"{Name}\" of {Gate}";

        internal static int? LimitFrom(long limit) => limit == Constants.Unlimited ? (int?)null : (int)limit;

        private Scope EnterAfter(Status status)
        {
            if (status != Status.Timeout)
                Errors.Check(status);
            return new Scope(Take(EnterCall, Wait.Forever));
        }

        private ulong Take(Blocking<ulong, ulong> call, Wait wait)
        {
            native.Check(wait.Block(call, native.Id, out var permit));
            return permit;
        }

        private unsafe Task<Permit> TakeAsync(Wait wait)
        {
            ulong permit = 0;
            if (!wait.Token.IsCancellationRequested)
                native.Check(Native.gate_group_acquire_uncontended(native.Id, &permit));
            return permit != 0
                ? Task.FromResult(new Permit(permit))
                : Request.ForId(this, wait, StartAcquire, id => new Permit(id));
        }

        private Status StartAcquire(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_group_acquire_async(native.Id, callback, context, out request);
    }
}
