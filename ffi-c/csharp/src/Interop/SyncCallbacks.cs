using System;
using System.Runtime.CompilerServices;

namespace LibGate.Interop
{
    /// <summary>Refuses async code where nothing would await it, so that it cannot outlive its guard.</summary>
    internal static class SyncCallbacks
    {
        /// <summary>An async lambda converts to an Action without a warning, as async void.</summary>
        public static void RefuseAsyncVoid(Delegate callback, string parameter, string remedy)
        {
            foreach (var target in callback?.GetInvocationList() ?? new Delegate[0])
            {
                if (target.Method.IsDefined(typeof(AsyncStateMachineAttribute), inherit: false))
                    throw Refusal(parameter, remedy);
            }
        }

        public static Exception Refusal(string parameter, string remedy) => new ArgumentException(
            $"the callback is async, and nothing here would await it; {remedy}", parameter);
    }
}
