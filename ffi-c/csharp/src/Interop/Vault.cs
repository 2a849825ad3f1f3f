using System;
using System.Collections.Generic;
using System.Runtime.InteropServices;
using AOT;

namespace LibGate.Interop
{
    /// <summary>
    /// Keeps what a tool has lent to native code, which gets only weak handles. So all of it is reachable from the
    /// tool and from nowhere else, and a value that refers back to its tool is collected with it.
    /// </summary>
    internal sealed class Vault
    {
        /// <summary>The gate_destructor for what <see cref="Lend"/> gives, and for any other GCHandle.</summary>
        public static readonly IntPtr Destroy = FunctionPointers.To<Destructor>(Forget);

        private readonly HashSet<Loan> loans = new HashSet<Loan>();
        private int peak;

        public IntPtr Lend(object item)
        {
            var loan = new Loan { Vault = this, Item = item };
            lock (loans)
                loans.Add(loan);
            // The finalizer of the tool's owner may still use the tool.
            return (IntPtr)GCHandle.Alloc(loan, GCHandleType.WeakTrackResurrection);
        }

        /// <summary>Lends an item that stays alive by itself until it is forgotten.</summary>
        public static IntPtr Root(object item) => (IntPtr)GCHandle.Alloc(item);

        /// <summary>Lends an item without keeping it alive.</summary>
        public static IntPtr Watch(object item) => (IntPtr)GCHandle.Alloc(item, GCHandleType.Weak);

        /// <summary>Null if it has been collected.</summary>
        public static object Find(IntPtr pointer)
        {
            var target = ((GCHandle)pointer).Target;
            return target is Loan loan ? loan.Item : target;
        }

        [MonoPInvokeCallback(typeof(Destructor))]
        public static void Forget(IntPtr pointer)
        {
            var handle = (GCHandle)pointer;
            var loan = handle.Target as Loan;
            handle.Free();
            if (loan == null)
                return;
            loan.Item = null;
            try
            {
                loan.Vault.Remove(loan);
            }
            catch (Exception error)
            {
                Callbacks.Defer(error);
            }
        }

        private void Remove(Loan loan)
        {
            const int WorthTrimming = 1024;
            lock (loans)
            {
                peak = Math.Max(peak, loans.Count);
                loans.Remove(loan);
                if (peak < WorthTrimming || loans.Count > peak / 4)
                    return;
                loans.TrimExcess();
                peak = loans.Count;
            }
        }

        private sealed class Loan
        {
            public Vault Vault;
            public object Item;
        }
    }
}
