using System;
using System.ComponentModel;
using System.Diagnostics.CodeAnalysis;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A value that threads read without waiting, write atomically, and can wait on or subscribe to.</summary>
    /// <remarks>
    /// A write waits only for another that is under way; <c>Update</c> and <c>UpdateAsync</c> can limit that wait.
    /// It throws <see cref="FrozenException"/> after a freeze, and <see cref="DeadlockException"/> inside this
    /// property's own update. If subscribers that it calls fail, it throws <see cref="AggregateException"/>, and has
    /// taken effect.
    /// </remarks>
    public sealed partial class Property<T> : INotifyPropertyChanged
    {
        private static readonly BlockingCall<ulong, ulong> WriteCall = Native.gate_property_write;

        private static readonly BlockingCall<ulong, bool> FreezeCall = (ulong id, ref WaitOptions wait, out bool _) =>
        {
            _ = true;
            return Native.gate_property_freeze(id, ref wait);
        };

        // The native property orders the writers and holds the number of the current revision. The value stays here,
        // where the collector can see it, and is replaced only by the holder of the native write.
        private readonly NativeHandle native;
        private Revision current;

        /// <summary>Makes a property at version 0.</summary>
        /// <param name="value">Its first value.</param>
        /// <param name="name">Used in messages.</param>
        public Property(T value, string name = null)
        {
            Errors.Check(Native.gate_property_new_int(Arguments.Label(name), 0, out var id));
            native = NativeHandle.OfTool(this, id, HandleKind.Property);
            current = new Revision(value, 0);
            Name = name;
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { [return: MaybeNull] get; }

        /// <summary>
        /// <see cref="Get"/> and <see cref="Set"/>, for data binding. <c>Value += 1</c> is two steps, and so a race.
        /// </summary>
        public T Value
        {
            get { return Get(); }
            set { Set(value); }
        }

        /// <summary>How many writes there have been. To miss none, read this before the value.</summary>
        public long Version
        {
            get
            {
                native.Check(Native.gate_property_version(native.Id, out var version));
                return (long)version;
            }
        }

        /// <summary>Whether it has been frozen.</summary>
        public bool IsFrozen
        {
            get
            {
                native.Check(Native.gate_property_is_frozen(native.Id, out var frozen));
                return frozen != 0;
            }
        }

        private Revision Current => Volatile.Read(ref current);

        /// <summary>The value, whole even if it is a large struct. It never waits.</summary>
        public T Get() => Current.Value;

        /// <summary>Replaces the value.</summary>
        public void Set(T value) => Swap(value);

        /// <summary>Replaces the value, and gives the old one.</summary>
        public T Swap(T value) => Commit(BeginWrite(Wait.Forever), value);

        /// <summary>Replaces the value if it equals <paramref name="expected"/>, and says whether it did.</summary>
        /// <remarks>
        /// The very object or bits that are stored always match. The comparison holds no writer off, and is repeated
        /// if one gets in first.
        /// </remarks>
        public bool CompareAndSet(T expected, T value)
        {
            // The native compare-and-set needs the value in native memory, where the collector could not trace it.
            while (true)
            {
                var seen = Current;
                var isEqual = Identity.IsSameOrEqual(seen.Value, expected);
                // The write begins even on a mismatch, so that Frozen and Deadlock do not depend on the value.
                var write = BeginWrite(Wait.Forever);
                if (isEqual && seen == Current)
                {
                    Commit(write, value);
                    return true;
                }
                Native.gate_write_abort(write);
                if (!isEqual)
                    return false;
            }
        }

        /// <summary>
        /// Replaces the value with what <paramref name="change"/> makes of it, and gives that. The function runs once,
        /// with other writers held off. If it throws, nothing changes.
        /// </summary>
        public T Update(Func<T, T> change, CancellationToken cancellationToken = default) =>
            Update(change, new Wait(cancellationToken));

        /// <summary><see cref="Update(Func{T, T}, CancellationToken)"/>, waiting for a limited time.</summary>
        public T Update(Func<T, T> change, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Update(change, new Wait(timeout, cancellationToken));

        /// <summary>
        /// An update that blocks no thread. The function starts on the caller's context, and other writers are held off
        /// until its task ends.
        /// </summary>
        public Task<T> UpdateAsync(Func<T, Task<T>> change, CancellationToken cancellationToken = default) =>
            UpdateAsync(Errors.NotNull(change, nameof(change)), new Wait(cancellationToken));

        /// <summary><see cref="UpdateAsync(Func{T, Task{T}}, CancellationToken)"/>, with a timeout.</summary>
        public Task<T> UpdateAsync(
            Func<T, Task<T>> change, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            UpdateAsync(Errors.NotNull(change, nameof(change)), new Wait(timeout, cancellationToken));

        /// <summary>Makes every later write fail. It waits for one under way, and may be repeated.</summary>
        public void Freeze()
        {
            AsyncHoldChain.Writes.CheckNotInside(native);
            native.Check(Wait.Forever.Block(FreezeCall, native.Id, out var _));
        }

        /// <summary>Names the property as messages do.</summary>
        public override string ToString() => Arguments.Describe("property", Name);

        /// <summary>An update by a function that needs no closure.</summary>
        internal T Apply<TArgument>(Func<Property<T>, TArgument, T> change, TArgument argument, Wait wait)
        {
            var write = BeginWrite(wait);
            T value;
            var isMade = false;
            try
            {
                value = change(this, argument);
                isMade = true;
            }
            finally
            {
                if (!isMade)
                    Native.gate_write_abort(write);
            }
            Commit(write, value);
            return value;
        }

        private T Update(Func<T, T> change, Wait wait) =>
            Apply((property, function) => function(property.Get()), Errors.NotNull(change, nameof(change)), wait);

        private async Task<T> UpdateAsync(Func<T, Task<T>> change, Wait wait)
        {
            AsyncHoldChain.Writes.CheckNotInside(native);
            using (var caller = CallerContext.Capture())
            {
                var request = Request.ForId(this, wait, StartWrite, id => AcceptWrite(id, caller));
                var hasToWait = !request.IsCompleted;
                using (var write = await request.ConfigureAwait(false))
                using (AsyncHoldChain.Writes.Join(write.Id))
                {
                    if (hasToWait)
                        await caller;
                    var value = await Errors.IsTask(caller.Start(change, Get()), "update", this).ConfigureAwait(false);
                    if (!write.Disown())
                    {
                        throw new InvalidHandleException(
                            $"an update of {this} was given up, since only a finalizer could end its task; nothing " +
                            "was stored, so keep a reference to whatever ends that task");
                    }
                    Commit(write.Id, value, caller.Context);
                    return value;
                }
            }
        }

        private static NativeHandle AcceptWrite(ulong write, CallerContext caller)
        {
            if (caller.IsWatched)
                caller.NoteGrant(Native.gate_write_seat(write));
            return new NativeHandle(write, HandleKind.Write);
        }

        private Status StartWrite(IntPtr callback, IntPtr context, out ulong request) =>
            Native.gate_property_write_async(native.Id, callback, context, out request);

        private ulong BeginWrite(Wait wait)
        {
            AsyncHoldChain.Writes.CheckNotInside(native);
            native.Check(wait.Block(WriteCall, native.Id, out var write));
            return write;
        }

        /// <summary>Ends a write, and gives the old value.</summary>
        private T Commit(ulong write, T value, SynchronizationContext context = null)
        {
            var old = Current;
            var number = old.Number + 1;
            var next = context == null ? new Revision(value, number) : new AsyncRevision(value, number, context);
            // A full fence: either a new subscriber starts from this revision, or it is counted below.
            Interlocked.Exchange(ref current, next);
            if (Volatile.Read(ref subscriberCount) != 0)
                old.Next = next;
            else
                delivered = null;
            var failures = Failures.Mark();
            Errors.Check(Native.gate_write_commit_int(write, next.Number));
            var errors = failures.Take();
            if (errors != null)
                throw new AggregateException($"subscribers of {this} failed; the write took effect", errors);
            GC.KeepAlive(this);
            return old.Value;
        }

        private class Revision
        {
            public readonly T Value;
            public readonly long Number;

            /// <summary>Leads to the values that subscribers have yet to be given.</summary>
            public volatile Revision Next;

            public Revision(T value, long number)
            {
                Value = value;
                Number = number;
            }
        }

        /// <summary>Written by an async update, which may end on another thread than its caller's.</summary>
        private sealed class AsyncRevision : Revision
        {
            public readonly SynchronizationContext CallerContext;

            public AsyncRevision(T value, long number, SynchronizationContext callerContext) : base(value, number)
            {
                CallerContext = callerContext;
            }
        }
    }
}
