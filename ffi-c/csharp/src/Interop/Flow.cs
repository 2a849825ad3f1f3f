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
        public static readonly Flow Runs = new Flow(Native.gate_once_check_reentry, "factory");
        public static readonly Flow Writes = new Flow(Native.gate_property_check_reentry, "update");

        private readonly AsyncLocal<Link> innermost = new AsyncLocal<Link>();
        private readonly Func<ulong, ulong, Status> check;
        private readonly string function;

        private Flow(Func<ulong, ulong, Status> check, string function)
        {
            this.check = check;
            this.function = function;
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
            {
                var status = check(tool.Id, link.Id);
                if (status == Status.Deadlock)
                    throw Reentry(Errors.LastMessage());
                tool.Check(status);
            }
        }

        /// <summary>Work that the function awaits and work that it only starts look the same from here.</summary>
        public DeadlockException Reentry(string message) => new DeadlockException(
            $"{message}. If this is background work that the {function} started and does not await, start it with " +
            "Task.Run inside using (ExecutionContext.SuppressFlow()), and it will wait its turn");

        internal sealed class Link : IDisposable
        {
            public ulong Id;
            public Link Outer;
            public volatile bool HasEnded;

            public void Dispose() => HasEnded = true;
        }
    }
}
