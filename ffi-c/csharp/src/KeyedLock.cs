using System;
using System.Diagnostics.CodeAnalysis;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A reader/writer lock for each key, with a gate's fairness. An idle key takes no memory.</summary>
    /// <remarks>
    /// The blocking forms belong to their thread, which gets <see cref="DeadlockException"/> for locking the same key
    /// again, even to read it twice, unless the lock is reentrant. The async forms have no owner. Waits end as those
    /// of a <see cref="Group"/> do.
    /// </remarks>
    public sealed partial class KeyedLock
    {
        private static readonly BlockingCall<KeyRequest, ulong> EnterCall =
            (KeyRequest request, ref WaitOptions wait, out ulong permit) => request.Enter(ref wait, out permit);

        private readonly NativeHandle native;

        /// <summary>Makes a lock in which every key is idle.</summary>
        /// <param name="patience">As for a <see cref="Gate"/>.</param>
        /// <param name="name">Used in messages.</param>
        public KeyedLock(TimeSpan? patience = null, string name = null)
            : this(new KeyedLockOptions { Patience = patience, Name = name })
        {
        }

        /// <summary>Makes a lock with these options, in which every key is idle.</summary>
        public KeyedLock(KeyedLockOptions options)
        {
            var settings = new NativeGateOptions(options.Patience) { Reentrant = options.Reentrant ? 1 : 0 };
            native = settings.Create(this, options.Name, Native.gate_keyed_lock_new, HandleKind.KeyedLock);
            Name = options.Name;
            IsReentrant = options.Reentrant;
        }

        /// <summary>Whether a <see cref="Scope"/> may nest a read in a read, and either in a write.</summary>
        public bool IsReentrant { get; }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { [return: MaybeNull] get; }

        /// <summary>The number of keys that are held or awaited.</summary>
        public int Count
        {
            get
            {
                native.Check(Native.gate_keyed_lock_len(native.Id, out var count));
                return (int)count;
            }
        }

        /// <summary>Locks a key for this thread, together with any other readers.</summary>
        public Scope Read(LockKey key, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Read, new Wait(cancellationToken));

        /// <summary><see cref="Read(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Scope Read(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Read, new Wait(timeout, cancellationToken));

        /// <summary><see cref="Read(LockKey, CancellationToken)"/>, if that needs no wait.</summary>
        public bool TryRead(LockKey key, out Scope scope) => TryEnter(key, Constants.Read, out scope);

        /// <summary>
        /// Locks a key with any other readers, as <see cref="Group.EnterAsync(CancellationToken)"/> takes a seat.
        /// </summary>
        public PendingScope EnterReadAsync(LockKey key, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Read, new Wait(cancellationToken));

        /// <summary><see cref="EnterReadAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public PendingScope EnterReadAsync(
            LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Read, new Wait(timeout, cancellationToken));

        /// <summary>Locks a key together with any other readers, and blocks no thread.</summary>
        public Task<Permit> ReadAsync(LockKey key, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Read, new Wait(cancellationToken)).AsTask();

        /// <summary><see cref="ReadAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<Permit> ReadAsync(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Read, new Wait(timeout, cancellationToken)).AsTask();

        /// <summary>Locks a key for this thread, alone.</summary>
        public Scope Write(LockKey key, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Write, new Wait(cancellationToken));

        /// <summary><see cref="Write(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Scope Write(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Write, new Wait(timeout, cancellationToken));

        /// <summary><see cref="Write(LockKey, CancellationToken)"/>, if that needs no wait.</summary>
        public bool TryWrite(LockKey key, out Scope scope) => TryEnter(key, Constants.Write, out scope);

        /// <summary>
        /// Locks a key alone, as <see cref="Group.EnterAsync(CancellationToken)"/> takes a seat.
        /// </summary>
        public PendingScope EnterWriteAsync(LockKey key, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Write, new Wait(cancellationToken));

        /// <summary><see cref="EnterWriteAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public PendingScope EnterWriteAsync(
            LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Write, new Wait(timeout, cancellationToken));

        /// <summary>Locks a key alone, and blocks no thread.</summary>
        public Task<Permit> WriteAsync(LockKey key, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Write, new Wait(cancellationToken)).AsTask();

        /// <summary><see cref="WriteAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<Permit> WriteAsync(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAsync(key, Constants.Write, new Wait(timeout, cancellationToken)).AsTask();

        /// <summary>Names the lock as messages do.</summary>
        public override string ToString() => Arguments.Describe(nameof(KeyedLock), Name);

        private Scope Enter(LockKey key, uint access, Wait wait)
        {
            if (IsReentrant)
                return EnterAll(new[] { key }, access, wait);
            var request = new KeyRequest(native.Id, key, access);
            var status = wait.Block(EnterCall, request, out var permit);
            GC.KeepAlive(this);
            return status == Status.Ok ? new Scope(permit) : throw EntryError(status, request);
        }

        private bool TryEnter(LockKey key, uint access, out Scope scope)
        {
            if (IsReentrant)
                return TryEnterAll(new[] { key }, access, out scope);
            var request = new KeyRequest(native.Id, key, access);
            var status = Wait.Try.Block(EnterCall, request, out var permit);
            GC.KeepAlive(this);
            if (status != Status.Ok && status != Status.Timeout)
                throw EntryError(status, request);
            return Scope.From(status, permit, out scope);
        }

        private Exception EntryError(Status status, KeyRequest request)
        {
            var message = Errors.LastMessage();
            var isInside = status == Status.Deadlock &&
                           Scope.IsReentry(Wait.Try.Block(EnterCall, request, out var permit), permit);
            GC.KeepAlive(this);
            return status == Status.Deadlock ? DeadlockError(isInside, message) : Errors.From(status, message);
        }

        private static Exception DeadlockError(bool mayBeAwait, string message) => mayBeAwait
            ? Errors.AwaitInsideScope($"{nameof(EnterReadAsync)} or {nameof(EnterWriteAsync)}", message)
            : new DeadlockException(message);

        private PendingScope EnterAsync(LockKey key, uint access, Wait wait)
        {
            ThreadHolds.NoteAsyncPermit();
            var request = new KeyRequest(native.Id, key, access);
            // If this fails, the request fails in the same way, and reports that through its task.
            var permit = wait.Token.IsCancellationRequested ? 0 : request.TakeUncontended();
            GC.KeepAlive(this);
            return new PendingScope(permit, permit != 0 ? null : Request.ForPermit(this, wait, request.Start));
        }
    }
}
