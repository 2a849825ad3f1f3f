using System;
using System.ComponentModel;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    // Waiting for changes, and being told of them.
    public sealed partial class Property<T>
    {
        private const string AsyncSubscriberRemedy = "await WaitChangedAsync in a loop instead";

        private readonly GcRoots roots = new GcRoots();

        /// <summary>How many subscribers get every revision. Revisions are linked only while there are some.</summary>
        private int subscriberCount;

        // libgate gives each revision to every subscriber before the next, so they share one place in the chain.
        private volatile Revision delivered;

        /// <summary>Waits until the version differs from this one, and gives the version that it then has.</summary>
        /// <exception cref="FrozenException">It is frozen at that version.</exception>
        public long WaitChanged(long version, CancellationToken cancellationToken = default) =>
            WaitChanged(version, new Wait(cancellationToken));

        /// <summary><see cref="WaitChanged(long, CancellationToken)"/>, for a limited time.</summary>
        public long WaitChanged(long version, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            WaitChanged(version, new Wait(timeout, cancellationToken));

        /// <summary><see cref="WaitChanged(long, CancellationToken)"/>, blocking no thread.</summary>
        public Task<long> WaitChangedAsync(long version, CancellationToken cancellationToken = default) =>
            WaitChangedAsync(version, new Wait(cancellationToken));

        /// <summary><see cref="WaitChangedAsync(long, CancellationToken)"/>, for a limited time.</summary>
        public Task<long> WaitChangedAsync(
            long version, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            WaitChangedAsync(version, new Wait(timeout, cancellationToken));

        /// <summary>Calls a subscriber with the new value of each later write, until that is cancelled.</summary>
        /// <remarks>
        /// Subscribers see writes in order, one call at a time, and may themselves write. They are called by a writing
        /// thread, so a write that races another may return before it is delivered. Once 1,024 writes are undelivered,
        /// writers on other threads wait.
        /// </remarks>
        /// <exception cref="ArgumentException">The subscriber is async.</exception>
        public Subscription Subscribe(Action<T> subscriber) => Subscribe(subscriber, latest: false);

        /// <summary><see cref="Subscribe(Action{T})"/>, or a subscriber that may skip values.</summary>
        /// <param name="subscriber">Given each value.</param>
        /// <param name="latest">Whether it skips to the newest value when it falls behind, and holds nobody up.</param>
        public Subscription Subscribe(Action<T> subscriber, bool latest)
        {
            Errors.NotNull(subscriber, nameof(subscriber));
            SyncCallbacks.RefuseAsyncVoid(subscriber, nameof(subscriber), AsyncSubscriberRemedy);
            return SubscribeToRevisions(revision => subscriber(revision.Value), latest);
        }

        /// <summary>Refuses a subscriber that returns a task, which nothing would await.</summary>
        [EditorBrowsable(EditorBrowsableState.Never)]
        public Subscription Subscribe<TTask>(TaskCallback<T, TTask> subscriber, bool latest = false)
            where TTask : Task => throw SyncCallbacks.Refusal(nameof(subscriber), AsyncSubscriberRemedy);

        private unsafe Subscription SubscribeToRevisions(Action<Revision> subscriber, bool latest)
        {
            if (!latest)
                Interlocked.Increment(ref subscriberCount);
            var delivery = new Delivery { Property = this, Subscriber = subscriber, IsLatest = latest };
            delivery.First = latest ? null : Current;
            var context = roots.Add(new Action<long>(delivery.Deliver));
            var options = new SubscribeOptions { Size = (UIntPtr)sizeof(SubscribeOptions), Latest = latest ? 1 : 0 };
            native.Check(Native.gate_property_subscribe_int_with(
                native.Id, ref options, Callbacks.Subscriber, context, GcRoots.Destroy, out var id));
            // The property roots the delivery, so the subscription lasts as long as the property.
            delivery.Native = native.WithSameLifetime(id, HandleKind.Subscription);
            return new Subscription(delivery.Cancel);
        }

        private long WaitChanged(long version, Wait wait)
        {
            CheckChangeIsPossible(version);
            BlockingCall<ulong, ulong> call = (ulong id, ref WaitOptions options, out ulong result) =>
                Native.gate_property_wait_changed(id, (ulong)version, ref options, out result);
            native.Check(wait.Block(call, native.Id, out var changed));
            return (long)changed;
        }

        private Task<long> WaitChangedAsync(long version, Wait wait)
        {
            try
            {
                CheckChangeIsPossible(version);
            }
            catch (DeadlockException error)
            {
                return Task.FromException<long>(error);
            }
            StartRequest start = (IntPtr callback, IntPtr context, out ulong request) =>
                Native.gate_property_wait_changed_async(native.Id, (ulong)version, callback, context, out request);
            // Only a writer can end an endless wait, so that must not keep an unreachable property alive.
            var isEndless = wait.TimeoutNs == Constants.Forever && !wait.Token.CanBeCanceled;
            return Request.ForId(this, wait, start, changed => (long)changed, isEndless ? roots : null, native);
        }

        private void CheckChangeIsPossible(long version)
        {
            if (version == Current.Number)
                AsyncHoldChain.Writes.CheckNotInside(native);
        }

        /// <summary>Finds a revision for a subscriber. Null only if that has been cancelled.</summary>
        private Revision Advance(Revision first, long number)
        {
            var revision = delivered;
            if (revision == null || first?.Number > revision.Number)
                revision = first;
            while (revision != null && revision.Number != number)
            {
                var passed = revision;
                revision = passed.Next;
                // On Mono a stale stack word can keep an old revision, which must not keep all later ones.
                passed.Next = null;
            }
            return delivered = revision;
        }

        /// <summary>Turns the revision numbers that libgate delivers into values.</summary>
        private sealed class Delivery
        {
            public Property<T> Property;
            public Action<Revision> Subscriber;
            public bool IsLatest;
            public Revision First;
            public NativeHandle Native;
            private long lastNumber;
            private int isCancelled;

            public void Deliver(long number)
            {
                // The newest revision needs no chain. It may be ahead of libgate, which then delivers it again.
                var revision = IsLatest ? Property.Current : Property.Advance(First, number);
                First = null;
                if (Volatile.Read(ref isCancelled) != 0 || revision.Number == lastNumber)
                    return;
                lastNumber = revision.Number;
                Subscriber(revision);
            }

            public void Cancel()
            {
                if (Interlocked.Exchange(ref isCancelled, 1) != 0)
                    return;
                Native.Dispose();
                if (!IsLatest)
                    Interlocked.Decrement(ref Property.subscriberCount);
            }
        }
    }

    /// <summary>A subscriber's place in a <see cref="Property{T}"/>. Dropping this does not cancel it.</summary>
    public sealed class Subscription : IDisposable
    {
        private volatile Action cancel;

        internal Subscription(Action cancel)
        {
            this.cancel = cancel;
        }

        /// <summary>
        /// Ends the subscription. It is safe anywhere and never waits: a call under way may finish, and no later write
        /// is delivered.
        /// </summary>
        public void Cancel()
        {
            cancel?.Invoke();
            // Lets go of the subscriber, and of the last value that it was given.
            cancel = null;
        }

        /// <summary>The same as <see cref="Cancel"/>.</summary>
        public void Dispose() => Cancel();

        /// <summary>The same as <see cref="Cancel"/>, for <c>await using</c>. It never waits.</summary>
        public Task DisposeAsync()
        {
            Cancel();
            return Task.CompletedTask;
        }
    }
}
