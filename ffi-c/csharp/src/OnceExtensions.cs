using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary><c>GetAsync</c> for a factory that takes no token.</summary>
    /// <remarks>They are extensions so that a method with both forms is still given the token.</remarks>
    public static class OnceExtensions
    {
        /// <summary>The value, made by this factory if there is none. Waiting for it blocks no thread.</summary>
        public static Task<T> GetAsync<T>(
            this Once<T> once, Func<Task<T>> factory, CancellationToken cancellationToken = default) =>
            GetAsync(once, factory, Timeout.InfiniteTimeSpan, cancellationToken);

        /// <summary>The value, made by this factory if there is none, waiting for a limited time.</summary>
        public static Task<T> GetAsync<T>(
            this Once<T> once, Func<Task<T>> factory, TimeSpan timeout, CancellationToken cancellationToken = default)
        {
            Errors.NotNull(factory, nameof(factory));
            return Errors.NotNull(once, nameof(once)).GetAsync(_ => factory(), timeout, cancellationToken);
        }

        /// <summary>The value of a key, made by this factory if there is none. Waiting blocks no thread.</summary>
        public static Task<T> GetAsync<TKey, T>(
            this OnceMap<TKey, T> map, TKey key, Func<TKey, Task<T>> factory,
            CancellationToken cancellationToken = default) =>
            GetAsync(map, key, factory, Timeout.InfiniteTimeSpan, cancellationToken);

        /// <summary>The value of a key, made by this factory if there is none, waiting for a limited time.</summary>
        public static Task<T> GetAsync<TKey, T>(
            this OnceMap<TKey, T> map, TKey key, Func<TKey, Task<T>> factory, TimeSpan timeout,
            CancellationToken cancellationToken = default)
        {
            Errors.NotNull(factory, nameof(factory));
            return Errors.NotNull(map, nameof(map)).GetAsync(key, (it, _) => factory(it), timeout, cancellationToken);
        }
    }
}
