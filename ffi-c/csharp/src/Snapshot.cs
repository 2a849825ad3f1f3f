using System;
using System.Collections.Generic;
using System.Diagnostics.CodeAnalysis;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>Who is inside a gate and who waits, at one moment.</summary>
    public sealed class GateSnapshot
    {
        internal unsafe GateSnapshot(State state)
        {
            var groups = new GroupSnapshot[(int)state.GroupCount];
            for (var i = 0; i < groups.Length; i++)
                groups[i] = new GroupSnapshot(state.Groups[i]);
            Groups = groups;
            Active = state.Active == null ? null : groups[state.Active - state.Groups].Name;
            Inside = (int)Math.Min((ulong)state.Inside, int.MaxValue);
            Waiting = (int)state.Waiting;
            IsClosed = state.Closed != 0;
        }

        /// <summary>The name of the group that is inside, or null when the gate is idle or switching.</summary>
        public string Active { [return: MaybeNull] get; }

        /// <summary>Seats taken: the sum of the weights inside. A nested entry takes none.</summary>
        public int Inside { get; }

        /// <summary>Requests queued, in all groups.</summary>
        public int Waiting { get; }

        /// <summary>Whether the gate is closed.</summary>
        public bool IsClosed { get; }

        /// <summary>Every group, in order of creation.</summary>
        public IReadOnlyList<GroupSnapshot> Groups { get; }

        /// <summary>A summary for a log.</summary>
        public override string ToString() => $"{Active ?? "idle"}: {Inside} inside, {Waiting} waiting";
    }

    /// <summary>One group in a <see cref="GateSnapshot"/>.</summary>
    public sealed class GroupSnapshot
    {
        internal unsafe GroupSnapshot(GroupState state)
        {
            Name = Arguments.Text(state.Name, state.NameLength);
            Limit = Arguments.Bound(state.Limit);
            Waiting = (int)state.Waiting;
            LongestWait = Arguments.Time(state.LongestWaitNs);
        }

        /// <summary>The group's name.</summary>
        public string Name { get; }

        /// <summary>How many may be inside at once, or null for any number.</summary>
        public int? Limit { get; }

        /// <summary>Requests queued.</summary>
        public int Waiting { get; }

        /// <summary>How long the oldest of them has waited, or zero.</summary>
        public TimeSpan LongestWait { get; }

        /// <summary>A summary for a log.</summary>
        public override string ToString() => $"{Name}: {Waiting} waiting";
    }
}
