using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace LibGate.Interop
{
    /// <summary>
    /// Carries exceptions round native frames. A callback adds what it caught, and the caller takes whatever was
    /// added since its own <see cref="Mark"/>, so calls may nest.
    /// </summary>
    internal struct Failures
    {
        [ThreadStatic]
        private static List<Exception> caught;

        private int start;

        public static Failures Mark() => new Failures { start = caught?.Count ?? 0 };

        public static void Add(Exception error) => (caught ?? (caught = new List<Exception>())).Add(error);

        /// <summary>Null if there are none.</summary>
        public List<Exception> Take()
        {
            if (caught == null || caught.Count == start)
                return null;
            var taken = caught.GetRange(start, caught.Count - start);
            caught.RemoveRange(start, taken.Count);
            return taken;
        }

        /// <summary>Rethrows, with its stack, what the callback that has just failed a native call threw.</summary>
        public static void ThrowNewest()
        {
            if (caught?.Count > 0)
                ExceptionDispatchInfo.Capture(new Failures { start = caught.Count - 1 }.Take()[0]).Throw();
        }

        public void Throw(string message)
        {
            var taken = Take();
            if (taken != null)
                throw new AggregateException(message, taken);
        }

        /// <summary>Writes them to the trace log, for when there is no caller to throw to.</summary>
        public void Report()
        {
            Take()?.ForEach(error => Warn($"a callback failed while a collected object was finalized: {error}"));
        }

        public static void Warn(string message)
        {
            try
            {
                Trace.TraceWarning("libgate: " + message);
            }
            catch (Exception)
            {
                // A faulty listener must not end the process from the finalizer thread.
            }
        }
    }
}
