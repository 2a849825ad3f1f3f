using System;
using System.Threading;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>The settings of a <see cref="Once{T}"/> or a <see cref="OnceMap{TKey, T}"/>. All start off.</summary>
    /// <example><code>
    /// var options = new OnceOptions { Ttl = TimeSpan.FromMinutes(5), Shield = true };
    /// var token = new Once&lt;string&gt;(FetchTokenAsync, options);
    /// </code></example>
    public struct OnceOptions
    {
        /// <summary>Used in messages.</summary>
        public string Name { get; set; }

        /// <summary>Whether a factory's exception goes to every caller until a reset.</summary>
        public bool CacheErrors { get; set; }

        /// <summary>
        /// How long a value or a cached exception lasts, up to 100 years. Zero shares a run among those who wait for
        /// it, and keeps nothing. Null and <see cref="Timeout.InfiniteTimeSpan"/> keep it until a reset.
        /// </summary>
        public TimeSpan? Ttl { get; set; }

        /// <summary>Whether those who wait for a run get its exception. The next call then tries afresh.</summary>
        public bool ShareErrors { get; set; }

        /// <summary>
        /// Whether a run that <c>GetAsync</c> starts goes on when its caller times out or is cancelled. The factory is
        /// then given <see cref="CancellationToken.None"/>.
        /// </summary>
        public bool Shield { get; set; }

        internal delegate Status Constructor(ref NativeOnceOptions options, out ulong id);

        internal bool Expires => Ttl != null && Ttl != Timeout.InfiniteTimeSpan;

        internal unsafe NativeHandle Create(object tool, Constructor construct, HandleKind kind)
        {
            fixed (byte* name = Arguments.Label(Name))
            {
                var options = new NativeOnceOptions
                {
                    Size = (UIntPtr)sizeof(NativeOnceOptions),
                    Name = name,
                    CacheErrors = CacheErrors ? 1 : 0,
                    HasTtl = Expires ? 1 : 0,
                    TtlNs = Expires ? Arguments.Nanoseconds(Ttl.Value, "ttl") : 0,
                    ShareErrors = ShareErrors ? 1 : 0,
                };
                Errors.Check(construct(ref options, out var id));
                return NativeHandle.OfTool(tool, id, kind);
            }
        }
    }

    /// <summary>gate_once_options.</summary>
    internal unsafe struct NativeOnceOptions
    {
        public UIntPtr Size;
        public byte* Name;
        public long CacheErrors;
        public long HasTtl;
        public ulong TtlNs;
        public long ShareErrors;
    }
}
