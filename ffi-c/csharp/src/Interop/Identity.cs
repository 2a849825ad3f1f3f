using System;
using System.Collections.Generic;
using System.Diagnostics.CodeAnalysis;
using System.Linq;
using System.Reflection;

namespace LibGate.Interop
{
    /// <summary>Equality under which the very same object or bits always match, whatever Equals says.</summary>
    internal static class Identity
    {
        public static bool IsSameOrEqual<T>(T stored, T given)
        {
            var comparer = EqualityComparer<T>.Default;
            if (default(T) == null && (object)stored == (object)given)
                return true;
            if (comparer.Equals(stored, given))
                return true;
            // Only a struct that differs from itself, such as a vector that holds NaN, pays for reflection.
            return stored is ValueType && !comparer.Equals(stored, stored) && HaveSameBits(stored, given);
        }

        [UnconditionalSuppressMessage("Trimming", "IL2075")]
        private static unsafe bool HaveSameBits(object left, object right)
        {
            if (left == null || left.GetType() != right?.GetType())
                return left == right;
            if (left is double number)
                return BitConverter.DoubleToInt64Bits(number) == BitConverter.DoubleToInt64Bits((double)right);
            if (left is float single)
                return BitConverter.GetBytes(single).SequenceEqual(BitConverter.GetBytes((float)right));
            if (left is Pointer)
                return Pointer.Unbox(left) == Pointer.Unbox(right);
            if (left.GetType().IsPrimitive)
                return left.Equals(right);
            var fields = left.GetType().GetFields(BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic);
            return fields.All(field => field.FieldType.IsValueType || field.FieldType.IsPointer
                ? HaveSameBits(field.GetValue(left), field.GetValue(right))
                : field.GetValue(left) == field.GetValue(right));
        }
    }
}
