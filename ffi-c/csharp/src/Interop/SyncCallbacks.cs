using System;
using System.Runtime.CompilerServices;
using System.Threading.Tasks;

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

        /// <summary>A task is a value like any other only for a tool that was declared to hold tasks.</summary>
        public static bool IsStrayTask<T>(T value) =>
            default(T) == null && value is Task && !typeof(Task).IsAssignableFrom(typeof(T));

        public static T FactoryResult<T>(T value, object tool) =>
            IsStrayTask(value) ? throw StrayTask("factory", tool, "GetAsync") : value;

        public static Exception StrayTask(string function, object tool, string asyncForm) => new ArgumentException(
            $"the {function} of {tool} returned a task, and nothing here would await it; nothing was stored, so " +
            $"give the function to {asyncForm}");
    }
}
