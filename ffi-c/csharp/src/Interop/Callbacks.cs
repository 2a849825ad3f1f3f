using System;
using System.Threading;
using AOT;

namespace LibGate.Interop
{
    /// <summary>
    /// The functions through which native code calls user code. Each context is a delegate in <see cref="GcRoots"/>,
    /// and every exception is left in <see cref="Failures"/>, since none may cross a native frame.
    /// </summary>
    internal static class Callbacks
    {
        public static readonly IntPtr Finalizer = FunctionPointers.To<ValueCallback>(CallFinalizer);
        public static readonly IntPtr Member = FunctionPointers.To<MemberCallback>(CallMember);
        public static readonly IntPtr Subscriber = FunctionPointers.To<IntSubscriber>(CallSubscriber);

        /// <summary>Compares two keys by their own Equals.</summary>
        public static readonly IntPtr Equality = FunctionPointers.To<ValueCallback>(Compare);

        /// <summary>Handles an exception from libgate's part of a callback, such as an interrupted lock.</summary>
        public static void Defer(Exception error)
        {
            if (error is ThreadInterruptedException)
                Thread.CurrentThread.Interrupt();
            else if (!(error is ThreadAbortException))
                Failures.Warn($"a fault in libgate: {error}; please report it");
        }

        /// <summary>Disposes a registration or timer without throwing, since that would leak a seat.</summary>
        public static void Dispose(IDisposable item)
        {
            try
            {
                item?.Dispose();
            }
            catch (Exception error)
            {
                Defer(error);
            }
        }

        [MonoPInvokeCallback(typeof(ValueCallback))]
        private static int CallFinalizer(IntPtr context, IntPtr value) => Call(context, GcRoots.Target(value));

        [MonoPInvokeCallback(typeof(MemberCallback))]
        private static int CallMember(IntPtr context, ulong membership) => Call(context, (long)membership);

        [MonoPInvokeCallback(typeof(IntSubscriber))]
        private static void CallSubscriber(IntPtr context, long value) => Call(context, value);

        private static int Call<T>(IntPtr context, T argument)
        {
            try
            {
                ((Action<T>)GcRoots.Target(context))?.Invoke(argument);
            }
            catch (Exception error)
            {
                Failures.Add(error);
            }
            return 0;
        }

        [MonoPInvokeCallback(typeof(ValueCallback))]
        private static int Compare(IntPtr stored, IntPtr given)
        {
            try
            {
                return GcRoots.Target(given).Equals(GcRoots.Target(stored)) ? 1 : 0;
            }
            catch (Exception error)
            {
                Failures.Add(error);
                return -1;
            }
        }
    }
}
