using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>The writes that only a <see cref="Property{T}"/> of numbers has.</summary>
    public static class PropertyExtensions
    {
        /// <summary>Adds to the value atomically, and gives the sum.</summary>
        /// <exception cref="LimitExceededException">The sum would overflow. Nothing changes.</exception>
        public static long Add(this Property<long> property, long amount) =>
            Apply(property, amount, (it, by) => Sum(it, it.Get(), by, long.MinValue, long.MaxValue));

        /// <summary>Adds to the value atomically, and gives the sum.</summary>
        /// <exception cref="LimitExceededException">The sum would overflow. Nothing changes.</exception>
        public static int Add(this Property<int> property, int amount) =>
            Apply(property, amount, (it, by) => (int)Sum(it, it.Get(), by, int.MinValue, int.MaxValue));

        /// <summary>Adds to the value atomically, and gives the sum.</summary>
        /// <exception cref="LimitExceededException">The sum of two finite numbers would be infinite.</exception>
        public static double Add(this Property<double> property, double amount) =>
            Apply(property, amount, (it, by) => Sum(it, it.Get(), by));

        // A property's value stays on the managed heap, for the collector, so the native add cannot reach it. A native
        // call for the sum alone would make Add about 15% slower.
        private static T Apply<T>(Property<T> property, T amount, Func<Property<T>, T, T> sum) =>
            Errors.NotNull(property, nameof(property)).Apply(sum, amount, Wait.Forever);

        private static long Sum(object property, long value, long amount, long least, long most)
        {
            if (amount > 0 ? value > most - amount : value < least - amount)
                throw Overflow(property, value, amount);
            return value + amount;
        }

        private static double Sum(object property, double value, double amount)
        {
            if (double.IsInfinity(value + amount) && !double.IsInfinity(value) && !double.IsInfinity(amount))
                throw Overflow(property, value, amount);
            return value + amount;
        }

        private static Exception Overflow(object property, object value, object amount) =>
            new LimitExceededException(
                $"adding {amount} to {property}, which holds {value}, would overflow; it is unchanged, so add less " +
                "or set it instead");
    }
}
