using System;
using System.Runtime.InteropServices;

namespace LibGate.Interop
{
    /// <summary>
    /// Mono ends by aborting its background threads and waiting for them, and cannot abort one in native code. So
    /// there, each wait watches a flag that is raised at exit. Other runtimes leave such threads behind.
    /// </summary>
    internal static class Exit
    {
        public static readonly bool WaitsForThreads = Type.GetType("Mono.Runtime") != null;

        public static void Watch(ref WaitOptions wait)
        {
            wait.Interrupt = Signal.Interrupt;
            wait.Context = Signal.Flag;
        }

        private static class Signal
        {
            public static readonly IntPtr Flag = Marshal.AllocHGlobal(sizeof(int));

            // For an extern method Mono gives the native address itself. A managed callback would not do: the abort
            // would be raised in it, and unwind through libgate's frames.
            public static readonly IntPtr Interrupt = Callbacks.Pointer<Interrupt>(Native.gate_interrupt_on_flag);

            static Signal()
            {
                Marshal.WriteInt32(Flag, 0);
                EventHandler raise = (sender, arguments) => Marshal.WriteInt32(Flag, 1);
                AppDomain.CurrentDomain.ProcessExit += raise;
                AppDomain.CurrentDomain.DomainUnload += raise;
            }
        }
    }
}
