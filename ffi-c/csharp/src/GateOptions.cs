using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>The settings of a <see cref="Gate"/>.</summary>
    public struct GateOptions
    {
        /// <summary>Used in messages.</summary>
        public string Name { get; set; }

        /// <summary>How long the oldest waiter lets others go first: 1 ms if null. Zero gives exact order.</summary>
        public TimeSpan? Patience { get; set; }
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
