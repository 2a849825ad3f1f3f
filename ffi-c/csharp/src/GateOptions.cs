using System;
using System.Threading;
using System.Threading.Tasks;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>The settings of a <see cref="Gate"/>.</summary>
    /// <example><code>
    /// var gpu = new Gate(new GateOptions
    /// {
    ///     Patience = TimeSpan.FromSeconds(5),
    ///     OnSwitchAsync = (previous, next, token) => models.SwapAsync(previous, next, token),
    /// });
    /// </code></example>
    public struct GateOptions
    {
        /// <summary>Used in messages.</summary>
        public string Name { get; set; }

        /// <summary>How long the oldest waiter lets others go first: 1 ms if null. Zero gives exact order.</summary>
        public TimeSpan? Patience { get; set; }

        /// <summary>
        /// Called with the names of the previous and the next group, whenever the next to enter is not of the group
        /// last switched to. The previous one is null at first, and after a hook has thrown.
        /// </summary>
        /// <remarks>
        /// It runs on that entrant while nobody is inside, and all others wait for it. Its exception goes to that
        /// entrant alone, and the next tries again. If it enters its own gate, it gets <see cref="DeadlockException"/>.
        /// </remarks>
        public Action<string, string> OnSwitch { get; set; }

        /// <summary>
        /// The hook that async entries await in place of <see cref="OnSwitch"/>. It is given the entrant's token. With
        /// only this one, a blocking entry that would have to switch gets <see cref="ArgumentException"/>.
        /// </summary>
        public Func<string, string, CancellationToken, Task> OnSwitchAsync { get; set; }
    }

    /// <summary>The settings of a <see cref="KeyedLock"/>.</summary>
    public struct KeyedLockOptions
    {
        /// <summary>Used in messages.</summary>
        public string Name { get; set; }

        /// <summary>As <see cref="GateOptions.Patience"/>.</summary>
        public TimeSpan? Patience { get; set; }

        /// <summary>Whether a <see cref="Scope"/> may nest a read in a read, and either in a write.</summary>
        public bool Reentrant { get; set; }
    }

    /// <summary>gate_options, which serves both.</summary>
    internal unsafe struct NativeGateOptions
    {
        public UIntPtr Size;
        public byte* Name;
        public ulong PatienceNs;
        public IntPtr OnSwitch;
        public IntPtr Context;
        public IntPtr Destroy;
        public long ManualSwitch;
        public long Reentrant;

        public NativeGateOptions(TimeSpan? patience) : this()
        {
            Size = (UIntPtr)sizeof(NativeGateOptions);
            PatienceNs =
                patience == null ? Constants.DefaultPatienceNs : Arguments.Nanoseconds(patience.Value, "patience");
        }

        public delegate Status Constructor(ref NativeGateOptions options, out ulong id);

        public NativeHandle Create(object tool, string name, Constructor construct, HandleKind kind)
        {
            fixed (byte* label = Arguments.Label(name))
            {
                Name = label;
                Errors.Check(construct(ref this, out var id));
                return NativeHandle.OfTool(tool, id, kind);
            }
        }
    }
}
