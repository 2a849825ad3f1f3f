using System;

namespace LibGate.Interop
{
    /// <summary>The native calls for one key. All but very long keys are encoded on the stack.</summary>
    internal unsafe struct KeyRequest
    {
        private const int MostCharactersOnStack = 1024;
        private const int MostBytesPerCharacter = 3;
        private const int GuidTextLength = 37;

        /// <summary>Where each byte of a Guid goes in its usual text, on a little-endian machine.</summary>
        private static readonly byte[] GuidOffsets = { 6, 4, 2, 0, 11, 9, 16, 14, 19, 21, 24, 26, 28, 30, 32, 34 };

        private static readonly Call<WaitOptions> EnterCall = Native.gate_keyed_lock_enter;

        private static readonly Call<bool> UncontendedCall =
            (ulong locks, Key key, uint access, ref bool _, out ulong permit) =>
                Native.gate_keyed_lock_acquire_uncontended(locks, key, access, out permit);

        private static readonly Call<Completion> StartCall =
            (ulong locks, Key key, uint access, ref Completion to, out ulong request) =>
                Native.gate_keyed_lock_acquire_async(locks, key, access, to.Callback, to.Context, out request);

        private readonly ulong locks;
        private readonly LockKey key;
        private readonly uint access;

        public KeyRequest(ulong locks, LockKey key, uint access)
        {
            this.locks = locks;
            this.key = key;
            this.access = access;
        }

        private delegate Status Call<T>(ulong locks, Key key, uint access, ref T argument, out ulong result);

        public Status Enter(ref WaitOptions wait, out ulong permit)
        {
            if (key.Kind != null)
                return WithKey(EnterCall, ref wait, out permit);
            var integer = new Key { Kind = Constants.KeyInt, Integer = key.Low };
            return Native.gate_keyed_lock_enter(locks, integer, access, ref wait, out permit);
        }

        /// <summary>Zero if it would have to wait, or failed.</summary>
        public ulong TakeUncontended()
        {
            var unused = false;
            return WithKey(UncontendedCall, ref unused, out var permit) == Status.Ok ? permit : 0;
        }

        public Status Start(IntPtr callback, IntPtr context, out ulong request)
        {
            var completion = new Completion { Callback = callback, Context = context };
            return WithKey(StartCall, ref completion, out request);
        }

        public static Key IntegerKey(LockKey key) =>
            new Key { Kind = key.IsUnsigned ? Constants.KeyUint : Constants.KeyInt, Integer = key.Low };

        public static Key TextKey(byte* text, int length) =>
            new Key { Kind = Constants.KeyString, Text = text, Length = (UIntPtr)length };

        /// <summary>Guid.ToString would allocate.</summary>
        private static int WriteGuid(LockKey guid, byte* text)
        {
            const string Digits = "0123456789abcdef";
            *text++ = (byte)LockKey.GuidPrefix;
            text[8] = text[13] = text[18] = text[23] = (byte)'-';
            var halves = stackalloc long[2];
            halves[0] = guid.Low;
            halves[1] = guid.High;
            var bytes = (byte*)halves;
            for (var i = 0; i < GuidOffsets.Length; i++)
            {
                text[GuidOffsets[i]] = (byte)Digits[bytes[i] >> 4];
                text[GuidOffsets[i] + 1] = (byte)Digits[bytes[i] & 15];
            }
            return GuidTextLength;
        }

        private Status WithKey<T>(Call<T> call, ref T argument, out ulong result)
        {
            if (key.Kind is string || key.IsGuid)
                return WithText(key.Kind as string, call, ref argument, out result);
            return call(locks, IntegerKey(key), access, ref argument, out result);
        }

        /// <summary>With no text, the key is a Guid.</summary>
        private Status WithText<T>(string text, Call<T> call, ref T argument, out ulong result)
        {
            if (text?.Length > MostCharactersOnStack)
            {
                var bytes = Arguments.Exact(text, nameof(key));
                fixed (byte* pinned = bytes)
                    return call(locks, TextKey(pinned, bytes.Length - 1), access, ref argument, out result);
            }
            // One more, so that even an empty key has an address.
            var capacity = text == null ? GuidTextLength : text.Length * MostBytesPerCharacter + 1;
            var buffer = stackalloc byte[capacity];
            var length = text == null ? WriteGuid(key, buffer) : Arguments.Encode(text, nameof(key), buffer, capacity);
            return call(locks, TextKey(buffer, length), access, ref argument, out result);
        }

        private struct Completion
        {
            public IntPtr Callback;
            public IntPtr Context;
        }
    }
}
