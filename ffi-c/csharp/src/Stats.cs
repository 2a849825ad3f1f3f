using System;
using System.Collections.Generic;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A gate's totals since it was made. They only rise, so they suit a metrics counter.</summary>
    public sealed class GateStats
    {
        internal unsafe GateStats(Totals* totals)
        {
            var groups = new Dictionary<string, GroupStats>();
            for (var i = 0; i < (int)totals->GroupCount; i++)
            {
                var group = totals->Groups[i];
                groups.Add(Arguments.Text(group->Name, group->NameLength), new GroupStats(*group));
            }
            Groups = groups;
            Switches = (long)totals->Switches;
        }

        /// <summary>Changes of group, the first entry included. With a switch hook, those that succeeded.</summary>
        public long Switches { get; }

        /// <summary>The totals of each group, by its name.</summary>
        public IReadOnlyDictionary<string, GroupStats> Groups { get; }
    }

    /// <summary>One group in a <see cref="GateStats"/>.</summary>
    public sealed class GroupStats
    {
        internal GroupStats(GroupTotals totals)
        {
            Waits = (long)totals.Waits;
            // The native total stops at its largest value, which must not be read as an infinite time.
            Waited = Arguments.Time(Math.Min(totals.WaitedNs, Constants.Forever - 1));
            Timeouts = (long)totals.Timeouts;
            Rejected = (long)totals.Rejected;
        }

        /// <summary>Requests that had to wait.</summary>
        public long Waits { get; }

        /// <summary>How long they waited in all.</summary>
        public TimeSpan Waited { get; }

        /// <summary>Waits that ran out of time.</summary>
        public long Timeouts { get; }

        /// <summary>Requests that got <see cref="GateFullException"/>.</summary>
        public long Rejected { get; }
    }
}
