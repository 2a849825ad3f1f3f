using System;
using System.Runtime.InteropServices;
using System.Threading;

namespace LibGate.Interop
{
    /// <summary>
    /// The functions through which native code calls user code. Each context is a delegate from a <see cref="Vault"/>,
    /// and every exception is left in <see cref="Failures"/>, since none may cross a native frame.
    /// </summary>
    internal static class Callbacks
    {
        public static readonly IntPtr Finalizer =
            Pointer<ValueCallback>((context, value) => Call(context, Vault.Find(value)));

        public static readonly IntPtr Member =
            Pointer<MemberCallback>((context, membership) => Call(context, (long)membership));

        public static readonly IntPtr Subscriber = Pointer<IntSubscriber>((context, value) => Call(context, value));

        /// <summary>Compares two keys by their own Equals.</summary>
        public static readonly IntPtr Equality = Pointer<ValueCallback>(Compare);

        /// <summary>A function pointer that stays valid for good.</summary>
        public static IntPtr Pointer<TDelegate>(TDelegate function)
        {
            GCHandle.Alloc(function);
            return Marshal.GetFunctionPointerForDelegate(function);
        }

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
