using System;
using System.Collections.Generic;
using System.ComponentModel;
using System.Threading;
using LibGate.Interop;

namespace LibGate
{
    // Data binding.
    public sealed partial class Property<T>
    {
        private static readonly PropertyChangedEventArgs ValueChanged = new PropertyChangedEventArgs(nameof(Value));

        private readonly List<Binding> bindings = new List<Binding>();

        /// <summary>Raised for <see cref="Value"/> after a write that changed it.</summary>
        /// <remarks>
        /// A handler runs on the <see cref="SynchronizationContext"/> on which it was added: at once for a write made
        /// there, and otherwise by one post for all the writes made until that runs. One that was added with no
        /// context is called as a subscriber is, or for an async update on the context of that update's caller.
        /// </remarks>
        public event PropertyChangedEventHandler PropertyChanged
        {
            add
            {
                foreach (PropertyChangedEventHandler handler in value?.GetInvocationList() ?? new Delegate[0])
                    AddHandler(handler);
            }
            remove
            {
                foreach (PropertyChangedEventHandler handler in value?.GetInvocationList() ?? new Delegate[0])
                    RemoveHandler(handler);
            }
        }

        private void AddHandler(PropertyChangedEventHandler handler)
        {
            var binding = new Binding(this, handler);
            lock (bindings)
                bindings.Add(binding);
        }

        private void RemoveHandler(PropertyChangedEventHandler handler)
        {
            Binding binding;
            lock (bindings)
            {
                var index = bindings.FindLastIndex(entry => entry.Handler == handler);
                if (index < 0)
                    return;
                binding = bindings[index];
                bindings.RemoveAt(index);
            }
            binding.Remove();
        }

        /// <summary>One handler of <see cref="PropertyChanged"/>.</summary>
        private sealed class Binding
        {
            public readonly PropertyChangedEventHandler Handler;

            private readonly Property<T> property;
            private readonly Subscription subscription;
            private readonly SynchronizationContext context = WatchedContext.Unwrap(Contexts.Current);
            private readonly Thread uiThread = Contexts.OfUiThread == null ? null : Thread.CurrentThread;
            private Revision previous;

            /// <summary>The context in which a call is queued, so that a busy one gets no backlog.</summary>
            private SynchronizationContext postedTo;

            private volatile bool isRemoved;

            public Binding(Property<T> property, PropertyChangedEventHandler handler)
            {
                this.property = property;
                Handler = handler;
                previous = property.Current;
                subscription = property.SubscribeToRevisions(OnWrite, latest: false);
            }

            public void Remove()
            {
                isRemoved = true;
                subscription.Cancel();
            }

            private void OnWrite(Revision revision)
            {
                var before = previous;
                previous = revision;
                // A write that raced the subscription leaves a gap, across which nothing is known.
                if (before.Number + 1 == revision.Number && Identity.IsSameOrEqual(before.Value, revision.Value))
                    return;
                var target = context ?? (revision as AsyncRevision)?.CallerContext;
                if (target == null || IsOn(target))
                    Handler(property, ValueChanged);
                else if (Interlocked.Exchange(ref postedTo, target) != target)
                    Post(target);
            }

            /// <summary>WPF makes a new context for each message, so the thread is compared too.</summary>
            private bool IsOn(SynchronizationContext target)
            {
                var current = WatchedContext.Unwrap(Contexts.Current);
                return current == target ||
                       (Thread.CurrentThread == uiThread && current?.GetType() == target.GetType());
            }

            private void Post(SynchronizationContext target)
            {
                try
                {
                    target.Post(_ => RaisePosted(), null);
                }
                catch
                {
                    Interlocked.Exchange(ref postedTo, null);
                    throw;
                }
            }

            private void RaisePosted()
            {
                // A full fence: a write either is seen by the handler, or posts again.
                Interlocked.Exchange(ref postedTo, null);
                if (!isRemoved)
                    Handler(property, ValueChanged);
            }
        }
    }
}
