using System;
using System.Runtime.CompilerServices;
using System.Runtime.ConstrainedExecution;
using System.Runtime.InteropServices;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// One native handle, which is given up once: by <see cref="Dispose"/>, or by the collector. Unlike a SafeHandle
    /// it counts no users, since libgate validates every id. The finalizer is critical, so it runs after the ordinary
    /// finalizers of objects that may still use it.
    /// </summary>
    internal sealed class Owned : CriticalFinalizerObject, IDisposable
    {
        public readonly ulong Id;
        private readonly Kind kind;
        private readonly Anchor anchor;
        private int disposed;

        public Owned(ulong id, Kind kind)
        {
            Id = id;
            this.kind = kind;
        }

        private Owned(ulong id, Kind kind, Anchor anchor) : this(id, kind)
        {
            this.anchor = anchor;
        }

        ~Owned()
        {
            // At exit Mono finalizes everything, even what other threads still use.
            if (Environment.HasShutdownStarted)
                return;
            if (anchor != null && anchor.Holds())
            {
                GC.ReRegisterForFinalize(this);
                return;
            }
            if (kind.LeakWarning != null)
                Failures.Warn(kind.LeakWarning);
            var failures = Failures.Mark();
            Dispose();
            failures.Report();
        }

        public bool IsDisposed => Volatile.Read(ref disposed) != 0;

        /// <summary>The handle of a tool. It lasts as long as the tool, even if a finalizer hands that on.</summary>
        public static Owned OfTool(object tool, ulong id, Kind kind) => new Owned(id, kind, new Anchor(tool));

        /// <summary>Another handle, which lasts as long as this one's tool unless it is disposed.</summary>
        public Owned Alongside(ulong id, Kind otherKind) => new Owned(id, otherKind, anchor);

        /// <summary>
        /// Takes the status of a call that used <see cref="Id"/>, and so keeps this alive through it.
        /// </summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void Check(Status status)
        {
            GC.KeepAlive(this);
            Errors.Check(status);
        }

        public void Dispose()
        {
            if (Disown())
                kind.Free(Id);
        }

        /// <summary>For a handle that has ended in another way. Says whether it was still owned.</summary>
        public bool Disown()
        {
            GC.SuppressFinalize(this);
            return Interlocked.Exchange(ref disposed, 1) == 0;
        }

        /// <summary>Tells a tool that is gone from one that a finalizer can still reach.</summary>
        private sealed class Anchor
        {
            private GCHandle tool;

            public Anchor(object tool)
            {
                this.tool = GCHandle.Alloc(tool, GCHandleType.WeakTrackResurrection);
            }

            /// <summary>Only the finalizer thread asks.</summary>
            public bool Holds()
            {
                if (tool.IsAllocated && tool.Target == null)
                    tool.Free();
                return tool.IsAllocated;
            }
        }
    }

    /// <summary>How one kind of handle is given up.</summary>
    internal sealed class Kind
    {
        public static readonly Kind Gate = new Kind(Native.gate_free);
        public static readonly Kind Group = new Kind(Native.gate_group_free);
        public static readonly Kind Handle = new Kind(Native.gate_handle_free);
        public static readonly Kind Once = new Kind(Native.gate_once_free);
        public static readonly Kind OnceMap = new Kind(Native.gate_once_map_free);
        public static readonly Kind Run = new Kind(Native.gate_run_abort);
        public static readonly Kind Override = new Kind(Native.gate_override_end);
        public static readonly Kind Registry = new Kind(Native.gate_registry_free);
        public static readonly Kind Cursor = new Kind(Native.gate_cursor_free);
        public static readonly Kind Property = new Kind(Native.gate_property_free);
        public static readonly Kind Write = new Kind(Native.gate_write_abort);
        public static readonly Kind Subscription = new Kind(Native.gate_subscription_cancel);
        public static readonly Kind KeyedLock = new Kind(Native.gate_keyed_lock_free);
        public static readonly Kind Request = new Kind(Native.gate_request_cancel);

        public static readonly Kind Permit = new Kind(
            Native.gate_permit_release,
            "a Permit was collected without being released, and its seat has been returned; dispose each permit");

        public static readonly Kind Lease = new Kind(
            Native.gate_lease_release,
            "a Lease was collected without being disposed, and has been ended; take each lease in a using statement");

        public readonly Func<ulong, Status> Free;
        public readonly string LeakWarning;

        // Every tool begins here. Its first wait might begin too late to hear of the exit.
        static Kind()
        {
            Exit.Listen();
        }

        private Kind(Func<ulong, Status> free, string leakWarning = null)
        {
            Free = free;
            LeakWarning = leakWarning;
        }
    }
}
