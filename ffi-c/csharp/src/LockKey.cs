using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>
    /// A key of a <see cref="KeyedLock"/>. Integers, strings and Guids convert to it. Integers are equal by value
    /// whatever their type, and keys of different kinds are never equal: 1 is not "1".
    /// </summary>
    public struct LockKey
    {
        /// <summary>A Guid is passed as text after this prefix. A string that starts with it gets another.</summary>
        internal const char GuidPrefix = '\u0001';

        private static readonly object UnsignedTag = new object(), GuidTag = new object();

        /// <summary>An integer, or the first half of a Guid.</summary>
        internal readonly long Low;

        internal readonly long High;

        /// <summary>Null for a signed integer, or the text, or a tag. One field keeps the key small.</summary>
        internal readonly object Kind;

        private LockKey(long low, object kind, long high = 0)
        {
            Low = low;
            High = high;
            Kind = kind;
        }

        internal bool IsUnsigned => Kind == UnsignedTag;

        internal bool IsGuid => Kind != null && Kind == GuidTag;

        /// <summary>The text that libgate is given, or null for an integer. For a Guid this allocates.</summary>
        internal unsafe string Text
        {
            get
            {
                var halves = stackalloc long[2];
                halves[0] = Low;
                halves[1] = High;
                return IsGuid ? GuidPrefix + (*(Guid*)halves).ToString() : Kind as string;
            }
        }

        /// <summary>An object that is equal for equal keys, and for no others.</summary>
        internal object Identity => Text ?? (IsUnsigned && Low < 0 ? (object)unchecked((ulong)Low) : Low);

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(long key) => new LockKey(key, null);

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(ulong key) => new LockKey(unchecked((long)key), UnsignedTag);

        // Smaller integers convert to both long and ulong, so without these three they would be ambiguous.

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(int key) => new LockKey(key, null);

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(uint key) => new LockKey(key, null);

        /// <summary>An integer as a key.</summary>
        public static implicit operator LockKey(ushort key) => new LockKey(key, null);

        /// <summary>A string as a key, which is compared exactly.</summary>
        public static implicit operator LockKey(string key) => new LockKey(0, Escape(Errors.NotNull(key, nameof(key))));

        /// <summary>A Guid as a key.</summary>
        public static unsafe implicit operator LockKey(Guid key) =>
            new LockKey(((long*)&key)[0], GuidTag, ((long*)&key)[1]);

        private static string Escape(string key) => key.Length > 0 && key[0] == GuidPrefix ? GuidPrefix + key : key;
    }
}
