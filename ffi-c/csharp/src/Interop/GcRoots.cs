using System;
using System.Collections.Generic;
using System.Runtime.InteropServices;
using AOT;

namespace LibGate.Interop
{
    /// <summary>
    /// Keeps alive the objects that a tool has passed to native code, which gets only weak GCHandles to them. They are
    /// reachable only through the tool, so a value that refers back to its tool is collected with it.
    /// </summary>
    internal sealed class GcRoots
    {
        /// <summary><see cref="Free"/> as a gate_destructor.</summary>
        public static readonly IntPtr Destroy = FunctionPointers.To<Destructor>(Free);

        private readonly HashSet<Root> roots = new HashSet<Root>();
        private int peak;

        /// <summary>A pointer to an item that lives until the pointer is freed or the tool is collected.</summary>
        public IntPtr Add(object item)
        {
            var root = new Root { Owner = this, Item = item };
            lock (roots)
                roots.Add(root);
            // The finalizer of the tool's owner may still use the tool.
            return (IntPtr)GCHandle.Alloc(root, GCHandleType.WeakTrackResurrection);
        }

        /// <summary>A pointer that keeps its item alive until it is freed.</summary>
        public static IntPtr Strong(object item) => (IntPtr)GCHandle.Alloc(item);

        /// <summary>A pointer that does not keep its item alive.</summary>
        public static IntPtr Weak(object item) => (IntPtr)GCHandle.Alloc(item, GCHandleType.Weak);

        /// <summary>The item behind a pointer, or null if it has been collected.</summary>
        public static object Target(IntPtr pointer)
        {
            var target = ((GCHandle)pointer).Target;
            return target is Root root ? root.Item : target;
        }

        [MonoPInvokeCallback(typeof(Destructor))]
        public static void Free(IntPtr pointer)
        {
            var handle = (GCHandle)pointer;
            var root = handle.Target as Root;
            handle.Free();
            try
            {
                root?.Owner.Remove(root);
            }
            catch (Exception error)
            {
                Callbacks.Defer(error);
            }
        }

        private void Remove(Root root)
        {
            const int WorthTrimming = 1024;
            root.Item = null;
            lock (roots)
            {
                peak = Math.Max(peak, roots.Count);
                roots.Remove(root);
                if (peak < WorthTrimming || roots.Count > peak / 4)
                    return;
                roots.TrimExcess();
                peak = roots.Count;
            }
        }

        private sealed class Root
        {
            public GcRoots Owner;
            public object Item;
        }
    }
}
