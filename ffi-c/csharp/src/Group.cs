using System;
using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>One group of a <see cref="Gate"/>.</summary>
    /// <remarks>
    /// <c>Enter</c> gives a seat that belongs to the thread, so do not await inside it. <c>EnterAsync</c>,
    /// <c>Acquire</c> and <c>AcquireAsync</c> give one that has no owner. Each throws <see cref="TimeoutException"/>
    /// when its time runs out, <see cref="OperationCanceledException"/> when its token is cancelled, and
    /// <see cref="ObjectDisposedException"/> when the gate is closed.
    /// </remarks>
    public sealed class Group
    {
        private static readonly BlockingCall<ulong, ulong> EnterCall = Native.gate_group_enter_with;
        private static readonly BlockingCall<ulong, ulong> AcquireCall = Native.gate_group_acquire_with;

        private readonly NativeHandle native;

        /// <summary>The native id, or zero if entries must be tracked by <see cref="ReentrantScope"/>.</summary>
        private readonly ulong fastPathId;

        internal Group(ulong id, string name, Gate gate)
        {
            native = NativeHandle.OfTool(this, id, HandleKind.Group);
            native.Check(Native.gate_group_limit(native.Id, out var limit));
            native.Check(Native.gate_group_is_reentrant(native.Id, out var reentrant));
            Name = name;
            Gate = gate;
            Limit = LimitFrom(limit);
            IsReentrant = reentrant != 0;
            fastPathId = IsReentrant && Limit != null ? 0 : id;
        }

        /// <summary>The gate that it belongs to.</summary>
        public Gate Gate { get; }

        /// <summary>Its name in the gate.</summary>
        public string Name { get; }

        /// <summary>How many may be inside at once, or null for any number.</summary>
        public int? Limit { get; }

        /// <summary>Whether a caller that is inside may enter again, on the same seat.</summary>
        public bool IsReentrant { get; }

        private bool TracksAsyncFlows => fastPathId == 0;

        /// <summary>Waits for a seat, which belongs to this thread until the result is disposed.</summary>
        /// <exception cref="DeadlockException">
        /// This thread is already in the gate and may not nest, or threads wait for each other in a cycle.
        /// </exception>
        public unsafe Scope Enter()
        {
            if (TracksAsyncFlows)
                return Enter(Wait.Forever);
            ulong permit;
            var status = Native.gate_group_enter(fastPathId, Wait.FastEntryTimeoutNs, &permit);
            GC.KeepAlive(this);
            return status == Status.Ok ? new Scope(permit) : EnterSlow(status);
        }

        /// <summary><see cref="Enter()"/>, until the token is cancelled.</summary>
        public Scope Enter(CancellationToken cancellationToken) => Enter(new Wait(cancellationToken));

        /// <summary><see cref="Enter()"/>, for a limited time.</summary>
        public Scope Enter(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Enter(new Wait(timeout, cancellationToken));

        /// <summary>Enters if that needs no wait.</summary>
        /// <exception cref="DeadlockException">This thread is already in the gate, and may not nest.</exception>
        public bool TryEnter(out Scope scope) => TryEnter(TimeSpan.Zero, out scope);

        /// <summary>Enters, or gives false when the time runs out.</summary>
        /// <exception cref="DeadlockException">This thread is already in the gate, and may not nest.</exception>
        public bool TryEnter(TimeSpan timeout, out Scope scope)
        {
            var status = Enter(new Wait(timeout, CancellationToken.None), out var permit);
            if (status != Status.Timeout)
                CheckEntry(status);
            return Scope.From(status, permit, out scope);
        }

        /// <summary>
        /// Waits for a seat and blocks no thread, for <c>using (await group.EnterAsync())</c>. It allocates nothing
        /// unless it has to wait. The seat has no owner, so entering again takes another, even in a reentrant group.
        /// </summary>
        public PendingScope EnterAsync(CancellationToken cancellationToken = default) =>
            EnterAsync(new Wait(cancellationToken));

        /// <summary><see cref="EnterAsync(CancellationToken)"/>, for a limited time.</summary>
        public PendingScope EnterAsync(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(new Wait(timeout, cancellationToken));

        /// <summary>Waits for a seat that has no owner. A thread may hold several, and any may release them.</summary>
        public Permit Acquire(CancellationToken cancellationToken = default) =>
            new Permit(Take(AcquireCall, new Wait(cancellationToken)));

        /// <summary><see cref="Acquire(CancellationToken)"/>, for a limited time.</summary>
        public Permit Acquire(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new Permit(Take(AcquireCall, new Wait(timeout, cancellationToken)));

        /// <summary>Takes a seat that has no owner, or gives null if that would need a wait.</summary>
        [return: MaybeNull]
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
            EnterAsync(new Wait(cancellationToken)).AsTask();

        /// <summary><see cref="AcquireAsync(CancellationToken)"/>, for a limited time.</summary>
        public Task<Permit> AcquireAsync(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(new Wait(timeout, cancellationToken)).AsTask();

        /// <summary>Names the group as messages do.</summary>
        public override string ToString() => $"group \"{Name}\" of {Gate}";

        internal static int? LimitFrom(long limit) => limit == Constants.Unlimited ? (int?)null : (int)limit;

        private Scope EnterSlow(Status status)
        {
            if (status != Status.Timeout)
                CheckEntry(status);
            return Enter(Wait.Forever);
        }

        private Scope Enter(Wait wait)
        {
            CheckEntry(Enter(wait, out var permit));
            return new Scope(permit);
        }

        private Status Enter(Wait wait, out ulong permit) =>
            TracksAsyncFlows ? EnterTracked(wait, out permit) : wait.Block(EnterCall, native.Id, out permit);

        /// <summary>Nests in the caller's own scope, and takes a new seat if only other code is inside.</summary>
        private Status EnterTracked(Wait wait, out ulong permit)
        {
            wait.Token.ThrowIfCancellationRequested();
            var outer = ReentrantScope.OfCaller(native.Id);
            var isDetached = outer?.IsDetached ?? ReentrantScope.IsThreadInside(native.Id);
            Status status;
            if (!isDetached)
            {
                status = wait.Block(EnterCall, native.Id, out permit);
            }
            else if (outer == null)
            {
                ReentrantScope.WatchOthers(native.Id);
                status = wait.Block(AcquireCall, native.Id, out permit);
            }
            else
            {
                status = Native.gate_group_reenter(native.Id, outer.Permit, out permit);
                // Another thread has just ended the outer scope.
                if (status == Status.Ok && permit == 0)
                    return EnterTracked(wait, out permit);
            }
            if (status == Status.Ok)
                ReentrantScope.Open(native.Id, permit, outer, isDetached);
            return status;
        }

        private void CheckEntry(Status status)
        {
            if (status == Status.Deadlock)
            {
                var message = Errors.LastMessage();
                var isInside = Scope.IsReentry(Wait.Try.Block(EnterCall, native.Id, out var permit), permit) ||
                               (TracksAsyncFlows && ReentrantScope.IsThreadInside(native.Id));
                throw isInside ? Errors.AwaitInsideScope(nameof(EnterAsync), message) : Errors.From(status, message);
            }
            native.Check(status);
        }

        private ulong Take(BlockingCall<ulong, ulong> call, Wait wait)
        {
            native.Check(wait.Block(call, native.Id, out var permit));
            return permit;
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private unsafe PendingScope EnterAsync(Wait wait)
        {
            ThreadHolds.NoteAsyncPermit();
            ulong permit = 0;
            if (!wait.Token.IsCancellationRequested)
                native.Check(Native.gate_group_acquire_uncontended(native.Id, &permit));
            return new PendingScope(permit, permit != 0 ? null : Request.ForPermit(this, wait, StartAcquire));
        }

        private Status StartAcquire(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_group_acquire_async(native.Id, callback, context, out request);
    }
}
