using System;
using LibGate.Interop;

namespace LibGate
{
    /// <summary>
    /// When threads wait for each other in a cycle, one gets <see cref="DeadlockException"/> and the rest go on.
    /// A wait with a timeout, or with a token that can be cancelled, is never reported; nor is an async one.
    /// </summary>
    public static class DeadlockDetection
    {
        /// <summary>
        /// How long a thread waits before it looks for a cycle: one second at first, and never if this is
        /// <see cref="System.Threading.Timeout.InfiniteTimeSpan"/>. It applies to later waits in the whole process.
        /// </summary>
        public static TimeSpan Delay
        {
            get { return Arguments.Time(Native.gate_deadlock_detection()); }
            set { Native.gate_set_deadlock_detection(Arguments.Nanoseconds(value, "delay")); }
        }
    }
}
