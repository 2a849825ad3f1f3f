using System;
using System.Threading;
using AOT;

namespace LibGate.Interop
{
    /// <summary>
    /// The functions through which native code calls user code. Each context is a delegate from a <see cref="Vault"/>,
    /// and every exception is left in <see cref="Failures"/>, since none may cross a native frame.
    /// </summary>
    internal static class Callbacks
    {
        public static readonly IntPtr Finalizer = FunctionPointers.To<ValueCallback>(CallFinalizer);
        public static readonly IntPtr Member = FunctionPointers.To<MemberCallback>(CallMember);
        public static readonly IntPtr Subscriber = FunctionPointers.To<IntSubscriber>(CallSubscriber);

        /// <summary>Compares two keys by their own Equals.</summary>
        public static readonly IntPtr Equality = FunctionPointers.To<ValueCallback>(Compare);

        /// <summary>Deals with an exception from our own part of a callback, where only a lock can raise one.</summary>
        public static void Defer(Exception error)
        {
            if (error is ThreadInterruptedException)
                Thread.CurrentThread.Interrupt();
            else if (!(error is ThreadAbortException))
                Failures.Warn($"a fault in libgate: {error}; please report it");
        }

        /// <summary>Ends a registration or timer where an exception would lose a grant.</summary>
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
        private static int CallFinalizer(IntPtr context, IntPtr value) => Call(context, Vault.Find(value));

        [MonoPInvokeCallback(typeof(MemberCallback))]
        private static int CallMember(IntPtr context, ulong membership) => Call(context, (long)membership);

        [MonoPInvokeCallback(typeof(IntSubscriber))]
        private static void CallSubscriber(IntPtr context, long value) => Call(context, value);

        private static int Call<T>(IntPtr context, T argument)
        {
            try
            {
                ((Action<T>)Vault.Find(context))?.Invoke(argument);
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
                return Vault.Find(given).Equals(Vault.Find(stored)) ? 1 : 0;
            }
            catch (Exception error)
            {
                Failures.Add(error);
                return -1;
            }
        }
    }
}
