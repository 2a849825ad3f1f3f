// The constants, structs and callback types of gate.h. A test compares them with it.

using System;
using System.Runtime.InteropServices;

// Native code fills or reads these fields.
#pragma warning disable 649

namespace LibGate.Interop
{
    internal enum Status
    {
        Ok = 0,
        Timeout = 1,
        Cancelled = 2,
        Closed = 3,
        Deadlock = 4,
        Frozen = 5,
        Forked = 6,
        InvalidArgument = 7,
        InvalidHandle = 8,
        LimitExceeded = 9,
        Internal = 10,
        CallbackFailed = 11,
        Full = 12,
    }

    internal static class Constants
    {
        public const ulong Forever = ulong.MaxValue;
        public const ulong DefaultPatienceNs = 1000000;
        public const long AsIs = int.MinValue;
        public const long Unlimited = long.MaxValue;
        public const uint KeyInt = 1;
        public const uint KeyUint = 2;
        public const uint KeyString = 3;
        public const uint Read = 1;
        public const uint Write = 2;
    }

    internal struct SubscribeOptions
    {
        public UIntPtr Size;
        public long Latest;
    }

    internal struct WaitOptions
    {
        public UIntPtr Size;
        public ulong TimeoutNs;
        public ulong Cancel;
        public IntPtr Interrupt;
        public IntPtr Context;
    }

    internal unsafe struct GroupState
    {
        public byte* Name;
        public UIntPtr NameLength;
        public long Limit;
        public UIntPtr Waiting;
        public ulong LongestWaitNs;
    }

    internal unsafe struct State
    {
        public ulong Snapshot;
        public GroupState* Active;
        public GroupState* Groups;
        public UIntPtr GroupCount;
        public UIntPtr Inside;
        public UIntPtr Waiting;
        public int Closed;
    }

    internal unsafe struct GroupTotals
    {
        public UIntPtr Size;
        public byte* Name;
        public UIntPtr NameLength;
        public ulong Waits;
        public ulong WaitedNs;
        public ulong Timeouts;
        public ulong Rejected;
    }

    internal unsafe struct Totals
    {
        public UIntPtr Size;
        public ulong Stats;
        public ulong Switches;
        public GroupTotals** Groups;
        public UIntPtr GroupCount;
    }

    internal unsafe struct SwitchInfo
    {
        public UIntPtr Size;
        public byte* Previous;
        public UIntPtr PreviousLength;
        public byte* Next;
        public UIntPtr NextLength;
    }

    internal unsafe struct Entry
    {
        public ulong Permit;
        public ulong Pending;
        public SwitchInfo* Info;
    }

    internal struct View
    {
        public ulong Lease;
        public IntPtr Value;

        /// <summary>Ends the lease and gives its object, or null if the view is empty.</summary>
        public object Take()
        {
            if (Lease == 0)
                return null;
            var item = GcRoots.Target(Value);
            Native.gate_lease_release(Lease);
            return item;
        }
    }

    internal struct Begun
    {
        public ulong Run;
        public View View;
        public int Failure;
    }

    internal unsafe struct Key
    {
        public uint Kind;
        public long Integer;
        public byte* Text;
        public UIntPtr Length;
    }

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate int Interrupt(IntPtr context);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void Destructor(IntPtr pointer);

    /// <summary>Also serves as gate_version_callback and gate_write_callback.</summary>
    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void PermitCallback(IntPtr context, Status status, ulong grant);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void BegunCallback(IntPtr context, Status status, Begun begun);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void EntryCallback(IntPtr context, Status status, Entry entry);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void IdleCallback(IntPtr context, Status status);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal unsafe delegate int SwitchCallback(IntPtr context, SwitchInfo* info);

    /// <summary>Also serves as gate_equals.</summary>
    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate int ValueCallback(IntPtr context, IntPtr value);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate int MemberCallback(IntPtr context, ulong membership);

    [UnmanagedFunctionPointer(CallingConvention.Cdecl)]
    internal delegate void IntSubscriber(IntPtr context, long value);
}
