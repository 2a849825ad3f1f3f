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
    /// when its time runs out, <see cref="OperationCanceledException"/> when its token or the gate's waiters are
    /// cancelled, <see cref="GateFullException"/> when too many wait, and <see cref="ObjectDisposedException"/> when
    /// the gate is closed. If it has to run the gate's switch hook, it throws what that throws.
    /// </remarks>
    public sealed class Group
    {
        private static readonly BlockingCall<ulong, ulong> EnterCall = Native.gate_group_enter_with;
        private static readonly BlockingCall<ulong, ulong> AcquireCall = Native.gate_group_acquire_with;

        private readonly NativeHandle native;
        private readonly BlockingCall<ulong, ulong> enterCall = EnterCall, acquireCall = AcquireCall;

        /// <summary>The group that <see cref="Weighted"/> was called on, or this one.</summary>
        private readonly Group origin;

        /// <summary>Whether a weight of 1 and no hook let an entry be a single native call.</summary>
        private readonly bool isPlain;

        /// <summary>A copy of the native id, which saves the fast path a load.</summary>
        private readonly ulong id;

        /// <summary>What <see cref="ReentrantScope"/> knows the group by. Null until it needs tracking.</summary>
        private object scopeTarget;

        private bool hasFastEntry;

        internal Group(ulong id, string name, Gate gate)
        {
            native = NativeHandle.OfTool(this, id, HandleKind.Group);
            native.Check(Native.gate_group_is_reentrant(id, out var reentrant));
            native.Check(Native.gate_group_max_waiting(id, out var maxWaiting));
            this.id = id;
            origin = this;
            Name = name;
            Gate = gate;
            FirstLimit = Limit;
            MaxWaiting = Arguments.Bound(maxWaiting);
            IsReentrant = reentrant != 0;
            Weight = 1;
            hasFastEntry = isPlain = gate.Hook == null;
            TrackScopesUnder(FirstLimit);
        }

        private Group(Group origin, int weight)
        {
            this.origin = origin;
            native = origin.native;
            id = origin.id;
            Name = origin.Name;
            Gate = origin.Gate;
            MaxWaiting = origin.MaxWaiting;
            IsReentrant = origin.IsReentrant;
            Weight = weight;
            enterCall = (ulong group, ref WaitOptions wait, out ulong permit) =>
                Native.gate_group_enter_weighted(group, weight, ref wait, out permit);
            acquireCall = (ulong group, ref WaitOptions wait, out ulong permit) =>
                Native.gate_group_acquire_weighted(group, weight, ref wait, out permit);
        }

        /// <summary>The gate that it belongs to.</summary>
        public Gate Gate { get; }

        /// <summary>Its name in the gate.</summary>
        public string Name { get; }

        /// <summary>The most that the weights inside may add up to at present, or null for no limit.</summary>
        public int? Limit
        {
            get
            {
                native.Check(Native.gate_group_limit(id, out var limit));
                return Arguments.Bound(limit);
            }
        }

        /// <summary>How many requests may wait, or null for any number.</summary>
        public int? MaxWaiting { get; }

        /// <summary>How many seats each entry takes: 1, unless this came from <see cref="Weighted"/>.</summary>
        public int Weight { get; }

        /// <summary>Whether a caller that is inside may enter again, on the same seat.</summary>
        public bool IsReentrant { get; }

        internal int? FirstLimit { get; }

        /// <summary>Changes the limit at once. Raising it admits waiters, and lowering it evicts nobody.</summary>
        /// <param name="limit">At least 1, or null for no limit.</param>
        /// <exception cref="ArgumentOutOfRangeException">The limit is below 1.</exception>
        public void SetLimit(int? limit)
        {
            Arguments.CheckAtLeastOne(limit, nameof(limit), this);
            origin.TrackScopesUnder(limit);
            native.Check(Native.gate_group_set_limit(id, limit ?? Constants.Unlimited));
        }

        /// <summary>
        /// The same group, for entries that take this many seats. An entry whose weight is over the limit gets
        /// <see cref="ArgumentException"/>. Light entries do not starve a heavy one.
        /// </summary>
        /// <exception cref="ArgumentOutOfRangeException">The weight is below 1.</exception>
        /// <example><code>
        /// using (await memory.Weighted(megabytes).EnterAsync()) { }
        /// </code></example>
        public Group Weighted(int weight)
        {
            Arguments.CheckAtLeastOne(weight, nameof(weight), this);
            return weight == 1 ? origin : new Group(origin, weight);
        }

        /// <summary><see cref="LibGate.Gate.CancelWaiters"/> for this group.</summary>
        public int CancelWaiters()
        {
            native.Check(Native.gate_group_cancel_waiters(id, out var count));
            return (int)count;
        }

        /// <summary>Waits for a seat, which belongs to this thread until the result is disposed.</summary>
        /// <exception cref="DeadlockException">
        /// This thread is already in the gate and may not nest, or threads wait for each other in a cycle.
        /// </exception>
        public unsafe Scope Enter()
        {
            if (!hasFastEntry)
                return Enter(Wait.Forever);
            ulong permit;
            var status = Native.gate_group_enter(id, Wait.FastEntryTimeoutNs, &permit);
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
            new Permit(Take(new Wait(cancellationToken)));

        /// <summary><see cref="Acquire(CancellationToken)"/>, for a limited time.</summary>
        public Permit Acquire(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new Permit(Take(new Wait(timeout, cancellationToken)));

        /// <summary>Takes a seat that has no owner, or gives null if that would need a wait.</summary>
        [return: MaybeNull]
        public Permit TryAcquire()
        {
            var status = Acquire(Wait.Try, out var permit);
            if (status == Status.Timeout)
                return null;
            Check(status);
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

        /// <summary>Under a limit, code that is wrongly taken to be nesting would be one too many inside.</summary>
        private void TrackScopesUnder(int? limit)
        {
            if (!IsReentrant || limit == null)
                return;
            Interlocked.CompareExchange(ref scopeTarget, new object(), null);
            hasFastEntry = false;
        }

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

        private Status Enter(Wait wait, out ulong permit)
        {
            if (hasFastEntry)
                return wait.Block(EnterCall, id, out permit);
            if (Gate.Hook != null)
                AsyncHoldChain.Switches.CheckNotInside(native);
            var target = origin.scopeTarget;
            return target == null ? wait.Block(enterCall, id, out permit) : EnterTracked(target, wait, out permit);
        }

        private Status Acquire(Wait wait, out ulong permit)
        {
            if (Gate.Hook != null)
                AsyncHoldChain.Switches.CheckNotInside(native);
            return wait.Block(acquireCall, id, out permit);
        }

        /// <summary>Nests in the caller's own scope, and takes a new seat if only other code is inside.</summary>
        private Status EnterTracked(object target, Wait wait, out ulong permit)
        {
            wait.Token.ThrowIfCancellationRequested();
            var outer = ReentrantScope.OfCaller(target);
            var isDetached = outer?.IsDetached ?? ReentrantScope.IsThreadInside(target);
            Status status;
            if (!isDetached)
            {
                status = wait.Block(enterCall, id, out permit);
            }
            else if (outer == null)
            {
                ReentrantScope.WatchOthers(target);
                status = wait.Block(acquireCall, id, out permit);
            }
            else
            {
                status = Native.gate_group_reenter_weighted(id, Weight, outer.Permit, out permit);
                // Another thread has just ended the outer scope.
                if (status == Status.Ok && permit == 0)
                    return EnterTracked(target, wait, out permit);
            }
            if (status == Status.Ok)
                ReentrantScope.Open(target, permit, outer, isDetached);
            return status;
        }

        private void CheckEntry(Status status)
        {
            // With a hook, the try that looks for the cause could set off a switch.
            if (status == Status.Deadlock && Gate.Hook == null)
            {
                var message = Errors.LastMessage();
                var isInside = Scope.IsReentry(Wait.Try.Block(EnterCall, id, out var permit), permit) ||
                               ReentrantScope.IsThreadInside(origin.scopeTarget);
                throw isInside ? Errors.AwaitInsideScope(nameof(EnterAsync), message) : Errors.From(status, message);
            }
            Check(status);
        }

        /// <summary>It also keeps the gate, and so its hook, alive until the native call has returned.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private void Check(Status status)
        {
            if (status != Status.Ok)
                throw Failure(status);
            GC.KeepAlive(this);
        }

        private Exception Failure(Status status)
        {
            var message = Errors.LastMessage();
            // libgate's own message names a C option and a C function.
            if (status == Status.InvalidArgument && Gate.Hook?.CanBlock == false && !(Weight > Limit))
            {
                message = $"cannot enter {this} from a blocking call: it must switch, and the gate's hook is " +
                          "async; use EnterAsync or AcquireAsync";
            }
            return Errors.From(status, message);
        }

        private ulong Take(Wait wait)
        {
            Check(Acquire(wait, out var permit));
            return permit;
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private unsafe PendingScope EnterAsync(Wait wait)
        {
            ThreadHolds.NoteAsyncPermit();
            ulong permit = 0;
            if (isPlain && !wait.Token.IsCancellationRequested)
                native.Check(Native.gate_group_acquire_uncontended(id, &permit));
            return new PendingScope(permit, permit != 0 ? null : RequestPermit(wait));
        }

        private Task<Permit> RequestPermit(Wait wait) =>
            Gate.Hook?.EnterAsync(this, native, wait, StartBegin) ?? Request.ForPermit(this, wait, StartAcquire);

        private Status StartAcquire(IntPtr callback, IntPtr context, out ulong request) => Weight == 1
            ? Native.gate_group_acquire_async(id, callback, context, out request)
            : Native.gate_group_acquire_weighted_async(id, Weight, callback, context, out request);

        private Status StartBegin(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_group_begin_async(id, Weight, callback, context, out request);
    }
}
