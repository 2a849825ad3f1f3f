using System;
using System.Collections.Concurrent;
using System.ComponentModel;
using System.Diagnostics.CodeAnalysis;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>Owns a value, and cleans it up exactly once and never while it is in use.</summary>
    /// <remarks>
    /// A handle is finalized when it is closed and its last lease has ended. Being collected closes it, as a safety
    /// net. The value and finalizers are kept intact until then, so if one of them refers to its own handle, only
    /// <see cref="Close"/> ends it.
    /// </remarks>
    public sealed class Handle<T> : IDisposable, IHandle
    {
        private const string AsyncFinalizerRemedy = "await the async clean-up before closing the handle";

        private static readonly ConcurrentDictionary<long, Handle<T>> Pins =
            new ConcurrentDictionary<long, Handle<T>>();

        private readonly NativeHandle native;

        /// <summary>Makes an open handle.</summary>
        public Handle(T value)
        {
            var contents = new Contents { Value = value, Handle = new WeakReference(this) };
            Errors.Check(Native.gate_handle_new(GcRoots.Strong(contents), GcRoots.Destroy, out var handle));
            native = new NativeHandle(handle, HandleKind.Handle);
            native.Check(Native.gate_handle_id(handle, out var id));
            Id = (long)id;
        }

        /// <summary>A number that no other handle ever has.</summary>
        public long Id { get; }

        /// <summary>Whether it is closed. It may still have leases out.</summary>
        public bool IsClosed
        {
            get
            {
                var status = Native.gate_handle_is_closed(native.Id, out var closed);
                GC.KeepAlive(this);
                return status != Status.Ok || closed != 0;
            }
        }

        NativeHandle IHandle.Native => native;

        /// <summary>Takes back a handle from <see cref="Pin"/>. Each token works once.</summary>
        /// <exception cref="InvalidHandleException">It is no outstanding token of a handle of this type.</exception>
        public static Handle<T> Unpin(long token)
        {
            if (!Pins.TryRemove(token, out var handle))
            {
                throw new InvalidHandleException(
                    $"{token} is not a pin of a Handle<{typeof(T).Name}>, or was redeemed already; unpin each token " +
                    "once, through the type that pinned it");
            }
            Errors.Check(Native.gate_handle_unpin((ulong)token, out var reference));
            handle.native.Check(Native.gate_handle_free(reference));
            return handle;
        }

        /// <summary>Adds a finalizer, which is given the value and runs before those added earlier.</summary>
        /// <exception cref="ObjectDisposedException">The handle is closed.</exception>
        /// <exception cref="ArgumentException">The finalizer is async.</exception>
        public void OnFinalize(Action<T> finalizer)
        {
            Errors.NotNull(finalizer, nameof(finalizer));
            SyncCallbacks.RefuseAsyncVoid(finalizer, nameof(finalizer), AsyncFinalizerRemedy);
            var context = GcRoots.Strong(new Action<object>(contents => finalizer(((Contents)contents).Value)));
            Check(Native.gate_handle_on_finalize(native.Id, Callbacks.Finalizer, context, GcRoots.Destroy));
        }

        /// <summary>Refuses a finalizer that returns a task, which nothing would await.</summary>
        [EditorBrowsable(EditorBrowsableState.Never)]
        public void OnFinalize<TTask>(TaskCallback<T, TTask> finalizer) where TTask : Task =>
            throw SyncCallbacks.Refusal(nameof(finalizer), AsyncFinalizerRemedy);

        /// <summary>Gives the value, and holds finalization off until the result is disposed.</summary>
        /// <exception cref="ObjectDisposedException">The handle is closed.</exception>
        public Lease<T> Lease()
        {
            Check(Native.gate_handle_lease(native.Id, out var view));
            return new Lease<T>(view.Lease, ((Contents)GcRoots.Target(view.Value)).Value, this);
        }

        /// <summary>
        /// Keeps the handle alive with no reference anywhere, until the token is given to <see cref="Unpin"/>. Cast
        /// the token to <see cref="IntPtr"/> to pass it as native user data.
        /// </summary>
        /// <exception cref="ObjectDisposedException">The handle is closed.</exception>
        public long Pin()
        {
            Check(Native.gate_handle_pin(native.Id, out var token));
            Pins[(long)token] = this;
            return (long)token;
        }

        /// <summary>Makes a reference that does not keep the handle open.</summary>
        public WeakHandle<T> Weak() => new WeakHandle<T>(this);

        /// <summary>Closes it, and finalizes it unless a lease is out. It never waits, and may be repeated.</summary>
        /// <exception cref="AggregateException">Finalizers failed. The rest ran.</exception>
        public void Close()
        {
            if (native.IsDisposed)
                return;
            var failures = Failures.Mark();
            Native.gate_handle_close(native.Id);
            native.Dispose();
            ReportFinalizers(failures);
        }

        /// <summary>The same as <see cref="Close"/>.</summary>
        public void Dispose() => Close();

        /// <summary>The same as <see cref="Close"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Close();
            return Task.CompletedTask;
        }

        /// <summary>Names the handle as messages do.</summary>
        public override string ToString() => $"handle {Id}";

        void IHandle.Check(Status status) => Check(status);

        internal void ReportFinalizers(Failures failures)
        {
            var errors = failures.Take();
            if (errors != null)
                throw new AggregateException($"finalizers of {this} failed; the rest ran, and it is closed", errors);
        }

        /// <summary>Closing frees the native handle, so InvalidHandle here means Closed.</summary>
        private void Check(Status status)
        {
            if (status == Status.InvalidHandle)
                throw Errors.From(Status.Closed, $"{this} is closed; use it before closing it, or make a new handle");
            native.Check(status);
        }

        private sealed class Contents : HandleContents
        {
            public T Value;
        }
    }

    /// <summary>The use of a handle's value, which is not finalized until this is disposed.</summary>
    public sealed class Lease<T> : IDisposable
    {
        private readonly NativeHandle native;
        private readonly T value;
        private readonly Handle<T> handle;

        internal Lease(ulong id, T value, Handle<T> handle)
        {
            native = new NativeHandle(id, HandleKind.Lease);
            this.value = value;
            this.handle = handle;
        }

        /// <summary>The value.</summary>
        /// <exception cref="ObjectDisposedException">The lease has ended.</exception>
        public T Value
        {
            get
            {
                if (native.IsDisposed)
                    throw Errors.From(Status.Closed, $"this lease of {handle} has ended; take a new one");
                return value;
            }
        }

        /// <summary>Ends the lease, from any thread. The last lease of a closed handle finalizes it.</summary>
        /// <exception cref="AggregateException">Finalizers failed. The rest ran.</exception>
        public void Dispose()
        {
            var failures = Failures.Mark();
            native.Dispose();
            handle.ReportFinalizers(failures);
        }

        /// <summary>The same as <see cref="Dispose"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Dispose();
            return Task.CompletedTask;
        }
    }

    /// <summary>A reference to a <see cref="Handle{T}"/> that does not keep it open.</summary>
    public sealed class WeakHandle<T>
    {
        private readonly WeakReference<Handle<T>> target;

        internal WeakHandle(Handle<T> handle)
        {
            target = new WeakReference<Handle<T>>(handle);
        }

        /// <summary>The handle, or null once it has been closed or collected.</summary>
        [return: MaybeNull]
        public Handle<T> Upgrade() => target.TryGetTarget(out var handle) && !handle.IsClosed ? handle : null;
    }

    /// <summary>A handle of any type, as a registry sees it.</summary>
    internal interface IHandle
    {
        NativeHandle Native { get; }

        void Check(Status status);
    }

    /// <summary>What the native handle owns. It must not keep the managed one alive.</summary>
    internal abstract class HandleContents
    {
        public WeakReference Handle;
    }
}
