namespace LibGate.Interop
{
    /// <summary>The cheapest native entry, which takes only a timeout.</summary>
    internal static class PlainCall
    {
        /// <summary>
        /// Forever, until some wait has to watch for the exit or for stalled holds. From then on it is zero, and an
        /// entry that finds the gate busy goes on to a <see cref="Wait"/>.
        /// </summary>
        public static ulong TimeoutNs;
    }
}
