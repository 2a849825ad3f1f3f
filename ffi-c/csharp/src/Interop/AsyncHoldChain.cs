using System;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// The factory runs, property writes or switches that the calling async code is inside. They belong to no thread,
    /// so libgate detects re-entry only if it is asked about each of them.
    /// </summary>
    internal sealed class AsyncHoldChain
    {
        public static readonly AsyncHoldChain Runs = new AsyncHoldChain(Native.gate_once_check_reentry, "factory");
        public static readonly AsyncHoldChain Writes = new AsyncHoldChain(Native.gate_property_check_reentry, "update");
        public static readonly AsyncHoldChain Switches = new AsyncHoldChain(Native.gate_group_check_reentry, "hook");

        private readonly AsyncLocal<Link> innermost = new AsyncLocal<Link>();
        private readonly Func<ulong, ulong, Status> check;
        private readonly string function;

        private AsyncHoldChain(Func<ulong, ulong, Status> check, string function)
        {
            this.check = check;
            this.function = function;
        }

        /// <summary>Adds a hold for the calling async method, and for all that it calls or starts.</summary>
        public Link Join(ulong id)
        {
            // Ended links are skipped, or a run that starts the next one would grow the chain without bound.
            var outer = innermost.Value;
            while (outer != null && outer.HasEnded)
                outer = outer.Outer;
            return innermost.Value = new Link { Id = id, Outer = outer };
        }

        public void CheckNotInside(NativeHandle tool) => CheckNotInside(tool, check);

        /// <summary>The same, for another kind of wait than this chain usually checks.</summary>
        public void CheckNotInside(NativeHandle tool, Func<ulong, ulong, Status> checkLink)
        {
            for (var link = innermost.Value; link != null; link = link.Outer)
            {
                var status = checkLink(tool.Id, link.Id);
                if (status == Status.Deadlock)
                    throw Reentry(Errors.LastMessage());
                tool.Check(status);
            }
        }

        /// <summary>Work that the function starts and does not await inherits the chain too, so say so.</summary>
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
