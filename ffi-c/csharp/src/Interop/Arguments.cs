using System;
using System.Text;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>Converts times, text and options.</summary>
    internal static class Arguments
    {
        private const ulong NanosecondsPerTick = 100;

        // The default encoder would turn every lone surrogate into U+FFFD, and so make distinct keys equal.
        private static readonly Encoding Strict = new UTF8Encoding(false, true);

        public static ulong Nanoseconds(TimeSpan time, string name)
        {
            if (time == Timeout.InfiniteTimeSpan)
                return Constants.Forever;
            if (time < TimeSpan.Zero)
            {
                throw new ArgumentOutOfRangeException(
                    name, time, $"the {name} is negative; give zero or more, or Timeout.InfiniteTimeSpan");
            }
            var ticks = (ulong)time.Ticks;
            return ticks > Constants.Forever / NanosecondsPerTick ? Constants.Forever : ticks * NanosecondsPerTick;
        }

        public static TimeSpan Time(ulong nanoseconds)
        {
            var ticks = (long)(nanoseconds / NanosecondsPerTick);
            return nanoseconds == Constants.Forever ? Timeout.InfiniteTimeSpan : TimeSpan.FromTicks(ticks);
        }

        /// <summary>The UTF-8 of a name or key, and then a NUL, so that even an empty one has an address.</summary>
        public static byte[] Exact(string text, string name)
        {
            Errors.NotNull(text, name);
            try
            {
                var bytes = new byte[Strict.GetByteCount(text) + 1];
                Strict.GetBytes(text, 0, text.Length, bytes, 0);
                return bytes;
            }
            catch (EncoderFallbackException)
            {
                throw NotUnicode(name);
            }
        }

        /// <summary>Writes UTF-8 into a buffer that is large enough, and gives its length.</summary>
        public static unsafe int Encode(string text, string name, byte* buffer, int capacity)
        {
            try
            {
                fixed (char* characters = text)
                    return Strict.GetBytes(characters, text.Length, buffer, capacity);
            }
            catch (EncoderFallbackException)
            {
                throw NotUnicode(name);
            }
        }

        /// <summary>A tool's name, which only appears in messages.</summary>
        public static byte[] Label(string name) =>
            name == null ? null : Encoding.UTF8.GetBytes(name.Replace("\0", "\\0") + "\0");

        public static string Describe(string tool, string name) =>
            name == null ? $"an unnamed {tool}" : $"{tool} \"{name}\"";

        /// <summary>Null for a null pointer.</summary>
        public static unsafe string Text(byte* text, UIntPtr length) =>
            text == null ? null : Encoding.UTF8.GetString(text, (int)length);

        /// <summary>Checks a limit, a cap or a weight. <paramref name="of"/> names its group in the message.</summary>
        public static void CheckAtLeastOne(int? count, string name, object of)
        {
            if (count < 1)
                throw new ArgumentOutOfRangeException(name, count, $"the {name} of {of} is below 1; give 1 or more");
        }

        /// <summary>A limit or a cap as libgate gives it. Null is none.</summary>
        public static int? Bound(long bound) => bound == Constants.Unlimited ? (int?)null : (int)bound;

        private static Exception NotUnicode(string name) => new ArgumentException(
            $"the {name} holds half of a surrogate pair, which is not Unicode text; escape or remove it", name);
    }
}
