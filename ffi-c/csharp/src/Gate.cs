using System;
using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>Admits one group at a time, each up to its own limit, and starves none.</summary>
    /// <example><code>
    /// var reads = new Gate().Group("reads", limit: 3);
    /// using (reads.Enter()) { }
    /// </code></example>
    public sealed class Gate : IDisposable
    {
        private static readonly BlockingCall<ulong, bool> IdleCall = (ulong id, ref WaitOptions wait, out bool _) =>
        {
            _ = true;
            return Native.gate_wait_idle(id, ref wait);
        };

        private readonly NativeHandle native;
        private readonly ConcurrentDictionary<string, Group> groups = new ConcurrentDictionary<string, Group>();

        /// <summary>Makes a gate with no groups.</summary>
        /// <param name="patience">
        /// How long the oldest waiter lets others go first: 1 ms if left out. Zero gives the exact order.
        /// </param>
        /// <param name="name">Used in messages.</param>
        public Gate(TimeSpan? patience = null, string name = null)
            : this(new GateOptions { Patience = patience, Name = name })
        {
        }

        /// <summary>Makes a gate with these options, and no groups.</summary>
        public Gate(GateOptions options) : this(null, options)
        {
        }

        /// <summary>
        /// Makes a gate that calls a hook with the names of the previous and the next group, whenever the next to enter
        /// is not of the group last switched to. The previous one is null at first, and after the hook has thrown.
        /// </summary>
        /// <remarks>
        /// The hook runs on that entrant while nobody is inside, and all others wait for it. Its exception goes to that
        /// entrant alone, and the next tries again. If it enters its own gate, it gets <see cref="DeadlockException"/>.
        /// </remarks>
        /// <example><code>
        /// var gpu = new Gate(new GateOptions { Patience = TimeSpan.FromSeconds(5) }, (previous, next) => Load(next));
        /// </code></example>
        public Gate(GateOptions options, Action<string, string> onSwitch) : this(new SwitchHook(onSwitch), options)
        {
        }

        /// <summary>
        /// Makes a gate with an async switch hook, which async entries await. A blocking entry that would have to
        /// switch gets <see cref="ArgumentException"/>.
        /// </summary>
        public Gate(GateOptions options, Func<string, string, Task> onSwitch)
            : this(options, (previous, next, token) => onSwitch(previous, next))
        {
            Errors.NotNull(onSwitch, nameof(onSwitch));
        }

        /// <summary>Makes a gate with an async switch hook that is also given its entrant's token.</summary>
        public Gate(GateOptions options, Func<string, string, CancellationToken, Task> onSwitch)
            : this(new SwitchHook(onSwitch), options)
        {
        }

        private Gate(SwitchHook hook, GateOptions options)
        {
            var settings = new NativeGateOptions(options.Patience);
            hook?.Install(ref settings);
            native = settings.Create(this, options.Name, Native.gate_new, HandleKind.Gate);
            Hook = hook;
            Name = options.Name;
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { [return: MaybeNull] get; }

        /// <summary>Whether it has been closed.</summary>
        public bool IsClosed
        {
            get
            {
                native.Check(Native.gate_is_closed(native.Id, out var closed));
                return closed != 0;
            }
        }

        /// <summary>Null if it has none.</summary>
        internal SwitchHook Hook { get; }

        /// <summary>
        /// Finds or creates a group, which lives as long as the gate. An option left out stays as it is.
        /// </summary>
        /// <param name="name">Compared exactly.</param>
        /// <param name="limit">How many may be inside at once. A new group has no limit.</param>
        /// <param name="reentrant">Whether a caller that is inside may enter again, on the same seat.</param>
        /// <exception cref="ArgumentException">The limit is below 1, or an option contradicts the group.</exception>
        public Group Group(string name, int? limit = null, bool? reentrant = null) =>
            Group(name, new GroupOptions { Limit = limit, Reentrant = reentrant });

        /// <summary>Finds or creates a group with these options.</summary>
        /// <exception cref="ArgumentException">A number is below 1, or an option contradicts the group.</exception>
        public Group Group(string name, GroupOptions options)
        {
            if (groups.TryGetValue(Errors.NotNull(name, nameof(name)), out var known) && options.AgreeWith(known))
                return known;
            var settings = options.ToNative($"group \"{name}\" of {this}");
            var text = Arguments.Exact(name, nameof(name));
            var length = (UIntPtr)(text.Length - 1);
            native.Check(Native.gate_group_get_n(native.Id, text, length, ref settings, out var id));
            return groups.GetOrAdd(name, new Group(id, name, this));
        }

        /// <summary>Who is inside and who waits, at one moment.</summary>
        public GateSnapshot Snapshot()
        {
            native.Check(Native.gate_snapshot(native.Id, out var state));
            try
            {
                return new GateSnapshot(state);
            }
            finally
            {
                Native.gate_snapshot_free(state.Snapshot);
            }
        }

        /// <summary>Its totals so far.</summary>
        public unsafe GateStats Stats()
        {
            native.Check(Native.gate_stats(native.Id, out var totals));
            try
            {
                return new GateStats(totals);
            }
            finally
            {
                Native.gate_stats_free(totals->Stats);
            }
        }

        /// <summary>
        /// Waits until nobody is inside or waiting. It keeps nobody out, so close the gate first to shut down.
        /// </summary>
        /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
        /// <exception cref="DeadlockException">The caller is inside a scope of this gate, or its hook.</exception>
        /// <example><code>
        /// gate.Close();
        /// gate.WaitIdle(TimeSpan.FromSeconds(30));
        /// </code></example>
        public void WaitIdle(CancellationToken cancellationToken = default) => WaitIdle(new Wait(cancellationToken));

        /// <summary><see cref="WaitIdle(CancellationToken)"/>, for a limited time.</summary>
        /// <exception cref="TimeoutException">The time ran out.</exception>
        public void WaitIdle(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            WaitIdle(new Wait(timeout, cancellationToken));

        /// <summary><see cref="WaitIdle(CancellationToken)"/>, blocking no thread.</summary>
        public Task WaitIdleAsync(CancellationToken cancellationToken = default) =>
            WaitIdleAsync(new Wait(cancellationToken));

        /// <summary><see cref="WaitIdleAsync(CancellationToken)"/>, for a limited time.</summary>
        /// <exception cref="TimeoutException">The time ran out.</exception>
        public Task WaitIdleAsync(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            WaitIdleAsync(new Wait(timeout, cancellationToken));

        /// <summary>
        /// Ends the present waits of every group with <see cref="OperationCanceledException"/>, and gives their number.
        /// Later requests are not affected.
        /// </summary>
        public int CancelWaiters()
        {
            native.Check(Native.gate_cancel_waiters(native.Id, out var count));
            return (int)count;
        }

        /// <summary>
        /// Fails all waiters and later requests with <see cref="ObjectDisposedException"/>. Those inside finish as
        /// usual. A gate need not be closed: its memory is freed when it is collected.
        /// </summary>
        public void Close() => native.Check(Native.gate_close(native.Id));

        /// <summary>The same as <see cref="Close"/>.</summary>
        public void Dispose() => Close();

        /// <summary>The same as <see cref="Close"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Close();
            return Task.CompletedTask;
        }

        /// <summary>Names the gate as messages do.</summary>
        public override string ToString() => Arguments.Describe("gate", Name);

        private void WaitIdle(Wait wait)
        {
            AsyncHoldChain.Switches.CheckNotInside(native, Native.gate_check_wait_idle);
            native.Check(wait.Block(IdleCall, native.Id, out var _));
            GC.KeepAlive(this);
        }

        private async Task WaitIdleAsync(Wait wait)
        {
            AsyncHoldChain.Switches.CheckNotInside(native, Native.gate_check_wait_idle);
            await Request.ForIdle(this, wait, StartWaitIdle).ConfigureAwait(false);
        }

        private Status StartWaitIdle(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_wait_idle_async(native.Id, callback, context, out request);
    }
}
