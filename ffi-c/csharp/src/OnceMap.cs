using System;
using System.Collections.Generic;
using System.Runtime.ExceptionServices;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>
    /// A <see cref="Once{T}"/> for each key. Keys never block each other, and one that failed or was reset leaves
    /// nothing behind.
    /// </summary>
    public sealed class OnceMap<TKey, T>
    {
        private readonly Owned native;
        private readonly Vault vault = new Vault();
        private readonly IEqualityComparer<TKey> comparer;
        private readonly Func<TKey, T> factory;
        private readonly Func<TKey, CancellationToken, Task<T>> asyncFactory;

        /// <summary>Makes an empty map.</summary>
        /// <param name="factory">Makes the value of a key. It may ask for other keys.</param>
        /// <param name="cacheErrors">Whether a factory's exception goes to its key's callers until a reset.</param>
        /// <param name="name">Used in messages.</param>
        /// <param name="comparer">Compares keys, under no lock. Left out, they compare themselves.</param>
        public OnceMap(
            Func<TKey, T> factory, bool cacheErrors = false, string name = null,
            IEqualityComparer<TKey> comparer = null)
            : this((key, token) => Task.FromResult(factory(key)), cacheErrors, name, comparer)
        {
            this.factory = Errors.NotNull(factory, nameof(factory));
        }

        /// <summary>Makes an empty map with an async factory, which only <c>GetAsync</c> can start.</summary>
        public OnceMap(
            Func<TKey, CancellationToken, Task<T>> factory, bool cacheErrors = false, string name = null,
            IEqualityComparer<TKey> comparer = null)
        {
            asyncFactory = Errors.NotNull(factory, nameof(factory));
            native = Arguments.NewOnce(this, Native.gate_once_map_new, Kind.OnceMap, cacheErrors, name);
            this.comparer = comparer ?? EqualityComparer<TKey>.Default;
            Name = name;
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { get; }

        /// <summary>The number of keys that hold a result or are in use.</summary>
        public int Count
        {
            get
            {
                native.Check(Native.gate_once_map_len(native.Id, out var count));
                return (int)count;
            }
        }

        /// <summary>The value of a key, made on this thread if there is none and nobody else is making it.</summary>
        public T Get(TKey key, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), new Wait(cancellationToken));

        /// <summary><see cref="Get(TKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public T Get(TKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), new Wait(timeout, cancellationToken));

        /// <summary>The value of a key. Waiting for it blocks no thread.</summary>
        public Task<T> GetAsync(TKey key, CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), new Wait(cancellationToken));

        /// <summary><see cref="GetAsync(TKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<T> GetAsync(TKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), new Wait(timeout, cancellationToken));

        /// <summary>Gives the value of a key if there is one. It never waits.</summary>
        public bool TryPeek(TKey key, out T value) => OnceCell<T>.Box.TryRead(Peek(Wrap(key)), out value);

        /// <summary>Stores a value if the key is empty, and says whether it did.</summary>
        public bool Set(TKey key, T value)
        {
            using (var once = Find(Wrap(key)))
                return Cell(once).Set(value);
        }

        /// <summary>Empties a key. A run under way still answers its own caller, but is not stored.</summary>
        public void Reset(TKey key)
        {
            using (var once = Find(Wrap(key)))
                Cell(once).Reset();
        }

        /// <summary>Resets every key.</summary>
        public void Clear() => native.Check(Native.gate_once_map_clear(native.Id));

        /// <summary>Names the map as messages do.</summary>
        public override string ToString() => Arguments.Describe("OnceMap", Name);

        private T Get(HashedKey key, Wait wait)
        {
            var box = Peek(key);
            return box != null ? box.Value : Make(key, wait);
        }

        private T Make(HashedKey key, Wait wait)
        {
            using (var once = Find(key))
                return Cell(once).Get(factory == null ? (Func<T>)null : () => factory(key.Value), wait);
        }

        private Task<T> GetAsync(HashedKey key, Wait wait) => Peek(key)?.Completed ?? MakeAsync(key, wait);

        private async Task<T> MakeAsync(HashedKey key, Wait wait)
        {
            using (var once = Find(key))
                return await Cell(once).GetAsync(token => asyncFactory(key.Value, token), wait).ConfigureAwait(false);
        }

        private OnceCell<T> Cell(Owned once) => new OnceCell<T>(once, vault, this);

        private HashedKey Wrap(TKey key) => new HashedKey(Errors.NotNull(key, nameof(key)), comparer);

        private OnceCell<T>.Box Peek(HashedKey key)
        {
            var failures = Failures.Mark();
            var given = Vault.Root(key);
            var status = Native.gate_once_map_peek_by(native.Id, key.Hash, given, Callbacks.Equality, out var view);
            Vault.Forget(given);
            Check(status, failures);
            var box = OnceCell<T>.Open(view);
            GC.KeepAlive(this);
            return box;
        }

        private Owned Find(HashedKey key)
        {
            var failures = Failures.Mark();
            var given = vault.Lend(key);
            var status = Native.gate_once_map_once_by(
                native.Id, key.Hash, given, Callbacks.Equality, Vault.Destroy, out var once);
            Check(status, failures);
            GC.KeepAlive(this);
            return new Owned(once, Kind.Once);
        }

        private void Check(Status status, Failures failures)
        {
            if (status == Status.CallbackFailed)
                ExceptionDispatchInfo.Capture(failures.Take()[0]).Throw();
            native.Check(status);
        }

        private sealed class HashedKey
        {
            public readonly TKey Value;
            public readonly uint Hash;
            private readonly IEqualityComparer<TKey> comparer;

            public HashedKey(TKey value, IEqualityComparer<TKey> comparer)
            {
                Value = value;
                Hash = unchecked((uint)comparer.GetHashCode(value));
                this.comparer = comparer;
            }

            public override bool Equals(object other) => comparer.Equals(((HashedKey)other).Value, Value);

            public override int GetHashCode() => unchecked((int)Hash);
        }
    }
}
