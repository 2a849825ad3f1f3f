using System;
using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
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
        private readonly NativeHandle native;
        private readonly ConcurrentDictionary<string, Group> groups = new ConcurrentDictionary<string, Group>();

        /// <summary>Makes a gate with no groups.</summary>
        /// <param name="patience">
        /// How long the oldest waiter lets others go first: 1 ms if left out. Zero gives the exact order.
        /// </param>
        /// <param name="name">Used in messages.</param>
        public Gate(TimeSpan? patience = null, string name = null)
        {
            native = Arguments.New(this, Native.gate_new, HandleKind.Gate, patience, name);
            Name = name;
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

        /// <summary>
        /// Finds or creates a group, which lives as long as the gate. An option left out stays as it is.
        /// </summary>
        /// <param name="name">Compared exactly.</param>
        /// <param name="limit">How many may be inside at once. A new group has no limit.</param>
        /// <param name="reentrant">Whether a caller that is inside may enter again, on the same seat.</param>
        /// <exception cref="ArgumentException">The limit is below 1, or an option contradicts the group.</exception>
        public Group Group(string name, int? limit = null, bool? reentrant = null)
        {
            if (groups.TryGetValue(Errors.NotNull(name, nameof(name)), out var known) &&
                (limit == null || limit == known.Limit) && (reentrant == null || reentrant == known.IsReentrant))
                return known;
            return groups.GetOrAdd(name, new Group(Find(name, limit, reentrant), name, this));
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

        private unsafe ulong Find(string name, int? limit, bool? reentrant)
        {
            if (limit < 1)
            {
                throw new ArgumentOutOfRangeException(
                    nameof(limit), limit, $"the limit of group \"{name}\" of {this} is below 1; give more, or none");
            }
            var text = Arguments.Exact(name, nameof(name));
            var options = new GroupOptions { Size = (UIntPtr)sizeof(GroupOptions), Limit = limit ?? Constants.AsIs };
            options.Reentrant = reentrant.HasValue ? Convert.ToInt64(reentrant.Value) : Constants.AsIs;
            native.Check(Native.gate_group_get_n(native.Id, text, (UIntPtr)(text.Length - 1), ref options, out var id));
            return id;
        }
    }
}
