using System;
using System.Collections.Generic;

namespace LibGate.Interop
{
    /// <summary>A tool's overrides, kept here since the collector must not end one that is meant to last.</summary>
    internal sealed class Overrides
    {
        private readonly HashSet<Entry> entries = new HashSet<Entry>();

        /// <summary>Starts an override. Its start and its end are each run through <paramref name="change"/>.</summary>
        public IDisposable Add(Func<NativeHandle> start, Action<Action> change)
        {
            var entry = new Entry { Entries = entries, Change = change };
            lock (entries)
                entries.Add(entry);
            try
            {
                change(() => entry.Native = start());
            }
            catch
            {
                entry.Dispose();
                throw;
            }
            return entry;
        }

        private sealed class Entry : IDisposable
        {
            public HashSet<Entry> Entries;
            public Action<Action> Change;
            public NativeHandle Native;

            public void Dispose()
            {
                Change(() => Native?.Dispose());
                lock (Entries)
                    Entries.Remove(this);
            }
        }
    }
}
