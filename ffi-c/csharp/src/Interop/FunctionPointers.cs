using System;
using System.Collections.Generic;
using System.Runtime.InteropServices;

namespace LibGate.Interop
{
    /// <summary>
    /// Makes the pointers that native code calls. IL2CPP needs each function to be static, not generic, and marked
    /// with <see cref="AOT.MonoPInvokeCallbackAttribute"/>; a test checks that.
    /// </summary>
    internal static class FunctionPointers
    {
        private static readonly List<object> Functions = new List<object>();

        /// <summary>A pointer that stays valid for good.</summary>
        public static IntPtr To<TDelegate>(TDelegate function)
        {
            lock (Functions)
                Functions.Add(function);
            return Marshal.GetFunctionPointerForDelegate(function);
        }
    }
}
