using System;
using System.Runtime.CompilerServices;
using System.Runtime.ConstrainedExecution;
using System.Runtime.InteropServices;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// One native handle, which is freed once: by <see cref="Dispose"/>, or by the collector. Unlike a SafeHandle
    /// it counts no users, since libgate validates every id. The finalizer is critical, so it runs after the ordinary
    /// finalizers of objects that may still use it.
    /// </summary>
    internal sealed class NativeHandle : CriticalFinalizerObject, IDisposable
    {
        public readonly ulong Id;
        private readonly HandleKind kind;
        private readonly ToolTracker tracker;
        private int disposed;

        public NativeHandle(ulong id, HandleKind kind)
        {
            Id = id;
            this.kind = kind;
        }

        private NativeHandle(ulong id, HandleKind kind, ToolTracker tracker) : this(id, kind) => this.tracker = tracker;

        ~NativeHandle()
        {
            // At exit Mono finalizes everything, even what other threads still use.
            if (Environment.HasShutdownStarted)
                return;
            if (tracker?.IsToolAlive() == true)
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

        /// <summary>The handle of a tool. It lasts as long as the tool, even if that is resurrected.</summary>
        public static NativeHandle OfTool(object tool, ulong id, HandleKind kind) =>
            new NativeHandle(id, kind, new ToolTracker(tool));

        /// <summary>Another handle, which lasts as long as this one's tool unless it is disposed.</summary>
        public NativeHandle WithSameLifetime(ulong id, HandleKind itsKind) => new NativeHandle(id, itsKind, tracker);

        /// <summary>Checks the status of a call that used the id, and keeps this alive until then.</summary>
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

        /// <summary>Gives up ownership without freeing the handle. Says whether it was still owned.</summary>
        public bool Disown()
        {
            GC.SuppressFinalize(this);
            return Interlocked.Exchange(ref disposed, 1) == 0;
        }

        /// <summary>Tells a tool that is gone from one that a finalizer can still reach.</summary>
        private sealed class ToolTracker
        {
            private GCHandle tool;

            public ToolTracker(object tool)
            {
                this.tool = GCHandle.Alloc(tool, GCHandleType.WeakTrackResurrection);
            }

            /// <summary>It needs no lock, since only the finalizer thread calls it.</summary>
            public bool IsToolAlive()
            {
                if (tool.IsAllocated && tool.Target == null)
                    tool.Free();
                return tool.IsAllocated;
            }
        }
    }

    /// <summary>How one kind of native handle is freed.</summary>
    internal sealed class HandleKind
    {
        public static readonly HandleKind Gate = new HandleKind(Native.gate_free);
        public static readonly HandleKind Group = new HandleKind(Native.gate_group_free);
        public static readonly HandleKind Switch = new HandleKind(Native.gate_switch_abort);
        public static readonly HandleKind Handle = new HandleKind(Native.gate_handle_free);
        public static readonly HandleKind Once = new HandleKind(Native.gate_once_free);
        public static readonly HandleKind OnceMap = new HandleKind(Native.gate_once_map_free);
        public static readonly HandleKind Run = new HandleKind(Native.gate_run_abort);
        public static readonly HandleKind Override = new HandleKind(Native.gate_override_end);
        public static readonly HandleKind Registry = new HandleKind(Native.gate_registry_free);
        public static readonly HandleKind Cursor = new HandleKind(Native.gate_cursor_free);
        public static readonly HandleKind Property = new HandleKind(Native.gate_property_free);
        public static readonly HandleKind Write = new HandleKind(Native.gate_write_abort);
        public static readonly HandleKind Subscription = new HandleKind(Native.gate_subscription_cancel);
        public static readonly HandleKind KeyedLock = new HandleKind(Native.gate_keyed_lock_free);
        public static readonly HandleKind Request = new HandleKind(Native.gate_request_cancel);

        public static readonly HandleKind Permit = new HandleKind(
            Native.gate_permit_release,
            "a Permit was collected without being released, and its seat has been returned; dispose each permit");

        public static readonly HandleKind Lease = new HandleKind(
            Native.gate_lease_release,
            "a Lease was collected without being disposed, and has been ended; take each lease in a using statement");

        public readonly Func<ulong, Status> Free;
        public readonly string LeakWarning;

        // Every tool uses this class when it is made. At its first wait, the exit event may have passed already.
        static HandleKind()
        {
            MonoShutdown.Listen();
        }

        private HandleKind(Func<ulong, Status> free, string leakWarning = null)
        {
            Free = free;
            LeakWarning = leakWarning;
        }
    }
}
