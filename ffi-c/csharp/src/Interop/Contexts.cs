using System.Threading;

namespace LibGate.Interop
{
    /// <summary>What the calling thread's synchronization context says about it.</summary>
    internal static class Contexts
    {
        /// <summary>The context that an await here would come back to, or null.</summary>
        public static SynchronizationContext Current
        {
            get
            {
                var context = SynchronizationContext.Current;
                return context == null || context.GetType() == typeof(SynchronizationContext) ? null : context;
            }
        }

        /// <summary>
        /// <see cref="Current"/>, unless this is a pool thread: a context that borrows those needs no one thread.
        /// </summary>
        public static SynchronizationContext OfUiThread
        {
            get
            {
                var context = Current;
                return context == null || Thread.CurrentThread.IsThreadPoolThread ? null : context;
            }
        }
    }
}
