using System;
using System.Collections;
using System.Collections.Generic;
using System.ComponentModel;
using System.Runtime.CompilerServices;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A set of objects, by identity and in order of joining, that keeps none of them alive.</summary>
    /// <remarks>
    /// A member leaves by itself once it has been collected; a <see cref="Handle{T}"/> also leaves when it is closed.
    /// Members may join and leave during a broadcast or an enumeration, on any thread.
    /// </remarks>
    public sealed class Registry<T> : IReadOnlyCollection<T> where T : class
    {
        private const string AsyncVisitRemedy = "use BroadcastAsync";
        private const string AsyncOnFinalizeRemedy = "have it put the id in a queue that an async loop reads";
        private const string VisitsFailed = "visits of a broadcast failed; every other member was visited";

        /// <summary>A proxy handle for each member that is no handle. It is finalized when that is collected.</summary>
        private static readonly ConditionalWeakTable<T, NativeHandle> Proxies =
            new ConditionalWeakTable<T, NativeHandle>();

        private readonly NativeHandle native;
        private readonly GcRoots callbacks = new GcRoots();

        /// <summary>Makes an empty registry.</summary>
        public Registry()
        {
            Errors.Check(Native.gate_registry_new(out var id));
            native = NativeHandle.OfTool(this, id, HandleKind.Registry);
        }

        /// <summary>
        /// The number of members. One that was collected counts until the finalizer thread reaches it.
        /// </summary>
        public int Count
        {
            get
            {
                native.Check(Native.gate_registry_len(native.Id, out var count));
                return (int)count;
            }
        }

        /// <summary>Adds a member, and gives its membership id. Adding it again changes nothing.</summary>
        /// <param name="member">Any object, or an open handle.</param>
        /// <param name="onFinalize">
        /// Called once with the membership id after the member has been collected or finalized, while the registry
        /// lives. The registry keeps this delegate, so it must not capture the member.
        /// </param>
        /// <exception cref="ObjectDisposedException">The member is a closed handle.</exception>
        /// <exception cref="ArgumentException">The callback is async.</exception>
        public long Add(T member, Action<long> onFinalize = null)
        {
            SyncCallbacks.RefuseAsyncVoid(onFinalize, nameof(onFinalize), AsyncOnFinalizeRemedy);
            var handle = Errors.NotNull(member, nameof(member)) as IHandle;
            var id = (handle?.Native ?? ProxyOf(member)).Id;
            ulong membership;
            var status = onFinalize == null
                ? Native.gate_registry_add(native.Id, id, IntPtr.Zero, IntPtr.Zero, IntPtr.Zero, out membership)
                : Native.gate_registry_add(
                    native.Id, id, Callbacks.Member, callbacks.Add(onFinalize), GcRoots.Destroy, out membership);
            GC.KeepAlive(member);
            handle?.Check(status);
            native.Check(status);
            return (long)membership;
        }

        /// <summary>Refuses a callback that returns a task, which nothing would await.</summary>
        [EditorBrowsable(EditorBrowsableState.Never)]
        public long Add<TTask>(T member, TaskCallback<long, TTask> onFinalize) where TTask : Task =>
            throw SyncCallbacks.Refusal(nameof(onFinalize), AsyncOnFinalizeRemedy);

        /// <summary>Removes a member and cancels its callback. Says whether it was one.</summary>
        public bool Remove(T member) => Ask(Native.gate_registry_remove, member);

        /// <summary>Whether this very object is a member.</summary>
        public bool Contains(T member) => Ask(Native.gate_registry_contains, member);

        /// <summary>Visits each member. It stays alive during its visit, and a handle is not finalized.</summary>
        /// <exception cref="AggregateException">Visits or finalizers failed. The rest ran.</exception>
        /// <exception cref="ArgumentException">The visit is async: use <see cref="BroadcastAsync"/>.</exception>
        public void Broadcast(Action<T> visit)
        {
            SyncCallbacks.RefuseAsyncVoid(Errors.NotNull(visit, nameof(visit)), nameof(visit), AsyncVisitRemedy);
            // gate_registry_broadcast cannot be used: a member may be collected while it is leased, and what its
            // callbacks then throw must be logged and not given to this caller. Walk tells the two apart.
            var failures = Failures.Mark();
            using (var members = Walk())
            {
                while (members.MoveNext())
                {
                    try
                    {
                        visit(members.Current);
                    }
                    catch (Exception error)
                    {
                        Failures.Add(error);
                    }
                }
            }
            failures.Throw(VisitsFailed);
        }

        /// <summary>Refuses a visit that returns a task, which nothing would await.</summary>
        [EditorBrowsable(EditorBrowsableState.Never)]
        public void Broadcast<TTask>(TaskCallback<T, TTask> visit) where TTask : Task =>
            throw SyncCallbacks.Refusal(nameof(visit), AsyncVisitRemedy);

        /// <summary>
        /// <see cref="Broadcast(Action{T})"/> with a visit that is awaited before the next begins, on the caller's
        /// context. The token is checked before each visit.
        /// </summary>
        /// <exception cref="AggregateException">Visits or finalizers failed. The rest ran.</exception>
        public Task BroadcastAsync(Func<T, Task> visit, CancellationToken cancellationToken = default) =>
            VisitEachAsync(Errors.NotNull(visit, nameof(visit)), cancellationToken);

        /// <summary>Walks over the members as <see cref="Broadcast(Action{T})"/> does.</summary>
        public IEnumerator<T> GetEnumerator()
        {
            var members = Walk();
            try
            {
                while (Reporting(members.MoveNext))
                    yield return members.Current;
            }
            finally
            {
                Reporting(() => End(members));
            }
        }

        IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

        private async Task VisitEachAsync(Func<T, Task> visit, CancellationToken token)
        {
            var errors = new List<Exception>();
            var members = Walk();
            var isCancelled = false;
            try
            {
                while (Collecting(members.MoveNext, errors) && !(isCancelled = token.IsCancellationRequested))
                {
                    try
                    {
                        await (visit(members.Current) ??
                               throw new ArgumentException("the visit of a broadcast returned null; return a task"));
                    }
                    catch (OperationCanceledException) when (token.IsCancellationRequested)
                    {
                        isCancelled = true;
                        break;
                    }
                    catch (Exception error)
                    {
                        errors.Add(error);
                    }
                }
            }
            finally
            {
                Collecting(() => End(members), errors);
            }
            var summary = isCancelled ? "visits of a broadcast failed before it was cancelled" : VisitsFailed;
            if (errors.Count > 0)
                throw new AggregateException(summary, errors);
            if (isCancelled)
                throw new OperationCanceledException(token);
        }

        /// <summary>Failures belong to a thread, so they are taken before the next await.</summary>
        private static bool Collecting(Func<bool> step, List<Exception> errors)
        {
            var failures = Failures.Mark();
            var result = step();
            errors.AddRange(failures.Take() ?? new List<Exception>());
            return result;
        }

        private static bool End(IEnumerator<T> members)
        {
            members.Dispose();
            return false;
        }

        private static bool Reporting(Func<bool> step)
        {
            var failures = Failures.Mark();
            var result = step();
            failures.Throw("finalizers failed of a handle that was closed while it was enumerated; the rest ran");
            return result;
        }

        /// <summary>Finds or makes a proxy. A resurrected member gets a new one, as its old one is finalized.</summary>
        private static NativeHandle ProxyOf(T member)
        {
            while (true)
            {
                var proxy = Proxies.GetValue(member, NewProxy);
                var status = Native.gate_handle_lease(proxy.Id, out var view);
                if (status != Status.InvalidHandle && status != Status.Closed)
                {
                    proxy.Check(status);
                    var isWatching = GcRoots.Target(view.Value) != null;
                    ReleaseAndLog(view);
                    if (isWatching)
                        return proxy;
                }
                lock (Proxies)
                {
                    if (Proxies.TryGetValue(member, out var known) && known == proxy)
                        Proxies.Remove(member);
                }
            }
        }

        /// <summary>Ends a lease. If its member was just collected, failing callbacks are logged.</summary>
        private static void ReleaseAndLog(View view)
        {
            var failures = Failures.Mark();
            Native.gate_lease_release(view.Lease);
            failures.Report();
        }

        private static NativeHandle NewProxy(T member)
        {
            Errors.Check(Native.gate_handle_new(GcRoots.Weak(member), GcRoots.Destroy, out var id));
            return new NativeHandle(id, HandleKind.Handle);
        }

        private delegate Status Question(ulong registry, ulong handle, out int answer);

        private bool Ask(Question question, T member)
        {
            var handle = (Errors.NotNull(member, nameof(member)) as IHandle)?.Native;
            if (handle == null && !Proxies.TryGetValue(member, out handle))
                return false;
            var status = question(native.Id, handle.Id, out var answer);
            GC.KeepAlive(member);
            if (status == Status.InvalidHandle && handle.IsDisposed)
                return false;
            native.Check(status);
            return answer != 0;
        }

        /// <summary>If a step ends a handle's last lease, its finalizers add to <see cref="Failures"/>.</summary>
        private IEnumerator<T> Walk()
        {
            ulong id;
            native.Check(Native.gate_registry_iterate(native.Id, out id));
            using (var cursor = new NativeHandle(id, HandleKind.Cursor))
            {
                while (true)
                {
                    View view;
                    cursor.Check(Native.gate_cursor_next(cursor.Id, out view));
                    if (view.Lease == 0)
                        break;
                    var found = GcRoots.Target(view.Value);
                    var member = (T)(found is HandleContents ? ((HandleContents)found).Handle.Target : found);
                    if (member is IHandle)
                    {
                        using (new NativeHandle(view.Lease, HandleKind.Lease))
                            yield return member;
                    }
                    else
                    {
                        ReleaseAndLog(view);
                        if (member != null)
                            yield return member;
                    }
                }
            }
            GC.KeepAlive(this);
        }
    }
}
