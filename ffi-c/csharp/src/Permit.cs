using System;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>
    /// A seat or lock that belongs to the thread that took it. It allocates nothing, so like a monitor it stays held
    /// until it is disposed: take it in a <c>using</c> statement, and do not await inside that.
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

        /// <summary>The outcome of a try, whose status has been checked unless it is Timeout.</summary>
        internal static bool From(Status status, ulong permit, out Scope scope)
        {
            scope = new Scope(status == Status.Ok ? permit : 0);
            return status == Status.Ok;
        }

        /// <summary>Reads a try made after a Deadlock: re-entry fails that too, and a cycle does not.</summary>
        internal static bool IsReentry(Status status, ulong permit)
        {
            From(status, permit, out var scope);
            scope.Dispose();
            return status == Status.Deadlock;
        }
    }

    /// <summary>
    /// A seat or lock that has no owner, and may be held across an <c>await</c>. One that is collected unreleased is
    /// returned, with a warning through <see cref="System.Diagnostics.Trace"/>.
    /// </summary>
    public sealed class Permit : IDisposable
    {
        private readonly NativeHandle native;

        internal Permit(ulong id)
        {
            native = new NativeHandle(id, HandleKind.Permit);
        }

        /// <summary>Frees the seat, from any thread. A second time does nothing.</summary>
        public void Release() => native.Dispose();

        /// <summary>The same as <see cref="Release"/>.</summary>
        public void Dispose() => Release();

        /// <summary>The same as <see cref="Release"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Release();
            return Task.CompletedTask;
        }

        /// <summary>Hands the seat to the caller, so that the finalizer no longer releases it.</summary>
        internal ulong Disown()
        {
            native.Disown();
            return native.Id;
        }
    }
}
