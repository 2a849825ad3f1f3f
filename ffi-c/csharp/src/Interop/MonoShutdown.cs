using System;
using System.Runtime.InteropServices;

namespace LibGate.Interop
{
    /// <summary>
    /// Mono ends by aborting its background threads and waiting for them, and cannot abort one in native code. So
    /// there, each wait watches a flag that is raised at exit. Other runtimes leave such threads behind.
    /// </summary>
    internal static class MonoShutdown
    {
        public static readonly bool WaitsForThreads = Type.GetType("Mono.Runtime") != null;

        private static IntPtr flag;
        private static IntPtr interrupt;

        public static bool HasBegun => flag != IntPtr.Zero && Marshal.ReadInt32(flag) != 0;

        /// <summary>Called once, before any wait.</summary>
        public static void Listen()
        {
            if (!WaitsForThreads)
            {
                Wait.FastEntryTimeoutNs = Constants.Forever;
                return;
            }
            // For an extern method Mono gives the native address itself. A managed callback would not do: the abort
            // would be raised in it, and unwind through libgate's frames.
            interrupt = FunctionPointers.To<Interrupt>(Native.gate_interrupt_on_flag);
            flag = Marshal.AllocHGlobal(sizeof(int));
            Marshal.WriteInt32(flag, 0);
            EventHandler raise = (sender, arguments) => Marshal.WriteInt32(flag, 1);
            AppDomain.CurrentDomain.ProcessExit += raise;
            AppDomain.CurrentDomain.DomainUnload += raise;
        }

        public static void Watch(ref WaitOptions wait)
        {
            wait.Interrupt = interrupt;
            wait.Context = flag;
        }
    }
}
