using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>
    /// A seat or lock that belongs to the thread that took it. It allocates nothing, so like a monitor it stays held
    /// until it is disposed: take it in a <c>using</c> statement.
    /// </summary>
    public struct Scope : IDisposable
    {
        private readonly ulong permit;

        internal Scope(ulong permit)
        {
            this.permit = permit;
        }

        /// <summary>Frees the seat, from any thread. A second time, through any copy, does nothing.</summary>
        public void Dispose()
        {
            if (permit != 0)
                Native.gate_permit_release(permit);
        }

        /// <summary>The outcome of a try.</summary>
        internal static bool From(Owned tool, Status status, ulong permit, out Scope scope)
        {
            if (status != Status.Timeout)
                tool.Check(status);
            scope = new Scope(status == Status.Ok ? permit : 0);
            return status == Status.Ok;
        }
    }

    /// <summary>
    /// A seat or lock that has no owner, and may be held across an <c>await</c>. One that is collected unreleased is
    /// returned, with a warning through <see cref="System.Diagnostics.Trace"/>.
    /// </summary>
    public sealed class Permit : IDisposable
    {
        private readonly Owned native;

        internal Permit(ulong id)
        {
            native = new Owned(id, Kind.Permit);
        }

        /// <summary>Frees the seat, from any thread. A second time does nothing.</summary>
        public void Release() => native.Dispose();

        /// <summary>The same as <see cref="Release"/>.</summary>
        public void Dispose() => Release();
    }
}
