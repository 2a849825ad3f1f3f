// Native memory is cleaned up once, newest step first, and never while a call is using it.
using System;
using System.Collections.Generic;
using System.Runtime.InteropServices;
using LibGate;

static class CleanUp
{
    static void Main()
    {
        var log = new List<string>();
        // If nobody closed it, the collector would.
        var buffer = new Handle<IntPtr>(Marshal.AllocHGlobal(4));
        buffer.OnFinalize(Marshal.FreeHGlobal);
        buffer.OnFinalize(memory => log.Add($"flushed {Marshal.ReadInt32(memory)}"));

        using (var lease = buffer.Lease())
        {
            buffer.Close(); // As another thread might, in the middle of the call.
            Marshal.WriteInt32(lease.Value, 42);
            log.Add("written");
        }
        buffer.Close();

        if (string.Join(", ", log) != "written, flushed 42")
            throw new Exception("it was cleaned up early, or twice");
        Console.WriteLine(string.Join(", ", log));
    }
}
