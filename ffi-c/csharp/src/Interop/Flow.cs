using System;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// The runs, or the writes, that the current async flow is part of. They belong to no thread, so libgate can only
    /// tell that one waits for itself if it is shown them.
    /// </summary>
    internal sealed class Flow
    {
        public static readonly Flow Runs = new Flow(Native.gate_once_check_reentry);
        public static readonly Flow Writes = new Flow(Native.gate_property_check_reentry);

        private readonly AsyncLocal<Link> innermost = new AsyncLocal<Link>();
        private readonly Func<ulong, ulong, Status> check;

        private Flow(Func<ulong, ulong, Status> check)
        {
            this.check = check;
        }

        /// <summary>Lasts until the async method that calls this returns.</summary>
        public Link Join(ulong id)
        {
            // Work that each run starts for the next would otherwise grow the chain for ever.
            var outer = innermost.Value;
            while (outer != null && outer.HasEnded)
                outer = outer.Outer;
            return innermost.Value = new Link { Id = id, Outer = outer };
        }

        public void CheckNotInside(Owned tool)
        {
            for (var link = innermost.Value; link != null; link = link.Outer)
                tool.Check(check(tool.Id, link.Id));
        }

        internal sealed class Link : IDisposable
        {
            public ulong Id;
            public Link Outer;
            public volatile bool HasEnded;

            public void Dispose() => HasEnded = true;
        }
    }
}
