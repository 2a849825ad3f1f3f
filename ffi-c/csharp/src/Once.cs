using System;
using System.Diagnostics.CodeAnalysis;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>A value made by one run of a factory, however many threads and tasks ask for it.</summary>
    /// <remarks>
    /// If the factory fails, its caller gets the exception and one waiter tries again. A cancellation is never cached.
    /// A factory that needs its own value gets <see cref="DeadlockException"/>. A timeout limits only the wait for
    /// somebody else's run; a token does too, and is also passed to an async factory. See <see cref="OnceOptions"/>
    /// for expiry, shared errors, and a run that outlives its caller.
    /// </remarks>
    public sealed class Once<T>
    {
        private readonly NativeHandle native;
        private readonly OnceCell<T> cell;
        private readonly Func<T> factory;
        private readonly Func<CancellationToken, Task<T>> asyncFactory;
        private readonly Overrides overrides = new Overrides();

        // A cache of the value, so that a ready Once needs no native call. A reset or an override clears it, and a
        // read that overlapped one of those does not fill it. It stays empty if values expire.
        private readonly bool expires;
        private readonly object cacheLock = new object();
        private volatile OnceCell<T>.Box ready;
        private int changesUnderWay;
        private long changesEnded;

        /// <summary>Makes an empty Once, whose factory is given at each call.</summary>
        /// <param name="cacheErrors">Whether a factory's exception goes to every caller until a reset.</param>
        /// <param name="name">Used in messages.</param>
        public Once(bool cacheErrors = false, string name = null)
            : this(new OnceOptions { CacheErrors = cacheErrors, Name = name })
        {
        }

        /// <summary>Makes an empty Once with a factory of its own.</summary>
        public Once(Func<T> factory, bool cacheErrors = false, string name = null)
            : this(factory, new OnceOptions { CacheErrors = cacheErrors, Name = name })
        {
        }

        /// <summary>Makes an empty Once with an async factory, which only <c>GetAsync</c> can start.</summary>
        public Once(Func<CancellationToken, Task<T>> factory, bool cacheErrors = false, string name = null)
            : this(factory, new OnceOptions { CacheErrors = cacheErrors, Name = name })
        {
        }

        /// <summary>Makes an empty Once with these options, whose factory is given at each call.</summary>
        /// <exception cref="ArgumentException">The ttl is negative or over 100 years.</exception>
        public Once(OnceOptions options)
        {
            native = options.Create(this, Native.gate_once_new, HandleKind.Once);
            cell = new OnceCell<T>(native, new GcRoots(), this, options.Shield);
            expires = options.Expires;
            Name = options.Name;
        }

        /// <summary>Makes an empty Once with these options, and a factory of its own.</summary>
        public Once(Func<T> factory, OnceOptions options) : this(options)
        {
            this.factory = Errors.NotNull(factory, nameof(factory));
            asyncFactory = token => Task.FromResult(factory());
        }

        /// <summary>Makes an empty Once with these options, and an async factory.</summary>
        public Once(Func<CancellationToken, Task<T>> factory, OnceOptions options) : this(options)
        {
            asyncFactory = Errors.NotNull(factory, nameof(factory));
        }

        /// <summary>The name that it was given, or null.</summary>
        public string Name { [return: MaybeNull] get; }

        /// <summary>Whether there is a value. It never waits.</summary>
        public bool IsSet => Ready != null;

        private OnceCell<T>.Box Ready => ready ?? RefreshCache();

        /// <summary>The value, made on this thread if there is none and nobody else is making it.</summary>
        /// <exception cref="ArgumentException">It is empty, and has no factory or only an async one.</exception>
        public T Get(CancellationToken cancellationToken = default)
        {
            var box = ready;
            return box != null ? box.Value : Get(factory, new Wait(cancellationToken));
        }

        /// <summary><see cref="Get(CancellationToken)"/>, waiting for a limited time.</summary>
        public T Get(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Get(factory, new Wait(timeout, cancellationToken));

        /// <summary><see cref="Get(CancellationToken)"/> with this factory.</summary>
        public T Get(Func<T> factory, CancellationToken cancellationToken = default) =>
            Get(Errors.NotNull(factory, nameof(factory)), new Wait(cancellationToken));

        /// <summary><see cref="Get(CancellationToken)"/> with this factory, waiting for a limited time.</summary>
        public T Get(Func<T> factory, TimeSpan timeout, CancellationToken cancellationToken = default) =>
            Get(Errors.NotNull(factory, nameof(factory)), new Wait(timeout, cancellationToken));

        /// <summary>The value. Waiting for it blocks no thread; a factory starts on its caller's context.</summary>
        public Task<T> GetAsync(CancellationToken cancellationToken = default) =>
            GetAsync(asyncFactory, new Wait(cancellationToken));

        /// <summary><see cref="GetAsync(CancellationToken)"/>, waiting for a limited time.</summary>
        public Task<T> GetAsync(TimeSpan timeout, CancellationToken cancellationToken = default) =>
            GetAsync(asyncFactory, new Wait(timeout, cancellationToken));

        /// <summary><see cref="GetAsync(CancellationToken)"/> with this factory.</summary>
        public Task<T> GetAsync(
            Func<CancellationToken, Task<T>> factory, CancellationToken cancellationToken = default) =>
            GetAsync(Errors.NotNull(factory, nameof(factory)), new Wait(cancellationToken));

        /// <summary><see cref="GetAsync(CancellationToken)"/> with this factory, waiting for a limited time.</summary>
        public Task<T> GetAsync(
            Func<CancellationToken, Task<T>> factory, TimeSpan timeout,
            CancellationToken cancellationToken = default) =>
            GetAsync(Errors.NotNull(factory, nameof(factory)), new Wait(timeout, cancellationToken));

        /// <summary>Gives the value if there is one. It never waits.</summary>
        public bool TryPeek([MaybeNullWhen(false)] out T value) => OnceCell<T>.Box.TryRead(Ready, out value);

        /// <summary>Stores a value if it is empty, and says whether it did.</summary>
        public bool Set(T value) => cell.Set(value);

        /// <summary>Empties it. A run under way still answers its own caller, but is not stored.</summary>
        public void Reset() => Change(() => cell.Reset());

        /// <summary>
        /// A reset that also gives up on the run under way: its waiters and later callers start a new one at once. The
        /// old factory is not stopped, so this is the one way that two can overlap.
        /// </summary>
        public void Abandon() => Change(() => cell.Abandon());

        /// <summary>Makes a value stand in, for every thread, until the result is disposed. Overrides nest.</summary>
        public IDisposable Override(T value) => overrides.Add(() => cell.Override(value, native), Change);

        /// <summary>Names the Once as messages do.</summary>
        public override string ToString() => Arguments.Describe("Once", Name);

        private T Get(Func<T> make, Wait wait)
        {
            var box = Ready;
            return box != null ? box.Value : cell.Get(make, wait);
        }

        private Task<T> GetAsync(Func<CancellationToken, Task<T>> make, Wait wait) =>
            Ready?.Completed ?? cell.GetAsync(make, wait);

        private OnceCell<T>.Box RefreshCache()
        {
            var endedBefore = Interlocked.Read(ref changesEnded);
            var box = cell.Peek();
            if (box == null || expires)
                return box;
            lock (cacheLock)
            {
                if (Volatile.Read(ref changesUnderWay) == 0 && Interlocked.Read(ref changesEnded) == endedBefore)
                    ready = box;
            }
            return box;
        }

        private void Change(Action change)
        {
            lock (cacheLock)
            {
                Interlocked.Increment(ref changesUnderWay);
                ready = null;
            }
            try
            {
                change();
            }
            finally
            {
                // In this order, so that RefreshCache sees the change as under way or as ended.
                Interlocked.Increment(ref changesEnded);
                Interlocked.Decrement(ref changesUnderWay);
            }
        }
    }
}
