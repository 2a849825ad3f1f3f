using System;
using System.Collections.Generic;
using System.Diagnostics.CodeAnalysis;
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
        private readonly NativeHandle native;
        private readonly GcRoots roots = new GcRoots();
        private readonly Overrides overrides = new Overrides();
        private readonly IEqualityComparer<TKey> comparer;
        private readonly bool isShielded;
        private readonly Func<TKey, T> factory;
        private readonly Func<TKey, CancellationToken, Task<T>> asyncFactory;

        /// <summary>Makes an empty map, whose factory is given at each call.</summary>
        /// <param name="cacheErrors">Whether a factory's exception goes to its key's callers until a reset.</param>
        /// <param name="name">Used in messages.</param>
        /// <param name="comparer">Compares keys, under no lock. Left out, they compare themselves.</param>
        public OnceMap(bool cacheErrors = false, string name = null, IEqualityComparer<TKey> comparer = null)
            : this(new OnceOptions { CacheErrors = cacheErrors, Name = name }, comparer)
        {
        }

        /// <summary>Makes an empty map with a factory of its own, which may ask for other keys.</summary>
        public OnceMap(
            Func<TKey, T> factory, bool cacheErrors = false, string name = null,
            IEqualityComparer<TKey> comparer = null)
            : this(factory, new OnceOptions { CacheErrors = cacheErrors, Name = name }, comparer)
        {
        }

        /// <summary>Makes an empty map with an async factory, which only <c>GetAsync</c> can start.</summary>
        public OnceMap(
            Func<TKey, CancellationToken, Task<T>> factory, bool cacheErrors = false, string name = null,
            IEqualityComparer<TKey> comparer = null)
            : this(factory, new OnceOptions { CacheErrors = cacheErrors, Name = name }, comparer)
        {
        }

        /// <summary>Makes an empty map with these options, whose factory is given at each call.</summary>
        /// <exception cref="ArgumentException">The ttl is negative or over 100 years.</exception>
        public OnceMap(OnceOptions options, IEqualityComparer<TKey> comparer = null)
        {
            native = options.Create(this, Native.gate_once_map_new, HandleKind.OnceMap);
            this.comparer = comparer ?? EqualityComparer<TKey>.Default;
            isShielded = options.Shield;
            Name = options.Name;
        }

        /// <summary>Makes an empty map with these options, and a factory of its own.</summary>
        public OnceMap(Func<TKey, T> factory, OnceOptions options, IEqualityComparer<TKey> comparer = null)
            : this(options, comparer)
        {
            this.factory = Errors.NotNull(factory, nameof(factory));
            asyncFactory = (key, token) => Task.FromResult(factory(key));
        }

        /// <summary>Makes an empty map with these options, and an async factory.</summary>
        public OnceMap(
            Func<TKey, CancellationToken, Task<T>> factory, OnceOptions options,
            IEqualityComparer<TKey> comparer = null)
            : this(options, comparer)
        {
            asyncFactory = Errors.NotNull(factory, nameof(factory));
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { [return: MaybeNull] get; }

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
        /// <exception cref="ArgumentException">It is empty, and there is no factory or only an async one.</exception>
        public T Get(TKey key, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), factory, new Wait(cancellationToken));

        /// <summary><see cref="Get(TKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public T Get(TKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), factory, new Wait(timeout, cancellationToken));

        /// <summary><see cref="Get(TKey, CancellationToken)"/> with this factory.</summary>
        public T Get(TKey key, Func<TKey, T> factory, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), Errors.NotNull(factory, nameof(factory)), new Wait(cancellationToken));

        /// <summary><see cref="Get(TKey, CancellationToken)"/> with this factory, waiting for a limited time.</summary>
        public T Get(
            TKey key, Func<TKey, T> factory, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Get(Wrap(key), Errors.NotNull(factory, nameof(factory)), new Wait(timeout, cancellationToken));

        /// <summary>The value of a key. Waiting for it blocks no thread.</summary>
        public Task<T> GetAsync(TKey key, CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), asyncFactory, new Wait(cancellationToken));

        /// <summary><see cref="GetAsync(TKey, CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<T> GetAsync(TKey key, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), asyncFactory, new Wait(timeout, cancellationToken));

        /// <summary><see cref="GetAsync(TKey, CancellationToken)"/> with this factory.</summary>
        public Task<T> GetAsync(
            TKey key, Func<TKey, CancellationToken, Task<T>> factory, CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), Errors.NotNull(factory, nameof(factory)), new Wait(cancellationToken));

        /// <summary>
        /// <see cref="GetAsync(TKey, CancellationToken)"/> with this factory, waiting for a limited time.
        /// </summary>
        public Task<T> GetAsync(
            TKey key, Func<TKey, CancellationToken, Task<T>> factory, TimeSpan timeout,
            CancellationToken cancellationToken = default) =>
            GetAsync(Wrap(key), Errors.NotNull(factory, nameof(factory)), new Wait(timeout, cancellationToken));

        /// <summary>Whether a key has a value. It never waits.</summary>
        public bool IsSet(TKey key) => Peek(Wrap(key)) != null;

        /// <summary>Gives the value of a key if there is one. It never waits.</summary>
        public bool TryPeek(TKey key, [MaybeNullWhen(false)] out T value) =>
            OnceCell<T>.Box.TryRead(Peek(Wrap(key)), out value);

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

        /// <summary><see cref="Once{T}.Abandon"/> for one key.</summary>
        public void Abandon(TKey key)
        {
            using (var once = Find(Wrap(key)))
                Cell(once).Abandon();
        }

        /// <summary>Makes a value stand in for a key, until the result is disposed. Overrides nest.</summary>
        public IDisposable Override(TKey key, T value)
        {
            using (var once = Find(Wrap(key)))
                return overrides.Add(() => Cell(once).Override(value, native), change => change());
        }

        /// <summary>Resets every key.</summary>
        public void Clear() => native.Check(Native.gate_once_map_clear(native.Id));

        /// <summary>Names the map as messages do.</summary>
        public override string ToString() => Arguments.Describe("OnceMap", Name);

        private T Get(HashedKey key, Func<TKey, T> make, Wait wait)
        {
            var box = Peek(key);
            return box != null ? box.Value : Make(key, make, wait);
        }

        private T Make(HashedKey key, Func<TKey, T> make, Wait wait)
        {
            using (var once = Find(key))
                return Cell(once).Get(make == null ? (Func<T>)null : () => make(key.Value), wait);
        }

        private Task<T> GetAsync(HashedKey key, Func<TKey, CancellationToken, Task<T>> make, Wait wait) =>
            Peek(key)?.Completed ?? MakeAsync(key, make, wait);

        private async Task<T> MakeAsync(HashedKey key, Func<TKey, CancellationToken, Task<T>> make, Wait wait)
        {
            var bound = make == null ? (Func<CancellationToken, Task<T>>)null : token => make(key.Value, token);
            using (var once = Find(key))
                return await Cell(once).GetAsync(bound, wait).ConfigureAwait(false);
        }

        private OnceCell<T> Cell(NativeHandle once) => new OnceCell<T>(once, roots, this, isShielded);

        private HashedKey Wrap(TKey key) => new HashedKey(Errors.NotNull(key, nameof(key)), comparer);

        private OnceCell<T>.Box Peek(HashedKey key)
        {
            var given = GcRoots.Strong(key);
            var status = Native.gate_once_map_peek_by(native.Id, key.Hash, given, Callbacks.Equality, out var view);
            GcRoots.Free(given);
            native.Check(status);
            var box = (OnceCell<T>.Box)view.Take();
            GC.KeepAlive(this);
            return box;
        }

        private NativeHandle Find(HashedKey key)
        {
            var given = roots.Add(key);
            var status = Native.gate_once_map_once_by(
                native.Id, key.Hash, given, Callbacks.Equality, GcRoots.Destroy, out var once);
            native.Check(status);
            GC.KeepAlive(this);
            return new NativeHandle(once, HandleKind.Once);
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
