using System;
using System.Runtime.InteropServices;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// Mono ends by aborting its background threads and waiting for them, and cannot abort one in native code. So
    /// there, each wait watches a flag that is raised at exit. Other runtimes leave such threads behind.
    /// </summary>
    internal static class MonoShutdown
    {
        public static readonly bool WaitsForThreads = Type.GetType("Mono.Runtime") != null;

        /// <summary>A native wait looks at the flag every 50 ms. The rest is for a busy machine.</summary>
        private const int MostDrainMs = 1000;

        private static int nativeWaits;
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
            AppDomain.CurrentDomain.ProcessExit += Begin;
            AppDomain.CurrentDomain.DomainUnload += Begin;
        }

        /// <summary>Makes a blocking call, which gives Cancelled once the exit has begun.</summary>
        public static Status CallUntilExit<TIn, TOut>(
            BlockingCall<TIn, TOut> call, TIn argument, WaitOptions options, out TOut result)
        {
            options.Interrupt = interrupt;
            options.Context = flag;
            Interlocked.Increment(ref nativeWaits);
            try
            {
                return call(argument, ref options, out result);
            }
            finally
            {
                Interlocked.Decrement(ref nativeWaits);
            }
        }

        private static void Begin(object sender, EventArgs arguments)
        {
            Marshal.WriteInt32(flag, 1);
            // Mono can crash if a thread returns from native code while Environment.Exit is suspending it.
            SpinWait.SpinUntil(() => Volatile.Read(ref nativeWaits) == 0, MostDrainMs);
        }
    }
}
