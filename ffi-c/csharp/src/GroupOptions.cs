using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>The settings of a <see cref="Group"/>. One that is null stays as it is.</summary>
    public struct GroupOptions
    {
        /// <summary>
        /// The most that the weights inside may add up to. A new group has no limit. For a group that exists, give its
        /// first limit or its present one.
        /// </summary>
        public int? Limit { get; set; }

        /// <summary>Whether a caller that is inside may enter again, on the same seat.</summary>
        public bool? Reentrant { get; set; }

        /// <summary>
        /// How many requests may wait. One more gets <see cref="GateFullException"/> at once. A new group has no cap.
        /// </summary>
        public int? MaxWaiting { get; set; }

        /// <summary>Whether they are sure to be accepted for this group. If not, libgate decides.</summary>
        internal bool AgreeWith(Group group) =>
            (Limit == null || Limit == group.FirstLimit) &&
            (Reentrant == null || Reentrant == group.IsReentrant) &&
            (MaxWaiting == null || MaxWaiting == group.MaxWaiting);

        internal unsafe NativeGroupOptions ToNative(string group)
        {
            Arguments.CheckAtLeastOne(Limit, "limit", group);
            Arguments.CheckAtLeastOne(MaxWaiting, "maxWaiting", group);
            return new NativeGroupOptions
            {
                Size = (UIntPtr)sizeof(NativeGroupOptions),
                Limit = Limit ?? Constants.AsIs,
                Reentrant = Reentrant.HasValue ? Convert.ToInt64(Reentrant.Value) : Constants.AsIs,
                HasMaxWaiting = MaxWaiting.HasValue ? 1 : 0,
                MaxWaiting = MaxWaiting ?? 0,
            };
        }
    }

    /// <summary>gate_group_options.</summary>
    internal struct NativeGroupOptions
    {
        public UIntPtr Size;
        public long Limit;
        public long Reentrant;
        public long HasMaxWaiting;
        public long MaxWaiting;
    }
}
