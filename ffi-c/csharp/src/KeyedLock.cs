using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A reader/writer lock for each key, with a gate's fairness. An idle key takes no memory.</summary>
    /// <remarks>
    /// The blocking forms belong to their thread, which gets <see cref="DeadlockException"/> for locking the same key
    /// again, even to read it twice. The async forms have no owner. Waits end as those of a <see cref="Group"/> do.
    /// </remarks>
    public sealed class KeyedLock
    {
        private static readonly Blocking<Claim, ulong> EnterCall =
            (Claim claim, ref WaitOptions wait, out ulong permit) => claim.Enter(ref wait, out permit);

        private readonly Owned native;

        /// <summary>Makes a lock in which every key is idle.</summary>
        /// <param name="patience">As for a <see cref="Gate"/>.</param>
        /// <param name="name">Used in messages.</param>
        public KeyedLock(TimeSpan? patience = null, string name = null)
        {
            native = Arguments.New(this, Native.gate_keyed_lock_new, Kind.KeyedLock, patience, name);
            Name = name;
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { get; }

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

        /// <summary>Locks a key together with any other readers, and blocks no thread.</summary>
        public Task<Permit> ReadAsync(LockKey key, CancellationToken cancellationToken = default) =>
            Acquire(key, Constants.Read, new Wait(cancellationToken));

        /// <summary><see cref="ReadAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<Permit> ReadAsync(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Acquire(key, Constants.Read, new Wait(timeout, cancellationToken));

        /// <summary>Locks a key for this thread, alone.</summary>
        public Scope Write(LockKey key, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Write, new Wait(cancellationToken));

        /// <summary><see cref="Write(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Scope Write(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Enter(key, Constants.Write, new Wait(timeout, cancellationToken));

        /// <summary><see cref="Write(LockKey, CancellationToken)"/>, if that needs no wait.</summary>
        public bool TryWrite(LockKey key, out Scope scope) => TryEnter(key, Constants.Write, out scope);

        /// <summary>Locks a key alone, and blocks no thread.</summary>
        public Task<Permit> WriteAsync(LockKey key, CancellationToken cancellationToken = default) =>
            Acquire(key, Constants.Write, new Wait(cancellationToken));

        /// <summary><see cref="WriteAsync(LockKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<Permit> WriteAsync(LockKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Acquire(key, Constants.Write, new Wait(timeout, cancellationToken));

        /// <summary>Names the lock as messages do.</summary>
        public override string ToString() => Arguments.Describe(nameof(KeyedLock), Name);

        private Scope Enter(LockKey key, uint access, Wait wait)
        {
            native.Check(wait.Block(EnterCall, new Claim(native.Id, key, access), out var permit));
            return new Scope(permit);
        }

        private bool TryEnter(LockKey key, uint access, out Scope scope)
        {
            var status = Wait.Try.Block(EnterCall, new Claim(native.Id, key, access), out var permit);
            return Scope.From(native, status, permit, out scope);
        }

        private Task<Permit> Acquire(LockKey key, uint access, Wait wait) =>
            Request.ForId(this, wait, new Claim(native.Id, key, access).Start, id => new Permit(id));

        private unsafe struct Claim
        {
            private readonly ulong locks;
            private readonly long integer;
            private readonly byte[] text;
            private readonly uint access;

            public Claim(ulong locks, LockKey key, uint access)
            {
                this.locks = locks;
                this.access = access;
                integer = key.Integer;
                text = key.Text == null ? null : Arguments.Exact(key.Text, nameof(key));
            }

            public Status Enter(ref WaitOptions wait, out ulong permit)
            {
                fixed (byte* pinned = text)
                    return Native.gate_keyed_lock_enter(locks, ToKey(pinned), access, ref wait, out permit);
            }

            public Status Start(IntPtr callback, IntPtr context, out ulong request)
            {
                fixed (byte* pinned = text)
                {
                    var key = ToKey(pinned);
                    return Native.gate_keyed_lock_acquire_async(locks, key, access, callback, context, out request);
                }
            }

            private Key ToKey(byte* pinned)
            {
                if (text == null)
                    return new Key { Kind = Constants.KeyInt, Integer = integer };
                return new Key { Kind = Constants.KeyString, Text = pinned, Length = (UIntPtr)(text.Length - 1) };
            }
        }
    }

    /// <summary>A key of a <see cref="KeyedLock"/>. Integers and strings convert to it, and 1 is not "1".</summary>
    public struct LockKey
    {
        internal readonly long Integer;
        internal readonly string Text;

        private LockKey(long integer, string text)
        {
            Integer = integer;
            Text = text;
        }

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(long key) => new LockKey(key, null);

        /// <summary>A string as a key, which is compared exactly.</summary>
        public static implicit operator LockKey(string key) => new LockKey(0, Errors.NotNull(key, nameof(key)));
    }
}
