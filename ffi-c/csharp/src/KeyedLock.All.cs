using System;
using System.Collections.Generic;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    // Locking several keys at once.
    public sealed partial class KeyedLock
    {
        /// <summary>
        /// Locks all the keys or none, for this thread and together with any other readers. Repeated keys count
        /// once, and such calls never deadlock each other, whatever the order of their keys.
        /// </summary>
        /// <example><code>
        /// using (accounts.ReadAll(new LockKey[] { from, to })) { }
        /// </code></example>
        public Scope ReadAll(IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            EnterAll(keys, Constants.Read, new Wait(cancellationToken));

        /// <summary><c>ReadAll</c>, waiting for a limited time.</summary>
        public Scope ReadAll(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAll(keys, Constants.Read, new Wait(timeout, cancellationToken));

        /// <summary><c>ReadAll</c>, if that needs no wait.</summary>
        public bool TryReadAll(IEnumerable<LockKey> keys, out Scope scope) =>
            TryEnterAll(keys, Constants.Read, out scope);

        /// <summary><c>ReadAll</c> for <c>using (await ...)</c>. It blocks no thread, and has no owner.</summary>
        public PendingScope EnterReadAllAsync(
            IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            new PendingScope(0, ReadAllAsync(keys, cancellationToken));

        /// <summary><c>EnterReadAllAsync</c>, waiting for a limited time.</summary>
        public PendingScope EnterReadAllAsync(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new PendingScope(0, ReadAllAsync(keys, timeout, cancellationToken));

        /// <summary><c>ReadAll</c> as one permit that has no owner. It blocks no thread.</summary>
        public Task<Permit> ReadAllAsync(IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            AcquireAll(keys, Constants.Read, new Wait(cancellationToken));

        /// <summary><c>ReadAllAsync</c>, waiting for a limited time.</summary>
        public Task<Permit> ReadAllAsync(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            AcquireAll(keys, Constants.Read, new Wait(timeout, cancellationToken));

        /// <summary>
        /// Locks all the keys or none, for this thread and alone. Repeated keys count
        /// once, and such calls never deadlock each other, whatever the order of their keys.
        /// </summary>
        /// <example><code>
        /// using (accounts.WriteAll(new LockKey[] { from, to })) { }
        /// </code></example>
        public Scope WriteAll(IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            EnterAll(keys, Constants.Write, new Wait(cancellationToken));

        /// <summary><c>WriteAll</c>, waiting for a limited time.</summary>
        public Scope WriteAll(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            EnterAll(keys, Constants.Write, new Wait(timeout, cancellationToken));

        /// <summary><c>WriteAll</c>, if that needs no wait.</summary>
        public bool TryWriteAll(IEnumerable<LockKey> keys, out Scope scope) =>
            TryEnterAll(keys, Constants.Write, out scope);

        /// <summary><c>WriteAll</c> for <c>using (await ...)</c>. It blocks no thread, and has no owner.</summary>
        public PendingScope EnterWriteAllAsync(
            IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            new PendingScope(0, WriteAllAsync(keys, cancellationToken));

        /// <summary><c>EnterWriteAllAsync</c>, waiting for a limited time.</summary>
        public PendingScope EnterWriteAllAsync(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            new PendingScope(0, WriteAllAsync(keys, timeout, cancellationToken));

        /// <summary><c>WriteAll</c> as one permit that has no owner. It blocks no thread.</summary>
        public Task<Permit> WriteAllAsync(IEnumerable<LockKey> keys, CancellationToken cancellationToken = default) =>
            AcquireAll(keys, Constants.Write, new Wait(cancellationToken));

        /// <summary><c>WriteAllAsync</c>, waiting for a limited time.</summary>
        public Task<Permit> WriteAllAsync(
            IEnumerable<LockKey> keys, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            AcquireAll(keys, Constants.Write, new Wait(timeout, cancellationToken));

        private Scope EnterAll(IEnumerable<LockKey> keys, uint access, Wait wait)
        {
            native.Check(EnterAll(keys, access, wait, out var permit));
            GC.KeepAlive(this);
            return new Scope(permit);
        }

        private bool TryEnterAll(IEnumerable<LockKey> keys, uint access, out Scope scope)
        {
            var status = EnterAll(keys, access, Wait.Try, out var permit);
            if (status != Status.Timeout)
                native.Check(status);
            GC.KeepAlive(this);
            return Scope.From(status, permit, out scope);
        }

        private Status EnterAll(IEnumerable<LockKey> keys, uint access, Wait wait, out ulong permit)
        {
            var set = new KeySet(native.Id, keys, access);
            var status = IsReentrant ? set.EnterTracked(wait, out permit) : set.Enter(wait, out permit);
            if (status != Status.Deadlock)
                return status;
            var message = Errors.LastMessage();
            var mayBeAwait =
                IsReentrant ? set.IsBehindOtherCode : Scope.IsReentry(set.Enter(Wait.Try, out permit), permit);
            throw DeadlockError(mayBeAwait, message);
        }

        private Task<Permit> AcquireAll(IEnumerable<LockKey> keys, uint access, Wait wait)
        {
            ThreadHolds.NoteAsyncPermit();
            return Request.ForPermit(this, wait, new KeySet(native.Id, keys, access).Start);
        }
    }
}
